"""Decides what to probe, and whether a reading shows that the world has changed."""

from dataclasses import dataclass, field
from math import dist

from peaktrack.spec import DetectorKind
from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.anchor import Anchor, Finding
from peaktrack_server.study.counsel import Counsel
from peaktrack_server.study.level import Level
from peaktrack_server.study.noise import Noise, Repeatability
from peaktrack_server.study.schedule import ProbeSchedule
from peaktrack_server.study.space import Setting

# A read-back further than this from the baseline's, on the unit cube, is no repeat of it.
_SAME_PLACE = 0.02
_MOST_FAILURES = 3
_MOST_ANCHORS = 3


@dataclass
class ChangeDetector:
    kind: DetectorKind
    schedule: ProbeSchedule
    noise: Noise = field(default_factory=Noise)
    # The next to be probed comes first. They take turns.
    anchors: list[Anchor] = field(default_factory=list)
    # Chosen before a probe and adopted if that probe is clean. A point chosen afterwards could
    # have been measured after a change already, and would hide it.
    successor: Anchor | None = None
    # Noise hides a change that happens to be small at one anchor. Where trials are cheap, former
    # anchors stay on to see it.
    keeps_former: bool = False
    counsel: Counsel = field(default_factory=Counsel)

    @property
    def probes(self) -> bool:
        return self.kind not in ("signal", "none")

    def judge(self, asked: Setting, point: Point, value: float) -> float | None:
        """Take any reading. If it reveals a change, return the value that was expected."""
        if not self.anchors:
            if self.probes:
                self.anchors = [Anchor(asked, point, Level.of(value), value)]
            return None
        anchor = self.anchors[0]
        if asked != anchor.setting:
            return None
        if not anchor.level.count:
            anchor.point = point
        displacement = dist(point, anchor.point)
        if displacement > _SAME_PLACE:
            self.fail(asked)
            return None
        expected, then = anchor.level.mean, anchor.outlook
        finding = anchor.judge(value, self.noise, moved=displacement > 1e-12)
        if finding is Finding.CHANGED:
            anchor.restart(value)
            self.counsel.note_alarm(self.schedule.clock)
            self.forget(signalled=False)
            if self.kind != "sentinels":
                self.anchors = [anchor]
            else:
                self.anchors[0] = anchor
            # After a jump, a new baseline waits until the model has climbed back.
            is_climbing = then is not None and then.jumps != self.counsel.jumps
            if self.noise.repeatability is Repeatability.NOISY and not is_climbing:
                self.schedule.hurry()
            return expected
        if finding is Finding.UNSURE:
            self.schedule.hurry()
        else:
            self.schedule.found_same()
            self._move_on()
            if then and not self.anchors[0].level.count:
                self.schedule.hurry()
        return None

    def fail(self, asked: Setting) -> None:
        """A reading at this setting was of no use. An anchor that keeps failing is given up."""
        if not self.anchors or asked != self.anchors[0].setting:
            return
        anchor = self.anchors[0]
        anchor.failures += 1
        if self.kind == "sentinels":
            self._move_on()
        if anchor.failures >= _MOST_FAILURES:
            self.abandon(asked)

    def abandon(self, setting: Setting) -> None:
        """Probe this setting no more."""
        self.anchors = [anchor for anchor in self.anchors if anchor.setting != setting]
        if self.successor and self.successor.setting == setting:
            self.successor = None

    def forget(self, signalled: bool) -> None:
        """Drop every baseline, because an epoch has ended."""
        self.schedule.found_change(signalled)
        self.successor = None
        kept = self.anchors if self.kind == "sentinels" else []
        self.anchors = [Anchor(anchor.setting, anchor.point) for anchor in kept]

    def _move_on(self) -> None:
        if self.successor:
            keeps = self.keeps_former and self.noise.differences and self.noise.is_established()
            former = self.anchors if keeps else []
            self.anchors, self.successor = [self.successor, *former][:_MOST_ANCHORS], None
        elif len(self.anchors) > 1:
            self.anchors.append(self.anchors.pop(0))
