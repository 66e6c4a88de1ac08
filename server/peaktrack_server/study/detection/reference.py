"""A setting that is measured again and again, and what each reading says about its baseline."""

import math
from dataclasses import dataclass, field

from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.detection.change_test import Cusum, Finding
from peaktrack_server.study.detection.noise import Noise, Repeatability
from peaktrack_server.study.detection.robust_mean import WARM_UP, RobustMean
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.tuning import BASELINE_READINGS, CHANGE

# Looked up once: on Python 3.11 an enum member costs as much as a function call.
_EXACT, _NOISY = Repeatability.EXACT, Repeatability.NOISY


@dataclass(slots=True)
class Reference:
    setting: Setting
    # Where the baseline was really measured, which a read-back may put elsewhere.
    point: Point
    baseline: RobustMean = field(default_factory=RobustMean)
    last: float = 0.0
    # Whether the last reading differed and the next must decide what that meant.
    pending: bool = False
    # The baseline before the last alarm, until the new one has been repeated.
    former: float | None = None
    test: Cusum = field(default_factory=Cusum)
    failures: int = 0

    @classmethod
    def measured(cls, setting: Setting, point: Point, value: float) -> "Reference":
        return cls(setting, point, RobustMean.of(value), value)

    def judge(self, value: float, noise: Noise, moved: bool) -> Finding:
        """Compare a reading with the baseline. `moved`: the read-back differs a little."""
        self.failures, is_noisy = 0, noise.repeatability is _NOISY
        if not self.baseline.count:
            self.baseline = RobustMean.of(value)
            finding = Finding.SAME if noise.repeatability is Repeatability.EXACT else Finding.UNSURE
        elif not is_noisy:
            finding = self._compare_exactly(value, noise, moved)
        else:
            finding = self._test_sequentially(value, noise)
        self.last = value
        return finding

    def restart(self, value: float) -> None:
        """Make a reading that revealed a change the new baseline."""
        self.former, self.baseline = self.baseline.mean, RobustMean.of(value)
        self.test = Cusum()

    def _compare_exactly(self, value: float, noise: Noise, moved: bool) -> Finding:
        baseline, pending, former = self.baseline.mean, self.pending, self.former
        self.pending, self.former = False, None
        if value == (self.last if pending else baseline):
            noise.repeatability = _EXACT
            return Finding.CHANGED if pending else Finding.SAME
        # A third value, a return to an earlier one, or a flicker of the last digit: that is noise.
        # So is a difference among a study's first readings, which leave no time for a change.
        # Or one between the first setting that is measured twice running.
        is_prompt = noise.repeatability is Repeatability.UNKNOWN and noise.recent[-2:-1] == [
            baseline
        ]
        is_early = len(noise.recent) <= WARM_UP or is_prompt
        if pending or value == former or is_early or noise.is_one_tick(value - baseline):
            noise.turn_noisy()
            if pending:
                noise.add_difference(self.last - baseline)
                self.baseline.add(self.last, 0.0)
            noise.add_difference(value - self.last)
            self.baseline.add(value, noise.deviation())
            return Finding.UNSURE
        if noise.repeatability is _EXACT and former is None and not moved:
            return Finding.CHANGED
        self.pending = True
        return Finding.UNSURE

    def _test_sequentially(self, value: float, noise: Noise) -> Finding:
        baseline, deviation = self.baseline, noise.cautious_deviation()
        gap = value - baseline.mean
        noise.add_difference(value - self.last)
        self.pending, self.former = False, None
        if noise.repeatability is _EXACT:
            if abs(gap) > CHANGE.clip * deviation:
                return Finding.CHANGED
            self.baseline, self.test = RobustMean.of(value), Cusum()
            return Finding.SAME
        if baseline.count < WARM_UP:
            baseline.add(value, deviation)
            return Finding.SAME if baseline.count == WARM_UP else Finding.UNSURE
        scale = deviation * math.sqrt(1 + 1 / baseline.count)
        residual = gap / scale if scale else gap and math.copysign(math.inf, gap)
        # A reading that is suspicious by itself stays out of the baseline.
        is_usual = abs(residual) < CHANGE.slack + CHANGE.suspicion
        if baseline.count < BASELINE_READINGS and is_usual:
            baseline.add(value, deviation)
        return self.test.add(residual, CHANGE)
