"""The ways that one parameter may go: its bounds, its grid and its max_step."""

import math
from collections.abc import Callable, Sequence

from peaktrack.drive.plan import Knob
from peaktrack.drive.signals import Value
from peaktrack.errors import InvalidArgument
from peaktrack.spec import Choice, Float, Int

# The usual tolerance is the least of these shares of the range, of max_step and of the grid.
_OF_RANGE, _OF_STEP = 0.005, 0.25
# The shares by which a step is shortened, in turn, until it is allowed as the channel rounds it.
_SHORTENINGS = (0.0, *(2.0**-n for n in range(40, 0, -2)), 0.5)


class Travel:
    """A choice has no distances: any other is one step away."""

    def __init__(self, knob: Knob, stored: Callable[[float], float]) -> None:
        self._stored, self._parameter = stored, knob.parameter
        self.max_step, self.grid, self.tolerance, self._period = math.inf, 0.0, 0.0, 0.0
        if isinstance(given := knob.parameter, Choice):
            return
        self._low, self._high = given.low, given.high
        self.max_step = given.max_step or math.inf
        self.grid = 1.0 if isinstance(given, Int) else given.resolution or 0.0
        if isinstance(given, Float) and given.periodic:
            self._period = given.high - given.low
        least_step = min(self.max_step, self.grid or math.inf)
        usual = min(_OF_RANGE * (given.high - given.low), _OF_STEP * least_step)
        self.tolerance = usual if knob.tolerance is None else knob.tolerance

    def allows(self, value: Value) -> bool:
        if isinstance(self._parameter, Choice):
            return value in self._parameter.choices
        return not isinstance(value, str) and self._low <= value <= self._high

    def clipped(self, value: Value) -> Value:
        if isinstance(value, str):
            return value
        if self._period:
            return value if self.allows(value) else self._low + (value - self._low) % self._period
        return min(max(value, self._low), self._high)

    def distance(self, one: Value, other: Value) -> float:
        if isinstance(one, str) or isinstance(other, str):
            return float(one != other)
        return abs(self._way(one, other))

    def is_same(self, one: Value, other: Value) -> bool:
        """But for the rounding of a 32-bit float."""
        if isinstance(one, str) or isinstance(other, str):
            return one == other
        return self.distance(one, other) <= min(2e-7 * abs(one), self.tolerance)

    def is_near(self, one: Value, other: Value) -> bool:
        return self.distance(one, other) <= self.tolerance

    def is_progress(self, here: Value, step: Value, share: float) -> bool:
        """Following the noise of a jammed read-back is none."""
        least = min(self.tolerance, _OF_STEP * self.max_step) if share < 1 else 0.0
        return not self.is_same(here, step) and self.distance(here, step) > least

    def reach(self, places: Sequence[Value], target: Value) -> float:
        """The share of the way from the first place that is within max_step of them all."""
        here = places[0]
        if isinstance(here, str) or isinstance(target, str) or not (way := self._way(here, target)):
            return 1.0
        behind = min(math.copysign(1, way) * self._way(here, float(place)) for place in places)
        return min(max((self.max_step + behind) / abs(way), 0.0), 1.0)

    def step(self, places: Sequence[Value], target: Value, share: float) -> Value | None:
        """What to write to go that share of the way. None if no such write is allowed."""
        here = places[0]
        if isinstance(here, str) or isinstance(target, str):
            return target if self.allows(target) else None
        way = self._way(here, target)
        # A bound that the channel rounds outwards is met from inside, wherever the way comes from.
        inwards = math.copysign(self.tolerance, (self._low + self._high) / 2 - target)
        for less in _SHORTENINGS:
            wanted = self._along(here, way, share * (1 - less), target)
            for number in (wanted, wanted + less * inwards):
                try:
                    number = self._stored(float(self.clipped(number)))
                except InvalidArgument:
                    continue
                if self.allows(number) and all(self._is_in_reach(number, p) for p in places):
                    return number
        return None

    def _along(self, here: float, way: float, share: float, target: float) -> float:
        if share == 1:
            return target
        if not self.grid:
            return here + share * way
        nodes = (here + share * way - self._low) / self.grid
        # Rounded back towards where it is, unless it lies on a node but for a rounding error.
        whole = math.floor(nodes + 1e-4) if way > 0 else math.ceil(nodes - 1e-4)
        return self._low + whole * self.grid

    def _is_in_reach(self, number: float, place: Value) -> bool:
        # A grid's step cannot be shortened, so it may be longer by its nodes' rounding errors.
        slack = 2e-7 * max(abs(number), self.grid) if self.grid else 0.0
        return self.distance(number, place) <= self.max_step + min(slack, 1e-4 * self.grid)

    def _way(self, origin: float, target: float) -> float:
        way = target - origin
        return math.remainder(way, self._period) if self._period else way
