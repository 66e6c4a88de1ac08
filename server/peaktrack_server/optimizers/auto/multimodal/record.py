"""What a peak has done in past epochs."""

import math
from dataclasses import dataclass

from peaktrack_server.optimizers.auto.multimodal.habits import Habits
from peaktrack_server.optimizers.base import FAILED, Point
from peaktrack_server.optimizers.plain_data import Array

# The mean size of a normal deviate is four fifths of its deviation.
_DEVIATION_PER_MEAN = 1.25


@dataclass(slots=True)
class Record:
    # Where a climb last found its top, how high, how many changes ago, and the move to there.
    top: Point = ()
    height: float = FAILED
    age: int = 0
    move: Point = ()
    # In how many epochs that was.
    sightings: int = 0
    # The value that it loses per unit of shift.
    steepness: float | None = None
    # What its next climb starts with.
    shape: Array | None = None
    is_pointed: bool = True
    # Epochs for which gradients are not trusted on it.
    rough_epochs: int = 0

    def expected_loss(self, blur: float, habits: Habits) -> tuple[float, float]:
        """How far under its top a reading at that distance lies, and the deviation of that."""
        if not habits.steepness.count:
            return habits.severity, habits.severity
        if self.steepness is None or not habits.steepness_error.count:
            loss = habits.steepness.mean * blur
            return loss, 0.6 * loss
        return self.steepness * blur, _DEVIATION_PER_MEAN * habits.steepness_error.mean * blur

    def compare(
        self, top: Point, height: float, expected: Point, steepness: float, habits: Habits
    ) -> None:
        """Learn from how the peak differs from what it was. Changes add up as a random walk."""
        root, earlier = math.sqrt(self.age), self.move
        habits.shifts.add(math.dist(top, expected) / root)
        habits.height_changes.add(abs(height - self.height) / root)
        self.move = tuple([new - old for new, old in zip(top, self.top)]) if self.age == 1 else ()
        if earlier and self.move:
            habits.learn_moves(earlier, self.move)
        habits.steepness.add(steepness)
        if self.steepness is None:
            self.steepness = steepness
            return
        habits.steepness_error.add(abs(steepness - self.steepness))
        # The worse one reading foretells the next, the more of them are averaged.
        scatter = habits.steepness_error.mean / (habits.steepness.mean or 1.0)
        self.steepness += (steepness - self.steepness) * max(0.25, min(1.0, 1.1 - 2 * scatter))

    def enter(self, top: Point, height: float) -> None:
        self.top, self.height, self.age = top, height, 0
        self.sightings += 1
