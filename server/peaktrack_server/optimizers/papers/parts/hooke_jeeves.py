"""Hooke and Jeeves' pattern search, and the plainer axis searches that MMEO uses."""

import random
from dataclasses import dataclass

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.geometry import clip, shifted
from peaktrack_server.optimizers.papers.parts.climber import Climber


@dataclass(kw_only=True)
class HookeJeeves(Climber):
    """The step numbers are those of Moser and Chiong, section 3.2."""

    # The step lengths still to use, longest first. The search is done when none is left.
    steps: list[float]
    pattern_moves: bool
    # Without this, both directions of an axis are always tried.
    remembers_directions: bool
    directions: list[int]
    axis: int = 0
    turned: bool = False
    # Where the sweep began, once it has gained; and where the present axis was entered.
    sweep_origin: Point | None = None
    axis_origin: Point | None = None
    pattern_is_next: bool = False

    def neighbour(self, rng: random.Random) -> Point:
        if self.pattern_is_next and self.sweep_origin:  # Step 3
            return clip([2 * x - origin for x, origin in zip(self.point, self.sweep_origin)])
        step = self.steps[0] * self.directions[self.axis]  # Step 2
        return shifted(self.axis_origin or self.point, self.axis, -step if self.turned else step)

    def judge(self, point: Point, value: float) -> bool:
        before, better = self.point, value > self.value
        if better:
            self.point, self.value = point, value
            self.sweep_origin = self.sweep_origin or before
        if self.pattern_is_next:
            self.pattern_is_next, self.sweep_origin = False, None
            return True
        if not self.turned and not (better and self.remembers_directions):
            self.turned, self.axis_origin = True, before
            return False
        if better and self.turned:
            self.directions[self.axis] *= -1
        self.turned, self.axis_origin = False, None
        self.axis = (self.axis + 1) % len(point)
        if self.axis:
            return False
        if self.sweep_origin is None:  # Step 4
            del self.steps[0]
        elif self.pattern_moves:
            self.pattern_is_next = True
        else:
            self.sweep_origin = None
        return True
