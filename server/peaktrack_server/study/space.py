"""Between the user's units and the optimizers' unit cube."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal

from peaktrack.errors import InvalidArgument
from peaktrack.records import Params
from peaktrack.spec import Float, Int
from peaktrack_server.optimizers.base import Domain, Point

# One number per parameter, constants included, in the user's units.
Setting = tuple[float, ...]


class Axis:
    """One parameter's scale, grid and move limit."""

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
        return self.snap(math.exp(min(scaled, 709.78)) if self.log else scaled)

    def encode(self, number: float) -> float:
        inside = min(max(number, self.low), self.high)
        return (self._scaled(inside) - self._offset) / self._span

    def snap(self, number: float) -> float:
        """The nearest allowed number."""
        inside = min(number, self.high) if number > self.low else self.low
        return self._node(self._index(inside)) if self.spacing else inside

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


class Space:
    """All parameters of a study. Constants are hidden from the optimizer."""

    def __init__(self, parameters: Mapping[str, Float | Int]) -> None:
        self.names = tuple(parameters)
        self.axes = [Axis(parameter) for parameter in parameters.values()]
        self.start: Setting = tuple(axis.start for axis in self.axes)
        self._free = [(index, axis) for index, axis in enumerate(self.axes) if axis.is_free]
        self.dimensions = len(self._free)
        self.limits_moves = any(axis.max_step < math.inf for axis in self.axes)
        self.has_any_start = any(p.start is not None for p in parameters.values())
        self.has_full_start = all(
            p.start is not None or p.low == p.high for p in parameters.values()
        )
        self.has_grid = any(axis.spacing for axis in self.axes)
        self._is_plain = all(a.is_free and not a.log and not a.spacing for a in self.axes)
        self._ranges = [(axis.low, axis.high - axis.low, axis.high) for axis in self.axes]

    def decode(self, point: Point) -> Setting:
        if self._is_plain:
            # The comparisons are written so that a NaN comes out as the lower bound.
            return tuple(
                [
                    (number if (number := low + unit * span) < high else high) if unit > 0 else low
                    for unit, (low, span, high) in zip(point, self._ranges)
                ]
            )
        setting = list(self.start)
        for unit, (index, axis) in zip(point, self._free):
            setting[index] = axis.decode(unit)
        return tuple(setting)

    def encode(self, setting: Sequence[float]) -> Point:
        return tuple([axis.encode(setting[index]) for index, axis in self._free])

    def snap(self, setting: Sequence[float]) -> Setting:
        return tuple([axis.snap(number) for axis, number in zip(self.axes, setting)])

    def is_on_grid(self, setting: Setting) -> bool:
        """Up to rounding."""
        pairs = zip(self.axes, setting)
        return all(abs(axis.snap(number) - number) <= axis.spacing / 1000 for axis, number in pairs)

    def params(self, setting: Setting) -> Params:
        return dict(zip(self.names, setting))

    def overlay(self, base: Setting, params: Params, field: str) -> Setting:
        """The base with some of its numbers replaced."""
        merged = self.params(base)
        for name, number in params.items():
            if name not in merged:
                raise InvalidArgument(f"{field}: {name[:80]!r} is not a parameter of this study")
            if not math.isfinite(number):
                raise InvalidArgument(f"{field}.{name}: {number} is not a finite number")
            merged[name] = number
        return tuple(merged.values())

    def parse(self, params: Params, field: str) -> Setting:
        """A whole setting that the caller chose, checked against the bounds."""
        setting = self.overlay(self.start, params, field)
        for name, axis, number in zip(self.names, self.axes, setting):
            if axis.is_free and name not in params:
                raise InvalidArgument(f"{field}: the parameter {name!r} is missing")
            if not axis.low <= number <= axis.bound:
                raise InvalidArgument(
                    f"{field}.{name}: {number} is outside [{axis.low}, {axis.bound}]"
                )
        return setting

    def carry_over(self, setting: Setting, former: "Space") -> Setting:
        return self.adopt(former.params(setting))

    def adopt(self, params: Params) -> Setting:
        """A setting of a former space, with new parameters at their start. It may be outside."""
        return tuple(params.get(name, axis.start) for name, axis in zip(self.names, self.axes))

    def contains(self, setting: Setting) -> bool:
        return all(axis.low <= setting[index] <= axis.high for index, axis in self._free)

    def domain(self, start: Setting, explore: float | None) -> Domain:
        return Domain(
            dimensions=self.dimensions,
            start=self.encode(start),
            reach=tuple(axis.unit_length(axis.max_step, start[i]) for i, axis in self._free),
            grain=tuple(axis.unit_length(axis.spacing, start[i]) for i, axis in self._free),
            explore=float(not self.has_full_start) if explore is None else explore,
        )
