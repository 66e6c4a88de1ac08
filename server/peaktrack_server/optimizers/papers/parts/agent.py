"""An MLSDO agent (Lepagnot et al., section III-A): a compass search with an adaptive step."""

from dataclasses import dataclass
from math import dist

from peaktrack_server.optimizers.base import FAILED, Point
from peaktrack_server.optimizers.geometry import shifted


@dataclass(kw_only=True)
class Agent:
    """One step of its search tries a pair of points on each axis in turn (Fig. 4)."""

    point: Point
    step_length: float  # R
    exploring: bool
    value: float = FAILED
    measured: bool = False
    momentum: float = 0.0  # U, the cumulative dot product
    direction: Point = ()  # D
    axis: int = 0
    # The step under way: where it began, with what value, and the worst value that it has met.
    origin: Point = ()
    origin_value: float = FAILED
    worst: float = FAILED

    def measure(self, point: Point, value: float) -> None:
        self.point, self.value, self.measured, self.axis = point, value, True, 0

    def neighbour(self, side: int) -> Point:
        return shifted(self.point, self.axis, self.step_length if side else -self.step_length)

    def judge(self, pair: list[tuple[float, Point]]) -> bool:
        """Take both neighbours' values, and return whether that ended a step."""
        if not self.axis:
            self.origin, self.origin_value, self.worst = self.point, self.value, self.value
        (worse, _), (better, point) = sorted(pair)
        self.worst = min(self.worst, worse)
        if better > self.value:
            self.point, self.value = point, better
        self.axis = (self.axis + 1) % len(point)
        return not self.axis

    def stagnation(self) -> float:
        """p of Fig. 5: the gain of the step just made or, without one, the worst loss."""
        if self.value > self.origin_value:
            return self.value - self.origin_value
        return self.value - self.worst if self.worst > FAILED else 0.0

    def adapt(self, momentum_limit: float, longest_step: float) -> None:
        """Equations 2 and 3."""
        length = dist(self.point, self.origin)
        self.momentum /= 2
        if not length:
            self.step_length /= 2
            return
        direction = tuple([(x - origin) / length for x, origin in zip(self.point, self.origin)])
        self.momentum += sum([new * old for new, old in zip(direction, self.direction)])
        self.direction, self.momentum = direction, max(self.momentum, -momentum_limit)
        if self.momentum > momentum_limit:
            self.step_length, self.momentum = min(longest_step, 2 * self.step_length), 0.0
