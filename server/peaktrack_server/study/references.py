"""Chooses the setting at which the detector watches for changes."""

import random
from math import dist

from peaktrack.records import Purpose
from peaktrack_server.optimizers.base import FAILED, Estimate, Observation, Point
from peaktrack_server.study.candidates import Candidate
from peaktrack_server.study.detection.noise import Repeatability
from peaktrack_server.study.detection.reference import Reference
from peaktrack_server.study.detection.visits import home_instead_of
from peaktrack_server.study.gate.gate import Gate
from peaktrack_server.study.guard import OptimizerGuard
from peaktrack_server.study.knowledge import Knowledge
from peaktrack_server.study.space.space import Setting, Space
from peaktrack_server.study.trials import Order
from peaktrack_server.study.tuning import CLEARLY_BETTER, NEARBY, QUORUM


class References:
    def __init__(self, space: Space, known: Knowledge, guard: OptimizerGuard, gate: Gate) -> None:
        self.space, self.known, self.guard, self.gate = space, known, guard, gate
        self.detector = known.detector
        self._roams = self.detector.kind in ("best", "archive")

    def probe(self, estimate: Estimate | None) -> Order:
        """The order for a probe that is due."""
        detector = self.detector
        is_first = not detector.schedule.last_probe
        detector.schedule.probed()
        if self._roams:
            if home := home_instead_of(self.guard, detector.references[0].point):
                setting = self.space.decode(home)
                detector.references = [Reference(setting, self.space.encode(setting))]
            if estimate:
                self._follow(estimate, is_first)
            elif self.known.noise.repeatability is not Repeatability.NOISY:
                detector.successor = self._exact_successor()
            else:
                detector.successor = self._noisy_successor()
            if detector.keeps_former and not detector.successor and self.known.noise.deviation():
                detector.successor = self._on_another_optimum()
            if detector.successor and home_instead_of(self.guard, detector.successor.point):
                detector.successor = None
        setting, point = detector.references[0].setting, detector.references[0].point
        if not self.known.archive_repeats:
            point = self.space.encode(setting)
        order = Order(setting, point, Purpose.PROBE)
        if self.gate.model and (allowed := self.gate.shortened(order)) is not order:
            order, detector.references[0] = allowed, Reference(allowed.setting, allowed.point)
        return order

    def begin_at(self, order: Order, seen: Observation) -> None:
        """Make a reading the first reference, unless going back there might cost the plant."""
        is_excursion = order.purpose in (Purpose.EXPLORE, Purpose.TRAVEL) and self.known.explore < 1
        is_excursion |= home_instead_of(self.guard, seen.point) is not None
        if self.detector.probes and not is_excursion and order.purpose is not Purpose.OBSERVED:
            self.detector.references = [Reference.measured(order.setting, seen.point, seen.value)]

    def notice_hold(self, setting: Setting, value: float) -> None:
        """Holding the best setting repeats it for free, and may show a change before any probe."""
        best = self.known.candidates.best
        differs = best and best.asked == setting and value != best.value
        if differs and self.known.noise.repeatability is not Repeatability.NOISY:
            self.stay_at(setting)

    def notice_jump(self, point: Point) -> bool:
        """Whether an optimizer's own model has just met one. It is then checked at once."""
        detector, outlook = self.detector, self.guard.outlook(point)
        if outlook is None or outlook.jumps == detector.model_jumps:
            return False
        detector.model_jumps = outlook.jumps
        detector.schedule.hurry()
        return True

    def stay_at(self, setting: Setting) -> None:
        """Watch this setting from now on."""
        detector, best = self.detector, self.known.candidates.best
        detector.successor = None
        if not self._roams or (detector.references and detector.references[0].setting == setting):
            return
        if best and best.asked == setting:
            detector.references = [_reference_at(best)]
        else:
            detector.references = [Reference(setting, self.space.encode(setting))]

    def _exact_successor(self) -> Reference | None:
        known, best = self.known, self.known.candidates.best
        if self.detector.kind == "archive" and known.archive_repeats:
            fresh = [o for o in self.guard.optima() if o[2] == known.epoch and o[1] > FAILED]
            if fresh:
                point, value, _ = fresh[int(known.rng.random() * len(fresh))]
                # Only a point that comes from this very setting is sure to repeat its value.
                if best is None or best.point != point:
                    return Reference.measured(self.space.decode(point), point, value)
        is_new = best and best.asked != self.detector.references[0].setting
        return _reference_at(best) if best and is_new else None

    def _noisy_successor(self) -> Reference | None:
        """A baseline takes many readings, so it moves only to a clearly better candidate."""
        best = self.known.candidates.best
        if best is None or not best.is_confirmed:
            return None
        threshold = best.value - CLEARLY_BETTER * self.known.noise.deviation()
        for reference in self.detector.references:
            if reference.setting == best.asked or reference.baseline.mean >= threshold:
                return None
        return _reference_at(best)

    def _on_another_optimum(self) -> Reference | None:
        """Noise may hide a change at one optimum, but seldom at three."""
        references = self.detector.references
        if len(references) >= QUORUM or not self.known.noise.is_established():
            return None
        others = [
            optimum
            for optimum in self.guard.optima()
            if all(dist(optimum.point, reference.point) > NEARBY for reference in references)
        ]
        if not others:
            return None
        setting = self.space.decode(max(others, key=lambda known: known[:0:-1]).point)
        return Reference(setting, self.space.encode(setting))

    def _follow(self, estimate: Estimate, is_first: bool) -> None:
        """Keep the reference near a model's optimum, where a probe costs the plant little."""
        detector, reference = self.detector, self.detector.references[0]
        fresh = self._reference_on(estimate)
        highest = max(known.baseline.mean for known in detector.references)
        threshold = highest + CLEARLY_BETTER * self.known.noise.deviation()
        is_outdone = estimate.value is not None and estimate.value > threshold
        if fresh.setting == reference.setting or not reference.baseline.count:
            detector.successor = None
        elif reference.former is not None or (is_first and is_outdone):
            # Nothing is lost by leaving the start, or a reference that has just raised its alarm.
            detector.references, detector.successor = [fresh], None
        else:
            # The model may have risen because the plant has: the reference must be clean first.
            detector.successor = fresh if is_outdone else None

    def _reference_on(self, estimate: Estimate) -> Reference:
        setting = self.space.decode(estimate.point)
        return Reference(setting, self.space.encode(setting))


def sentinels(space: Space, count: int, rng: random.Random) -> list[Reference]:
    """Fixed references on a Latin hypercube."""
    strata = [rng.sample(range(count), count) for _ in range(space.dimensions)]
    points = [
        tuple((column[row] + rng.random()) / count for column in strata) for row in range(count)
    ]
    return [Reference(space.decode(point), point) for point in points]


def _reference_at(candidate: Candidate) -> Reference:
    if candidate.repeats is None:
        return Reference.measured(candidate.asked, candidate.point, candidate.claim)
    baseline = candidate.repeats.copy()
    return Reference(candidate.asked, candidate.point, baseline, baseline.first[-1])
