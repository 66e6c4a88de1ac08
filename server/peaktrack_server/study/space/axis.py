"""One parameter: its scale, its grid and its move limit."""

import math
import sys
from decimal import Decimal

import numpy as np

from peaktrack.spec import Choice, Float, Int, Parameter
from peaktrack_server.optimizers.plain_data import Array

_LARGEST_EXPONENT = math.log(sys.float_info.max)


class Axis:
    """A number between bounds."""

    # What the numbers stand for, on an axis of choices.
    choices: tuple[str, ...] = ()
    # A whole turn, on an angle's axis.
    period = 0.0

    def __init__(self, parameter: Float | Int) -> None:
        self.low, self.high = float(parameter.low), float(parameter.high)
        # On a grid, `high` becomes the last node, which may lie below this.
        self.bound = self.high
        self.log = parameter.log
        self.max_step = math.inf if parameter.max_step is None else float(parameter.max_step)
        self.spacing = 1.0 if isinstance(parameter, Int) else parameter.resolution or 0.0
        if self.spacing:
            # In decimal, so that a grid of 0.1 gives 0.3 and not 0.30000000000000004.
            self._origin, self._pitch = Decimal(repr(self.low)), Decimal(repr(self.spacing))
            self._last = int((Decimal(repr(self.high)) - self._origin) / self._pitch)
            self.high = self._node(self._last)
        self._offset = self._scaled(self.low)
        self._span = self._scaled(self.high) - self._offset
        self.is_free = self._span > 0
        self.start = self.decode(0.5) if parameter.start is None else float(parameter.start)

    def decode(self, unit: float) -> float:
        scaled = self._offset + unit * self._span
        return self.snap(math.exp(min(scaled, _LARGEST_EXPONENT)) if self.log else scaled)

    def encode(self, number: float) -> float:
        inside = min(max(number, self.low), self.high)
        return (self._scaled(inside) - self._offset) / self._span

    def snap(self, number: float) -> float:
        """The nearest allowed number."""
        inside = min(number, self.high) if number > self.low else self.low
        return self._node(self._index(inside)) if self.spacing else inside

    def wrap(self, number: float) -> float:
        """The one number by which this place is known."""
        return number

    def nearest_turn(self, number: float, near: float) -> float:
        """Of the numbers that mean this place, the nearest to another."""
        return number

    def distance(self, one: float, other: float) -> float:
        return abs(self.nearest_turn(one, other) - other)

    def nearest_nodes(self, units: Array) -> Array:
        """On the unit interval."""
        steps = np.round((self.numbers(units) - self.low) / self.spacing)
        return self.units(self.low + steps * self.spacing)

    def numbers(self, units: Array) -> Array:
        """Many points of the unit interval in the user's units, whatever the grid."""
        scaled = self._offset + units * self._span
        return np.exp(scaled) if self.log else scaled

    def units(self, numbers: Array) -> Array:
        scaled = np.log(numbers) if self.log else numbers
        return np.clip((scaled - self._offset) / self._span, 0, 1)

    def stretch(self, number: float) -> float:
        """The user's units to one of the cube's, at this number."""
        return self._span * number if self.log else self._span

    def approach(self, target: float, lowest: float, highest: float) -> float:
        """The allowed number nearest the target within max_step of both lowest and highest."""
        floor, ceiling = self._window(lowest, highest)
        if floor <= target <= ceiling:
            return target  # Snapping could move a start that is on its grid only up to rounding.
        number = self.snap(min(max(target, floor), ceiling))
        if self.spacing:
            # A grid step as long as max_step may differ from it by the rounding of the nodes.
            slack = 4 * math.ulp(max(abs(self.low), abs(self.high)))
            if number > ceiling + slack:
                return self._node(max(self._index(number) - 1, 0))
            if number < floor - slack:
                return self._node(min(self._index(number) + 1, self._last))
        return number

    def unit_length(self, length: float, around: float) -> float:
        """A length in the user's units, going up from a number, as a share of the side."""
        return min(1.0, (math.log1p(length / around) if self.log else length) / self._span)

    def _window(self, lowest: float, highest: float) -> tuple[float, float]:
        floor, ceiling = highest - self.max_step, lowest + self.max_step
        # Rounding must not make a step look too long to a controller that checks it.
        while highest - floor > self.max_step:
            floor += math.ulp(max(abs(floor), abs(highest), self.max_step))
        while ceiling - lowest > self.max_step:
            ceiling -= math.ulp(max(abs(ceiling), abs(lowest), self.max_step))
        return floor, ceiling

    def _scaled(self, number: float) -> float:
        return math.log(number) if self.log else number

    def _index(self, number: float) -> int:
        return min(round((number - self.low) / self.spacing), self._last)

    def _node(self, index: int) -> float:
        return float(self._origin + index * self._pitch)


class AngleAxis(Axis):
    """A number on a circle. Its settings lie in [low, high), and any other turn means the same."""

    def __init__(self, parameter: Float) -> None:
        self.period = parameter.high - parameter.low
        self._nodes = round(self.period / parameter.resolution) if parameter.resolution else 0
        super().__init__(parameter)
        self.high, self._span = self.bound, self.period
        self.is_free = self._nodes != 1
        self.start = self.decode(0.5) if parameter.start is None else self.wrap(parameter.start)

    def decode(self, unit: float) -> float:
        return self.snap(self.low + unit % 1.0 * self.period)

    def encode(self, number: float) -> float:
        return (self.wrap(number) - self.low) / self.period % 1.0

    def snap(self, number: float) -> float:
        number = self.wrap(number)
        return self._node(self._index(number)) if self.spacing else number

    def wrap(self, number: float) -> float:
        if not self.low <= number < self.bound:
            number = self.low + (number - self.low) % self.period
        # Rounding can give a whole turn. A NaN comes out as low too.
        return float(number) if number < self.bound else self.low

    def nearest_turn(self, number: float, near: float) -> float:
        return number + self.period * round((near - number) / self.period)

    def nearest_nodes(self, units: Array) -> Array:
        return np.round(units * self._nodes) / self._nodes

    def approach(self, target: float, lowest: float, highest: float) -> float:
        """The short way round. Lowest and highest are on one turn, which may cross the seam."""
        if self.max_step >= self.period / 2:
            return target
        floor, ceiling = self._window(lowest, highest)
        turned = self.nearest_turn(target, lowest + (highest - lowest) / 2)
        slack = 8 * math.ulp(max(abs(self.low), abs(self.bound)) + self.period)
        if self.spacing:
            if floor - slack <= turned <= ceiling + slack:
                return target
            first = math.ceil((floor - slack - self.low) / self.spacing)
            last = math.floor((ceiling + slack - self.low) / self.spacing)
            return self._node((first if turned < floor else last) % self._nodes)
        # Across the seam, whoever checks the step adds a turn, and rounds in doing so.
        floor += slack * (floor < self.low or highest >= self.bound)
        ceiling -= slack * (ceiling >= self.bound or lowest < self.low)
        return target if floor <= turned <= ceiling else self.wrap(min(max(turned, floor), ceiling))

    def _index(self, number: float) -> int:
        return round((number - self.low) / self.spacing) % self._nodes


class ChoiceAxis(Axis):
    """The index of a text. Each has an equal share of the unit interval, and is one move away."""

    def __init__(self, parameter: Choice) -> None:
        self.choices = parameter.choices
        self.indices = {choice: float(index) for index, choice in enumerate(self.choices)}
        start = 0 if parameter.start is None else self.choices.index(parameter.start)
        super().__init__(Int(0, len(self.choices) - 1, start=start))

    def decode(self, unit: float) -> float:
        return float(min(int(min(unit, 1) * len(self.choices)), self.high)) if unit > 0 else 0.0

    def encode(self, number: float) -> float:
        return (self.snap(number) + 0.5) / len(self.choices)

    def nearest_nodes(self, units: Array) -> Array:
        count = len(self.choices)
        indices: Array = np.clip(np.floor(units * count), 0, count - 1)
        return (indices + 0.5) / count

    def unit_length(self, length: float, around: float) -> float:
        return min(1.0, length / len(self.choices))


def axis_of(parameter: Parameter) -> Axis:
    if isinstance(parameter, Choice):
        return ChoiceAxis(parameter)
    if isinstance(parameter, Float) and parameter.periodic:
        return AngleAxis(parameter)
    return Axis(parameter)
