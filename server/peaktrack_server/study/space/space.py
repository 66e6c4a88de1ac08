"""Between the user's units and the optimizers' unit cube."""

import math
from collections.abc import Mapping, Sequence

from peaktrack.errors import InvalidArgument
from peaktrack.records import Params
from peaktrack.spec import Linear, Parameter
from peaktrack_server.optimizers.base import Domain, Point
from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.space.axis import Axis

# One number per parameter, constants included, in the user's units.
Setting = tuple[float, ...]


class Space:
    """All parameters of a study. Constants are hidden from the optimizer."""

    def __init__(self, parameters: Mapping[str, Parameter], linear: Sequence[Linear] = ()) -> None:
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

    def on_grid(self, point: Point) -> Point:
        """The point that is really set when this one is asked for."""
        return self.encode(self.decode(point)) if self.has_grid else point

    def on_grids(self, points: Array) -> Array:
        """The same for many points, one to a row, up to rounding."""
        if self.has_grid:
            points = points.copy()
            for column, (_, axis) in enumerate(self._free):
                if axis.spacing:
                    points[:, column] = axis.nearest_nodes(points[:, column])
        return points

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

    def require_reachable(self, place: Setting, field: str, who: str, advice: str) -> None:
        """Refuse a place from which the bounds are more than one step away."""
        for name, axis, here in zip(self.names, self.axes, place):
            if abs(axis.snap(here) - here) > axis.max_step:
                raise InvalidArgument(
                    f"{field}.{name}: {who} stands at {here}, more than max_step outside the "
                    f"bounds; {advice}"
                )

    def domain(self, start: Setting, explore: float) -> Domain:
        return Domain(
            dimensions=self.dimensions,
            start=self.encode(start),
            reach=tuple(axis.unit_length(axis.max_step, start[i]) for i, axis in self._free),
            grain=tuple(axis.unit_length(axis.spacing, start[i]) for i, axis in self._free),
            explore=explore,
        )
