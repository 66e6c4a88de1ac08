"""Between the user's units and the optimizers' unit cube."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from peaktrack.errors import InvalidArgument
from peaktrack.records import Params
from peaktrack.spec import Choice, Linear, Parameter
from peaktrack_server.optimizers.base import Domain, Point
from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.space.axis import ChoiceAxis, axis_of

# One number per parameter, constants included, in the user's units. A choice is its index.
Setting = tuple[float, ...]


class Space:
    """All parameters of a study. Constants are hidden from the optimizer."""

    def __init__(self, parameters: Mapping[str, Parameter], linear: Sequence[Linear] = ()) -> None:
        self.names = tuple(parameters)
        self.axes = [axis_of(parameter) for parameter in parameters.values()]
        self.axis_named = dict(zip(self.names, self.axes))
        self.start: Setting = tuple(axis.start for axis in self.axes)
        self._free = [(index, axis) for index, axis in enumerate(self.axes) if axis.is_free]
        self.dimensions = len(self._free)
        self.limits_moves = any(axis.max_step < math.inf for axis in self.axes)
        self.has_any_start = any(p.start is not None for p in parameters.values())
        self.has_full_start = all(
            p.start is not None or _is_constant(p) for p in parameters.values()
        )
        self.has_linear = bool(linear)
        self.has_angles = any(axis.period for axis in self.axes)
        self._choices = [(name, a.choices) for name, a in self.axis_named.items() if a.choices]
        # The cube's periodic axes, and the point whose turn `encode` gives.
        self._periodic = tuple(i for i, (_, axis) in enumerate(self._free) if axis.period)
        self._facing: Point | None = None
        self.has_grid = any(axis.spacing for axis in self.axes)
        self._is_plain = all(a.is_free and not (a.log or a.spacing or a.period) for a in self.axes)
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
        point = tuple([axis.encode(setting[index]) for index, axis in self._free])
        return point if self._facing is None else self.nearest_turn(point, self._facing)

    def face(self, point: Point) -> None:
        """From now on, give each angle on the turn that is nearest to this point."""
        if self._periodic:
            self._facing = point

    def nearest_turn(self, point: Point, near: Point) -> Point:
        """The same place, with whole turns added to bring it nearest to another point."""
        if not self._periodic:
            return point
        turned = list(point)
        for column in self._periodic:
            turned[column] += round(near[column] - point[column])
        return tuple(turned)

    def distance(self, one: Point, other: Point) -> float:
        """On the cube, the short way round."""
        return math.dist(self.nearest_turn(one, other), other)

    def snap(self, setting: Sequence[float]) -> Setting:
        return tuple([axis.snap(number) for axis, number in zip(self.axes, setting)])

    def on_grid(self, point: Point) -> Point:
        """The point that is really set when this one is asked for."""
        return self.encode(self.decode(point)) if self.has_grid or self._periodic else point

    def on_grids(self, points: Array) -> Array:
        """The same for many points, one to a row, up to rounding."""
        if self.has_grid or self._periodic:
            points = points.copy()
            for column, (_, axis) in enumerate(self._free):
                if axis.spacing:
                    points[:, column] = axis.nearest_nodes(points[:, column])
                if axis.period and self._facing is None:
                    points[:, column] %= 1.0
                elif axis.period and self._facing:
                    points[:, column] += np.round(self._facing[column] - points[:, column])
        return points

    def is_on_grid(self, setting: Setting) -> bool:
        """Up to rounding."""
        pairs = zip(self.axes, setting)
        return all(axis.distance(axis.snap(x), x) <= axis.spacing / 1000 for axis, x in pairs)

    def params(self, setting: Setting) -> Params:
        params: Params = dict(zip(self.names, setting))
        for name, choices in self._choices:
            params[name] = choices[int(params[name])]
        return params

    def numbers(self, params: Params) -> dict[str, float]:
        """Without the choices."""
        return {name: given for name, given in params.items() if not isinstance(given, str)}

    def setting(self, params: Params) -> Setting:
        """Of params that name every parameter. It may be outside."""
        return tuple([self._number(name, params[name], "params") for name in self.names])

    def overlay(self, base: Setting, params: Params, field: str) -> Setting:
        """The base with some of its numbers replaced."""
        merged = dict(zip(self.names, base))
        for name, given in params.items():
            if name not in merged:
                raise InvalidArgument(f"{field}: {name[:80]!r} is not a parameter of this study")
            merged[name] = self._number(name, given, field)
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
        """A setting of a former space. It may be outside.

        New parameters are at their start, and so is one whose choice is no longer offered.
        """
        setting = []
        for name, axis in self.axis_named.items():
            given = params.get(name)
            if isinstance(axis, ChoiceAxis):
                is_offered = isinstance(given, str) and given in axis.indices
                setting.append(axis.indices[str(given)] if is_offered else axis.start)
            else:
                setting.append(axis.start if isinstance(given, str | None) else axis.wrap(given))
        return tuple(setting)

    def contains(self, setting: Setting) -> bool:
        return all(axis.low <= setting[index] <= axis.high for index, axis in self._free)

    def require_reachable(self, place: Setting, field: str, who: str, advice: str) -> None:
        """Refuse a place from which the bounds are more than one step away."""
        for name, axis, here in zip(self.names, self.axes, place):
            if axis.distance(axis.snap(here), here) > axis.max_step:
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
            periodic=self._periodic,
            choices=tuple((i, len(a.choices)) for i, (_, a) in enumerate(self._free) if a.choices),
        )

    def _number(self, name: str, given: float | str, field: str) -> float:
        axis = self.axis_named[name]
        if isinstance(axis, ChoiceAxis):
            if isinstance(given, str) and given in axis.indices:
                return axis.indices[given]
            what = f"{given!r:.80}" if isinstance(given, str) else f"the number {given}"
            offered = ", ".join(map(repr, axis.choices))
            offered = offered if len(offered) <= 200 else f"{offered[:200]}..."
            raise InvalidArgument(f"{field}.{name}: {what} is not one of the choices {offered}")
        if isinstance(given, str):
            raise InvalidArgument(f"{field}.{name}: it takes a number, not the text {given!r:.80}")
        if not math.isfinite(given):
            raise InvalidArgument(f"{field}.{name}: {given} is not a finite number")
        return axis.wrap(given)


def _is_constant(parameter: Parameter) -> bool:
    if isinstance(parameter, Choice):
        return len(parameter.choices) == 1
    return parameter.low == parameter.high
