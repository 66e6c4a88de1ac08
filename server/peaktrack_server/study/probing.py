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

# An anchor is given up for a setting that is better by so many noise deviations.
_OUTDONE = 2.0


class Prober:
    def __init__(self, space: Space, state: TrackerState, guard: OptimizerGuard) -> None:
        self.space, self.state, self.guard = space, state, guard
        self.detector = state.detector
        self._roams = self.detector.kind in ("best", "archive")

    def probe(self, estimate: Estimate | None) -> Order:
        """The order for a probe that is due."""
        detector = self.detector
        is_first = not detector.schedule.last_probe
        detector.schedule.probed()
        if self._roams:
            if detector.noise.repeatability is not Repeatability.NOISY:
                detector.successor = self._exact_successor()
            elif estimate:
                self._follow(estimate, is_first)
                self._take_counsel(estimate)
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

    def notice_jump(self) -> None:
        """A jump that the model has met is checked at once, while the anchor is still near."""
        detector = self.detector
        if detector.anchors and detector.anchors[0].outlook:
            now = self.guard.outlook(detector.anchors[0].point)
            if now and detector.counsel.notices_jump(now):
                detector.schedule.hurry()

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
        anchors, best = self.detector.anchors, self.state.recommender.best
        if best is None or not best.is_confirmed:
            return None
        bar = best.value - _OUTDONE * self.detector.noise.deviation()
        for anchor in anchors:
            if anchor.setting == best.asked or anchor.level.mean >= bar:
                return None
        return _anchor_at(best)

    def _follow(self, estimate: Estimate, is_first: bool) -> None:
        """Keep the anchor near a model's optimum, where a probe costs the plant little."""
        detector, anchor = self.detector, self.detector.anchors[0]
        fresh = self._anchor_on(estimate)
        bar = anchor.level.mean + _OUTDONE * detector.noise.deviation()
        is_outdone = estimate.value is not None and estimate.value > bar
        if fresh.setting == anchor.setting or not anchor.level.count:
            detector.successor = None
        elif anchor.former is not None or (is_first and is_outdone):
            # Nothing is lost by leaving the start, or an anchor that has just raised its alarm.
            detector.anchors, detector.successor = [fresh], None
        else:
            # The model may have risen because the world has: the anchor must be clean first.
            detector.successor = fresh if is_outdone else None

    def _take_counsel(self, estimate: Estimate) -> None:
        detector, anchor = self.detector, self.detector.anchors[0]
        then, now = anchor.outlook, self.guard.outlook(anchor.point)
        if now is None:
            return
        is_unused = then is None and not anchor.level.count
        if is_unused or detector.counsel.spares(then, now, detector.schedule.clock):
            fresh = self._anchor_on(estimate)
            fresh.outlook = self.guard.outlook(fresh.point)
            detector.anchors, detector.successor = [fresh], None
        elif then:
            anchor.proof = detector.counsel.proof(then, now)
            if anchor.proof:
                detector.successor = None
        else:
            anchor.outlook = now

    def _anchor_on(self, estimate: Estimate) -> Anchor:
        setting = self.space.decode(estimate.point)
        return Anchor(setting, self.space.encode(setting))


def _anchor_at(site: Site) -> Anchor:
    level = site.repeats.copy() if site.repeats else Level.of(site.claim)
    return Anchor(site.asked, site.point, level, level.first[-1])
