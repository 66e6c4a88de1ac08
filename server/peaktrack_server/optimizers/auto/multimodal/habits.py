"""What the landscape usually does, learned from the peaks that have been followed."""

import math
from dataclasses import dataclass, field
from statistics import median

from peaktrack_server.optimizers.base import Point

_REMEMBERED = 61
_SMALLEST_SHIFT = 1e-4
_SHORTEST_EPOCH = 100
# As shares of the landscape's depth: the severity before any change, and the least after.
_FIRST_SEVERITY, _LEAST_SEVERITY = 0.05, 0.002
# The median size of a normal deviate is two thirds of its deviation.
_DEVIATION_PER_MEDIAN = 1.5
_CLEAR_PERSISTENCE = 0.25


@dataclass(slots=True)
class Average:
    """The mean of about the last `memory` numbers. It starts as a guess worth `count` of them."""

    mean: float = 0.0
    memory: int = 50
    count: int = 0

    def add(self, number: float) -> None:
        self.count = min(self.count + 1, self.memory)
        self.mean += (number - self.mean) / self.count


@dataclass(slots=True)
class Median:
    """The median of the last numbers, and a guess before there are any."""

    value: float = 0.0
    numbers: list[float] = field(default_factory=list)

    def add(self, number: float) -> None:
        self.numbers = [*self.numbers[1 - _REMEMBERED :], number]
        self.value = median(self.numbers)


@dataclass(slots=True)
class Habits:
    # How far a peak moves at a change, and by how much its height changes.
    shifts: Median = field(default_factory=lambda: Median(0.02))
    height_changes: Median = field(default_factory=Median)
    # A move times the one before, and the one before squared.
    move_product: Average = field(default_factory=Average)
    move_square: Average = field(default_factory=Average)
    # How far below the best a random point lies.
    depth: Average = field(default_factory=Average)
    # The value that is lost per unit of shift, and by how much a peak's own record misjudges it.
    steepness: Average = field(default_factory=Average)
    steepness_error: Average = field(default_factory=Average)
    # The share of gradients that told the truth about their line; and see SlopeClimb.leftover.
    smoothness: Average = field(default_factory=lambda: Average(0.85, 30, 2))
    leftover: Average = field(default_factory=lambda: Average(0.5, 10, 1))
    epoch_length: Average = field(default_factory=lambda: Average(memory=20))

    @property
    def shift(self) -> float:
        return max(self.shifts.value, _SMALLEST_SHIFT)

    @property
    def severity(self) -> float:
        """The deviation of a height's change: the yardstick for every difference of values."""
        if len(self.height_changes.numbers) < 4:
            return _FIRST_SEVERITY * self.depth.mean
        learned = _DEVIATION_PER_MEDIAN * self.height_changes.value
        return max(learned, _LEAST_SEVERITY * self.depth.mean)

    @property
    def persistence(self) -> float:
        """The share of its last move that a peak makes again."""
        if self.move_square.count < 10 or not self.move_square.mean:
            return 0.0
        share = max(-1.0, min(1.0, self.move_product.mean / self.move_square.mean))
        return share if abs(share) > _CLEAR_PERSISTENCE else 0.0

    def horizon(self, trials_so_far: int) -> float:
        """About how many trials an epoch lasts."""
        return max(self.epoch_length.mean, trials_so_far, _SHORTEST_EPOCH)

    def guess_depth(self, gain: float) -> None:
        """Until there are random samples, what a climb has gained stands in for the depth."""
        if not self.depth.count and self.depth.mean < gain < math.inf:
            self.depth.mean = gain

    def learn_moves(self, earlier: Point, later: Point) -> None:
        lengths = math.hypot(*earlier), math.hypot(*later)
        if max(lengths) < 3 * min(lengths):  # Otherwise one was a jump to another peak.
            self.move_product.add(sum([a * b for a, b in zip(earlier, later)]))
            self.move_square.add(lengths[0] * lengths[0])
