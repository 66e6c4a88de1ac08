"""What a peak has done in past epochs."""

import math
from dataclasses import dataclass

from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.auto.multimodal.peaks.dynamics import Dynamics
from peaktrack_server.optimizers.base import FAILED, Point
from peaktrack_server.optimizers.plain_data import Array

_STD_PER_MEAN_SIZE = math.sqrt(math.pi / 2)


@dataclass(slots=True)
class History:
    # Where a climb last found its top, how high, how many changes ago, and the move to there.
    top: Point = ()
    height: float = FAILED
    age: int = 0
    move: Point = ()
    # In how many epochs that was.
    sightings: int = 0
    # The value that it loses per unit of shift.
    slope: float | None = None
    # What its next climb starts with.
    shape: Array | None = None
    is_pointed: bool = True
    # Epochs for which gradients are not trusted on it.
    rough_epochs: int = 0

    def expected_loss(self, position_std: float, dynamics: Dynamics) -> tuple[float, float]:
        """How far under its top a reading at that distance lies, and the deviation of that."""
        if not dynamics.slope.count:
            return dynamics.severity, dynamics.severity
        if self.slope is None or not dynamics.slope_error.count:
            loss = dynamics.slope.mean * position_std
            return loss, tuning.ROUGH_ERROR * loss
        return (
            self.slope * position_std,
            _STD_PER_MEAN_SIZE * dynamics.slope_error.mean * position_std,
        )

    def compare(
        self, top: Point, height: float, expected: Point, slope: float, dynamics: Dynamics
    ) -> None:
        """Learn from how the peak differs from what it was. Changes add up as a random walk."""
        root, earlier = math.sqrt(self.age), self.move
        dynamics.shifts.add(math.dist(top, expected) / root)
        dynamics.height_changes.add(abs(height - self.height) / root)
        self.move = tuple([new - old for new, old in zip(top, self.top)]) if self.age == 1 else ()
        if earlier and self.move:
            dynamics.learn_moves(earlier, self.move)
        dynamics.slope.add(slope)
        if self.slope is None:
            self.slope = slope
            return
        dynamics.slope_error.add(abs(slope - self.slope))
        # The worse one reading foretells the next, the more of them are averaged.
        scatter = dynamics.slope_error.mean / (dynamics.slope.mean or 1.0)
        self.slope += (slope - self.slope) * max(1 / tuning.MIN_SAMPLES, 1 - 2 * scatter)

    def enter(self, top: Point, height: float) -> None:
        self.top, self.height, self.age = top, height, 0
        self.sightings += 1
