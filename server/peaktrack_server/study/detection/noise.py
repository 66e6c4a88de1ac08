"""An estimate of a reading's noise, from differences between repeats of a setting.

Two readings with independent noise of deviation s differ by d with E[d^2] = 2 s^2, whatever the
plant's level. So s = sqrt(mean(d^2) / 2), the mean square successive difference of von Neumann et
al., here without the differences that an outlier has made. A sensor with a step q that hides the
noise still flickers by q, so s is then at least 0.4 q.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import median, median_low

from peaktrack_server.study.detection.robust_mean import LARGEST, OUTLIER, WARM_UP

# Differences that the estimate rests on; and readings that show a sensor's grid.
_WINDOW = 100
# The latest differences or stated errors: their median follows a change, but no single one.
_LATEST = 7
# Noise deviations per median of the latest differences. It is well under the unbiased 1.05, so that
# these only count when the noise has grown.
_LATEST_WEIGHT = 0.6
# Noise deviations per step of a quantized sensor.
_QUANTIZATION = 0.4
# Different levels, all on one grid, that are no coincidence; and how near to it, in steps.
_GRID_LEVELS, _ON_GRID = 5, 1e-3
# Differences that no burst of exact changes would explain.
_ESTABLISHED = 20
# With n differences, a test takes the noise to be 1 + this / n times the estimate.
_CAUTION = 4


class Repeatability(StrEnum):
    UNKNOWN = "unknown"
    EXACT = "exact"
    NOISY = "noisy"


@dataclass
class Noise:
    repeatability: Repeatability = Repeatability.UNKNOWN
    learned: float = 0.0
    # The stderr of the latest readings, once one has had any; and their median.
    stderrs: list[float] = field(default_factory=list)
    stated: float = 0.0
    # Sizes of the differences between successive readings at one setting, oldest first.
    differences: list[float] = field(default_factory=list)
    # The first different values and the latest ones, from anywhere, show whether readings are
    # quantized. Near an optimum the latest alone take too few levels.
    first: list[float] = field(default_factory=list)
    recent: list[float] = field(default_factory=list)
    exact_run: int = 0
    # How many exact repeats make a noisy sensor count as exact again.
    patience: int = WARM_UP

    def deviation(self) -> float:
        """Of a typical reading; 0 if values are exact or nothing is known yet."""
        if self.repeatability is not Repeatability.NOISY:
            return 0.0
        return self._or_stated(self.learned)

    def cautious_deviation(self) -> float:
        """The deviation, widened while few differences stand behind it."""
        return self._or_stated(self.learned * (1 + _CAUTION / max(1, len(self.differences))))

    def is_vague(self, stderr: float) -> bool:
        """Whether a reading is so much less sure than the rest that it should not sway them."""
        return stderr > OUTLIER * self.deviation()

    def is_established(self) -> bool:
        return len(self.differences) - self.differences.count(0.0) >= _ESTABLISHED

    def see(self, value: float, stderr: float) -> None:
        """Take any reading, with its own stated error or 0."""
        recent, first = self.recent, self.first
        if stderr or self.stderrs:
            before = self.stderrs or [0.0] * min(len(recent), _LATEST)
            self.stderrs = [*before, stderr][-_LATEST:]
            self.stated = median_low(self.stderrs)
            if stderr and self.repeatability is not Repeatability.NOISY:
                self.turn_noisy()
        if len(first) < 2 * _GRID_LEVELS and value not in first:
            first.append(value)
        recent.append(value)
        if len(recent) > _WINDOW:
            del recent[: _WINDOW // 2]

    def turn_noisy(self) -> None:
        if self.repeatability is Repeatability.EXACT:
            self.patience = min(self.patience**2, _WINDOW)
        self.repeatability, self.exact_run = Repeatability.NOISY, 0

    def repeat(self, difference: float) -> None:
        """Take the difference between two readings at one setting, with no change between them."""
        if difference and self.repeatability is not Repeatability.NOISY:
            self.turn_noisy()
        if self.repeatability is Repeatability.NOISY:
            self.add_difference(difference)
        else:
            self.repeatability = Repeatability.EXACT

    def add_difference(self, difference: float) -> None:
        size = min(abs(difference), LARGEST)
        self.differences.append(size)
        del self.differences[:-_WINDOW]
        self.exact_run = 0 if size else self.exact_run + 1
        quantum = self._quantum()
        self.learned = max(_robust_deviation(self.differences), _QUANTIZATION * quantum)
        if self.exact_run >= (_WINDOW if quantum else self.patience) and not self.stated:
            self.repeatability, self.differences = Repeatability.EXACT, []

    def is_one_tick(self, difference: float) -> bool:
        """Whether readings come on a grid on which this difference is one or two steps."""
        steps = (abs(difference), abs(difference) / 2)
        return any(self._levels(step) >= _GRID_LEVELS for step in steps)

    def _or_stated(self, learned: float) -> float:
        if self.stated and len(self.differences) <= _LATEST:
            return self.stated
        return max(learned, self.stated)

    def _levels(self, step: float) -> int:
        return _grid_levels(self.recent + self.first, step) or _grid_levels(self.recent, step)

    def _quantum(self) -> float:
        """The sensor's step, if it is coarse enough to hide the noise."""
        sizes = [size for size in self.differences if size]
        if not 0 < len(sizes) < len(self.differences):
            return 0.0
        needed = 1 if len(sizes) > WARM_UP else _GRID_LEVELS
        return min(sizes) if self._levels(min(sizes)) >= needed else 0.0


def _grid_levels(values: list[float], step: float) -> int:
    """How many levels of a grid with this step the values take; 0 if any is off the grid."""
    levels = set()
    for value in values:
        ticks = (value - values[0]) / step if step else math.inf
        if not (math.ulp(ticks) < 1 and abs(ticks - round(ticks)) < _ON_GRID):
            return 0
        levels.add(round(ticks))
    return len(levels)


def _robust_deviation(differences: list[float]) -> float:
    ordered = sorted(differences)
    cutoff = OUTLIER * ordered[3 * len(ordered) // 4]
    kept = [size for size in ordered if size <= cutoff]
    overall = math.hypot(*kept) / math.sqrt(2 * len(kept))
    return max(overall, _LATEST_WEIGHT * median(differences[-_LATEST:]))
