"""Learns from repeated measurements how far a value can be trusted."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from statistics import median

from peaktrack_server.study.level import LARGEST

_WINDOW = 100
_RECENT_VALUES = 32
_FIRST_LEVELS, _LEVELS_OF_A_GRID = 12, 5
_ESTABLISHED = 20


class Repeatability(StrEnum):
    UNKNOWN = "unknown"
    EXACT = "exact"
    NOISY = "noisy"


@dataclass
class Noise:
    repeatability: Repeatability = Repeatability.UNKNOWN
    # The learned standard deviation, and the last one that the controller stated.
    learned: float = 0.0
    stated: float = 0.0
    # Sizes of the differences between successive readings at one setting, oldest first.
    differences: list[float] = field(default_factory=list)
    # The first different values and the latest ones, from anywhere, show whether readings are
    # quantized. Near an optimum the latest alone take too few levels.
    first: list[float] = field(default_factory=list)
    recent: list[float] = field(default_factory=list)
    exact_run: int = 0
    # How many exact repeats make a noisy sensor count as exact again.
    patience: int = 3

    def deviation(self) -> float:
        if self.repeatability is not Repeatability.NOISY:
            return 0.0
        if self.stated and len(self.differences) < 8:
            return self.stated
        return max(self.learned, self.stated)

    def cautious_deviation(self) -> float:
        """The deviation, widened while few differences stand behind it."""
        count = len(self.differences)
        widened = self.learned * (1 + 4 / count) if count else 0.0
        return self.stated if self.stated and count < 8 else max(widened, self.stated)

    def is_established(self) -> bool:
        """Whether many repeats have differed, which no burst of exact changes would explain."""
        return len(self.differences) - self.differences.count(0.0) >= _ESTABLISHED

    def see(self, value: float) -> None:
        recent, first = self.recent, self.first
        if len(first) < _FIRST_LEVELS and value not in first:
            first.append(value)
        recent.append(value)
        if len(recent) > 2 * _RECENT_VALUES:
            del recent[:_RECENT_VALUES]

    def turn_noisy(self) -> None:
        if self.repeatability is Repeatability.EXACT:
            self.patience = min(4 * self.patience, _WINDOW)
        self.repeatability, self.exact_run = Repeatability.NOISY, 0

    def add_difference(self, difference: float) -> None:
        size = min(abs(difference), LARGEST)
        self.differences.append(size)
        del self.differences[:-_WINDOW]
        self.exact_run = 0 if size else self.exact_run + 1
        quantum = self._quantum()
        self.learned = max(_robust_deviation(self.differences), 0.4 * quantum)
        if self.exact_run >= (_WINDOW if quantum else self.patience) and not self.stated:
            self.repeatability, self.differences = Repeatability.EXACT, []

    def is_one_tick(self, difference: float) -> bool:
        """Whether readings come on a grid on which this difference is one or two steps."""
        steps = (abs(difference), abs(difference) / 2)
        return any(self._levels(step) >= _LEVELS_OF_A_GRID for step in steps)

    def possible_tick(self) -> float:
        """The step of a grid that all the latest values lie on, however few its levels; or 0."""
        step = min((high - low for low, high in pairwise(sorted(set(self.recent)))), default=0.0)
        return step if _grid_levels(self.recent, step) else 0.0

    def _levels(self, step: float) -> int:
        return _grid_levels(self.recent + self.first, step) or _grid_levels(self.recent, step)

    def _quantum(self) -> float:
        """The sensor's step, if it is coarse enough to hide the noise."""
        if 0.0 not in self.differences:
            return 0.0
        sizes = [size for size in self.differences if size]
        if not sizes:
            return 0.0
        needed = 1 if len(sizes) >= 4 else _LEVELS_OF_A_GRID
        return min(sizes) if self._levels(min(sizes)) >= needed else 0.0


def _grid_levels(values: list[float], step: float) -> int:
    """How many levels of a grid with this step the values take; 0 if any is off the grid."""
    levels = set()
    for value in values:
        ticks = (value - values[0]) / step if step else math.inf
        if not (abs(ticks) < 2**53 and abs(ticks - round(ticks)) < 1e-3):
            return 0
        levels.add(round(ticks))
    return len(levels)


def _robust_deviation(differences: list[float]) -> float:
    """Root mean square without outliers, but quick to follow when the noise grows."""
    ordered = sorted(differences)
    cutoff = 3 * ordered[(3 * len(ordered)) // 4]
    kept = [size for size in ordered if size <= cutoff]
    overall = math.hypot(*kept) / math.sqrt(2 * len(kept))
    return max(overall, 0.6 * median(differences[-7:]))
