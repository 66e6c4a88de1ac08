"""One parameter: its scale, its grid and its move limit."""

import math
import sys
from decimal import Decimal

import numpy as np

from peaktrack.spec import Float, Int
from peaktrack_server.optimizers.plain_data import Array

_LARGEST_EXPONENT = math.log(sys.float_info.max)


class Axis:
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

    def nearest_nodes(self, units: Array) -> Array:
        """On the unit interval."""
        scaled = self._offset + units * self._span
        steps = np.round(((np.exp(scaled) if self.log else scaled) - self.low) / self.spacing)
        nodes = self.low + steps * self.spacing
        return np.clip(((np.log(nodes) if self.log else nodes) - self._offset) / self._span, 0, 1)

    def approach(self, target: float, lowest: float, highest: float) -> float:
        """The allowed number nearest the target within max_step of both lowest and highest."""
        floor, ceiling = highest - self.max_step, lowest + self.max_step
        # Rounding must not make a step look too long to a controller that checks it.
        while highest - floor > self.max_step:
            floor += math.ulp(max(abs(floor), abs(highest), self.max_step))
        while ceiling - lowest > self.max_step:
            ceiling -= math.ulp(max(abs(ceiling), abs(lowest), self.max_step))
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

    def _scaled(self, number: float) -> float:
        return math.log(number) if self.log else number

    def _index(self, number: float) -> int:
        return min(round((number - self.low) / self.spacing), self._last)

    def _node(self, index: int) -> float:
        return float(self._origin + index * self._pitch)
