"""The local searches S, S2 and S3 of the DynS3 paper. All move along one axis at a time."""

import random
from dataclasses import dataclass
from typing import Literal

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.geometry import shifted
from peaktrack_server.optimizers.papers.parts.climber import Climber


@dataclass(kw_only=True)
class S3(Climber):
    """Algorithm 2: a step per axis that grows on success, and turns and shrinks on failure."""

    kind: Literal["s3"] = "s3"
    steps: list[float]
    expansion: float
    contraction: float
    axis: int = 0

    def neighbour(self, rng: random.Random) -> Point:
        return shifted(self.point, self.axis, -self.steps[self.axis])

    def judge(self, point: Point, value: float) -> bool:
        step = self.steps[self.axis]
        # A move that the wall swallowed is no success, or the axis would stay at the wall.
        if value >= self.value and point != self.point:
            self.point, self.value = point, value
            step = max(-1.0, min(1.0, step * self.expansion))
        else:
            step *= -self.contraction
        self.steps[self.axis] = step
        self.axis = (self.axis + 1) % len(point)
        return self.axis == 0

    def longest_step(self) -> float:
        return max(map(abs, self.steps))

    def reset_steps(self, step_length: float) -> None:
        self.steps = [step_length] * len(self.steps)


@dataclass(kw_only=True)
class HalvingSearch(Climber):
    """S and S2: one step for all axes, halved after a sweep without gain.

    S tries a step down and, failing that, half a step up. S2 tries a whole step both ways from
    the same point and takes the better.
    """

    kind: Literal["s", "s2"]
    step_length: float
    halves: bool = True
    axis: int = 0
    gained: bool = False
    # Where the axis was entered, once the step down has been tried.
    origin: Point | None = None

    def neighbour(self, rng: random.Random) -> Point:
        if self.origin is None:
            return shifted(self.point, self.axis, -self.step_length)
        return shifted(self.origin, self.axis, self.step_length / (2 if self.kind == "s" else 1))

    def judge(self, point: Point, value: float) -> bool:
        origin, better = self.point, value > self.value
        if better:
            self.point, self.value, self.gained = point, value, True
        if self.origin is None and (self.kind == "s2" or not better):
            self.origin = origin
            return False
        self.origin = None
        self.axis = (self.axis + 1) % len(point)
        if self.axis:
            return False
        if self.halves and not self.gained:
            self.step_length /= 2
        self.gained = False
        return True

    def longest_step(self) -> float:
        return self.step_length

    def reset_steps(self, step_length: float) -> None:
        self.step_length = step_length
