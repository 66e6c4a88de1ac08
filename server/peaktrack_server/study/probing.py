"""Chooses the setting at which the detector watches for changes."""

from peaktrack.records import Purpose
from peaktrack_server.optimizers.base import FAILED, Estimate
from peaktrack_server.study.anchor import Anchor
from peaktrack_server.study.guard import OptimizerGuard
from peaktrack_server.study.level import Level
from peaktrack_server.study.noise import Repeatability
from peaktrack_server.study.recommender import Site
from peaktrack_server.study.space import Setting, Space
from peaktrack_server.study.tracker_state import TrackerState
from peaktrack_server.study.trials import Order


class Prober:
    def __init__(self, space: Space, state: TrackerState, guard: OptimizerGuard) -> None:
        self.space, self.state, self.guard = space, state, guard
        self.detector = state.detector
        self._roams = self.detector.kind in ("best", "archive")

    def probe(self, estimate: Estimate | None) -> Order:
        """The order for a probe that is due."""
        detector = self.detector
        detector.schedule.probed()
        if self._roams:
            if detector.noise.repeatability is not Repeatability.NOISY:
                detector.successor = self._exact_successor()
            elif estimate:
                self._follow(estimate)
            else:
                detector.successor = self._noisy_successor()
        anchor = detector.anchors[0]
        point = anchor.point if self.state.archive_repeats else self.space.encode(anchor.setting)
        return Order(anchor.setting, point, Purpose.PROBE)

    def notice_hold(self, asked: Setting, value: float) -> None:
        """Holding the best setting repeats it for free, and may show a change before any probe."""
        best, noise = self.state.recommender.best, self.detector.noise
        differs = best and best.asked == asked and value != best.value
        if differs and noise.repeatability is not Repeatability.NOISY:
            self.stay_at(asked)

    def stay_at(self, setting: Setting) -> None:
        """Watch this setting from now on."""
        detector, best = self.detector, self.state.recommender.best
        detector.successor = None
        if not self._roams or (detector.anchors and detector.anchors[0].setting == setting):
            return
        if best and best.asked == setting:
            detector.anchors = [_anchor_at(best)]
        else:
            detector.anchors = [Anchor(setting, self.space.encode(setting))]

    def _exact_successor(self) -> Anchor | None:
        state, best = self.state, self.state.recommender.best
        if self.detector.kind == "archive" and state.archive_repeats:
            fresh = [o for o in self.guard.optima() if o[2] == state.epoch and o[1] > FAILED]
            if fresh:
                point, value, _ = fresh[int(state.rng.random() * len(fresh))]
                setting = self.space.decode(point)
                # Only a point that comes from this very setting is sure to repeat its value.
                if best is None or best.point != point:
                    return Anchor(setting, point, Level.of(value), value)
        return _anchor_at(best) if best and best.asked != self.detector.anchors[0].setting else None

    def _noisy_successor(self) -> Anchor | None:
        """A baseline takes many readings, so the anchor moves only for a clearly better site."""
        anchor, best = self.detector.anchors[0], self.state.recommender.best
        if best is None or not best.is_confirmed or best.asked == anchor.setting:
            return None
        outdone = best.value > anchor.level.mean + 2 * self.detector.noise.deviation()
        return _anchor_at(best) if outdone else None

    def _follow(self, estimate: Estimate) -> None:
        """Keep the anchor near a model's optimum, where a probe costs the plant little."""
        detector, anchor = self.detector, self.detector.anchors[0]
        outdone = estimate.value > anchor.level.mean + 3 * detector.noise.deviation()
        is_calm = anchor.level.count > 1 and not anchor.rise and not anchor.fall
        # Right after an alarm the anchor has one reading, and nothing is lost by moving it.
        if anchor.former is not None or (outdone and is_calm):
            setting = self.space.decode(estimate.point)
            detector.anchors = [Anchor(setting, self.space.encode(setting))]


def _anchor_at(site: Site) -> Anchor:
    level = site.repeats.copy() if site.repeats else Level.of(site.claim)
    return Anchor(site.asked, site.point, level, level.first[-1])
