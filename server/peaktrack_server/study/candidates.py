"""Keeps the best measured settings of the present epoch."""

from dataclasses import dataclass, field
from math import dist

from peaktrack_server.optimizers.base import FAILED, Observation, Point
from peaktrack_server.study.detection.robust_mean import OUTLIER, RobustMean
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.tuning import CLEARLY_BETTER, MEAN_READINGS, QUORUM, SAME_PLACE


@dataclass(slots=True)
class Candidate:
    """A setting that has been measured, and kept the limits."""

    asked: Setting
    actual: Setting
    point: Point
    # The reading that got it chosen. Under noise that is a lucky one, so it is not in `repeats`.
    claim: float
    stderr: float | None
    measured_at: float
    repeats: RobustMean | None = None
    failures: int = 0

    @property
    def value(self) -> float:
        return self.repeats.mean if self.repeats else self.claim

    @property
    def is_confirmed(self) -> bool:
        return self.repeats is not None and self.repeats.count >= QUORUM

    def repeat(self, reading: "Candidate", deviation: float) -> None:
        self.measured_at, self.stderr, self.failures = reading.measured_at, reading.stderr, 0
        if not deviation:
            self.claim, self.repeats = reading.claim, None
            return
        self.repeats = self.repeats or RobustMean()
        self.repeats.count = min(self.repeats.count, MEAN_READINGS)
        self.repeats.add(reading.claim, deviation)


@dataclass
class Candidates:
    """With exact values the best reading wins. Under noise it must first stand being repeated."""

    # What to recommend while nothing has been measured in this epoch.
    default: Setting
    best: Candidate | None = None
    challenger: Candidate | None = None
    # Earlier bests of this epoch, for when the best turns out to be unusable.
    fallbacks: list[Candidate] = field(default_factory=list)
    # Where the latest trials have failed, and how many in a row.
    failing: Point = ()
    failures: int = 0

    def holds(self, asked: Setting) -> bool:
        return any(known and known.asked == asked for known in (self.best, self.challenger))

    def offer(
        self, asked: Setting, actual: Setting, seen: Observation, deviation: float, at: float
    ) -> bool:
        """Take a reading that kept the limits. Returns whether a new place beats the best."""
        best, value, self.failures = self.best, seen.value, 0
        if best and not deviation and value < best.value and best.asked != asked:
            return False
        if best and seen.stderr > OUTLIER * deviation:  # It is too vague to sway the rest.
            return False
        is_new_best = value > (best.value if best else FAILED) and not self.holds(asked)
        self._add(Candidate(asked, actual, seen.point, value, seen.stderr or None, at), deviation)
        return is_new_best

    def _add(self, reading: Candidate, deviation: float) -> None:
        best, challenger = self.best, self.challenger
        if best is None:
            self.best = reading
        elif reading.asked == best.asked and (deviation or reading.actual == best.actual):
            best.repeat(reading, deviation)
        elif not deviation:
            if reading.claim > best.value:
                self._promote(reading)
        elif challenger and reading.asked == challenger.asked:
            challenger.repeat(reading, deviation)
            if challenger.is_confirmed:
                self.challenger = None
                if challenger.value > best.value:
                    self._promote(challenger)
        elif reading.claim > self._threshold(best, deviation):
            self.challenger = reading

    def unconfirmed(self) -> Candidate | None:
        """The one that should be measured again, if values are noisy."""
        if self.challenger:
            return self.challenger
        return self.best if self.best and not self.best.is_confirmed else None

    def fail(self, asked: Setting, point: Point) -> None:
        """One failure may be the sensor's; a setting that keeps failing is dropped."""
        self.failures = self.failures + 1 if self.failing == point else 1
        self.failing = point
        for known in (self.best, self.challenger):
            if known and known.asked == asked:
                known.failures += 1
                if known.failures >= QUORUM:
                    self.reject(asked)

    def forget_values(self) -> None:
        """They were read in another context."""
        self.default = self.best.asked if self.best else self.default
        self.best, self.challenger, self.fallbacks = None, None, []

    def is_failing(self, point: Point) -> bool:
        """Whether the plant has stopped giving values there, so that no earlier one holds."""
        return self.failures >= QUORUM and dist(point, self.failing) <= SAME_PLACE

    def reject(self, *settings: Setting) -> None:
        def is_hit(known: Candidate | None) -> bool:
            return known is not None and (known.asked in settings or known.actual in settings)

        self.fallbacks = [known for known in self.fallbacks if not is_hit(known)]
        if is_hit(self.challenger):
            self.challenger = None
        if is_hit(self.best):
            self.best = self.fallbacks.pop() if self.fallbacks else None

    def _threshold(self, best: Candidate, deviation: float) -> float:
        """What a reading must beat to become the challenger."""
        challenger, margin = self.challenger, CLEARLY_BETTER * deviation
        rival = challenger.value + margin * bool(challenger.repeats) if challenger else FAILED
        return max(best.value + margin, rival)

    def _promote(self, candidate: Candidate) -> None:
        if self.best:
            self.fallbacks.append(self.best)
            del self.fallbacks[:-QUORUM]
        self.best = candidate
