"""Predicts where a plant with choices keeps its limits.

An outcome may differ wholly between choices, so each combination has `Limits` of its own, over the
numbers. Where a combination has no reading nearby, nothing can be predicted. It may then be tried
at numbers where the present combination, the last to keep the limits, is predicted to keep them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from peaktrack.spec import Constraint
from peaktrack_server.optimizers.base import HalfSpace, Observation, Point
from peaktrack_server.optimizers.layout import Combination, Layout
from peaktrack_server.optimizers.models.process.limits import Limits
from peaktrack_server.optimizers.plain_data import Array

# The combinations that keep their readings, and the breaches that are remembered.
_MODELS, _BREACHES = 16, 2000
# Sides of the cube: within this, a combination's own readings and breaches speak for a point.
_NEAR = 0.15
# Readings before a combination is tried again where it broke a limit. Each repeat doubles them.
_BAN = 500.0


@dataclass
class _Breach:
    combination: Combination
    numbers: Point
    at: float
    ban: float


@dataclass
class _Model:
    combination: Combination
    limits: Limits
    read_at: float


@dataclass
class ChoiceLimits:
    """It answers as `Limits` does, for whole points."""

    dimensions: int
    choices: tuple[tuple[int, int], ...]
    # Copied for each new combination.
    blank: Limits
    # The present combination is last.
    models: list[_Model] = field(default_factory=list)
    # Where a switch broke a limit.
    banned: list[_Breach] = field(default_factory=list)
    now: float = 0.0
    gap: float = 1.0

    @classmethod
    def unknown(
        cls,
        dimensions: int,
        bounds: Sequence[Constraint],
        contexts: int = 0,
        periodic: tuple[int, ...] = (),
        *,
        choices: tuple[tuple[int, int], ...],
    ) -> "ChoiceLimits":
        numeric = Layout(dimensions, choices).numeric
        angles = tuple(numeric.index(axis) for axis in periodic)
        return cls(dimensions, choices, Limits.unknown(len(numeric) or 1, bounds, contexts, angles))

    @property
    def has_readings(self) -> bool:
        return bool(self.models)

    def meet(self, context: Point) -> None:
        for limits in (self.blank, *(model.limits for model in self.models)):
            limits.meet(context)

    def pass_time(self, trials: float) -> None:
        self.gap = trials
        if self.models:
            self.models[-1].limits.pass_time(self.now - self.models[-1].read_at + trials)

    def learn(self, seen: Observation) -> None:
        if all(map(math.isnan, seen.excesses)):
            return
        self.now, self.gap = self.now + self.gap, 1.0
        combination, numbers = self._layout.combination(seen.point), self._numbers([seen.point])
        model, place = self._model(combination), tuple(numbers[0].tolist())
        is_present = not self.models or model is self.models[-1]
        self._note_breach(combination, place, seen.breaks_limit and not is_present)
        if model is None and seen.breaks_limit and not is_present:
            return
        model = model or _Model(combination, deepcopy(self.blank), self.now)
        if not is_present and model.limits.has_readings:
            model.limits.pass_time(self.now - model.read_at)
        model.limits.learn(replace(seen, set_point=place, point=place))
        model.read_at = self.now
        if is_present or not seen.breaks_limit:
            self.models = [*(known for known in self.models if known is not model), model][
                -_MODELS:
            ]

    def excess(self, points: Array, margin: float | None = None) -> Array:
        worst = np.full(len(points), -np.inf)
        for combination, rows, numbers in self._groups(points):
            if model := self._model(combination):
                worst[rows] = model.limits.excess(numbers, margin)
            worst[rows[self._is_banned(combination, numbers)]] = np.inf
        return worst

    def allows(self, points: Array) -> NDArray[np.bool_]:
        return np.asarray(self.breaches(points) == 0)

    def breaches(self, points: Array) -> Array:
        found = np.zeros(len(points))
        if not self.models:
            return found
        present = self.models[-1]
        for combination, rows, numbers in self._groups(points):
            model = self._model(combination)
            own = (model or present).limits.breaches(numbers)
            if model and model is not present:
                is_far = self._distances(model, numbers) > _NEAR
                own[is_far] = present.limits.breaches(numbers[is_far]) if is_far.any() else 0.0
            found[rows] = own + self._is_banned(combination, numbers)
        return found

    def vouches_for(self, point: Point) -> bool:
        """Whether the combination's own readings allow it, with no guess from another's."""
        combination, numbers = self._layout.combination(point), self._numbers([point])
        model = self._model(combination)
        if model is None or self._is_banned(combination, numbers)[0]:
            return False
        return bool(model.limits.allows(numbers)[0])

    def towards(
        self, target: Point, origin: Point | None, on_grid: Callable[[Point], Point] | None
    ) -> Point | None:
        """With the target's choices if it can be, and else with those that the way begins with."""
        if not self.models:
            return None
        layout, wanted = self._layout, self._layout.combination(target)
        former = self.models[-1].combination if origin is None else layout.combination(origin)
        for combination in dict.fromkeys((wanted, former)):
            model = self._model(combination)
            point = model and self._towards(model, target, origin, on_grid)
            if point and self.allows(np.array([point]))[0]:
                return point
        return None

    def way_inside(self) -> Point | None:
        if not (self.models and self._layout.numeric):
            return None
        present = self.models[-1]
        numbers = present.limits.way_inside()
        return numbers and self._layout.join(present.combination, numbers)

    def half_spaces(self, point: Point) -> list[HalfSpace]:
        layout = self._layout
        model = self._model(layout.combination(point))
        if model is None or not layout.numeric:
            return []
        found = []
        for normal, bound in model.limits.half_spaces(layout.numbers(point)):
            whole = np.zeros(self.dimensions)
            whole[layout.numeric] = normal
            found.append(HalfSpace(tuple(whole.tolist()), bound))
        return found

    def moved(self, move: Callable[[Point], Point]) -> "ChoiceLimits":
        """With every reading at another point."""
        layout, models = self._layout, []
        if not layout.numeric:
            return self

        def move_numbers(combination: Combination, numbers: Point) -> Point:
            return layout.numbers(move(layout.join(combination, numbers)))

        for model in self.models:
            window = model.limits.window
            points = window.points.copy()
            for row in points[:, : len(layout.numeric)]:
                row[:] = move_numbers(model.combination, tuple(row.tolist()))
            limits = replace(model.limits, window=replace(window, points=points))
            models.append(replace(model, limits=limits))
        banned = [replace(b, numbers=move_numbers(b.combination, b.numbers)) for b in self.banned]
        return replace(self, models=models, banned=banned)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.dimensions, self.choices)

    def _model(self, combination: Combination) -> _Model | None:
        return next((model for model in self.models if model.combination == combination), None)

    def _numbers(self, points: Array | list[Point]) -> Array:
        """With no numbers, all readings lie at one place on an axis that stands in for them."""
        numeric = self._layout.numeric
        return np.asarray(points)[:, numeric] if numeric else np.zeros((len(points), 1))

    def _groups(self, points: Array) -> Iterator[tuple[Combination, NDArray[np.intp], Array]]:
        settings = points[:, [axis for axis, _ in self.choices]]
        left = np.arange(len(points))
        while len(left):
            is_alike = (settings[left] == settings[left[0]]).all(axis=1)
            is_alike[0] = True
            rows, left = left[is_alike], left[~is_alike]
            yield self._layout.combination(points[rows[0]]), rows, self._numbers(points[rows])

    def _distances(self, model: _Model, numbers: Array) -> Array:
        return np.asarray(self._lengths(numbers[:, None] - model.limits.settings).min(axis=1))

    def _lengths(self, ways: Array) -> Array:
        """Angles go the short way."""
        ways[..., self.blank.periodic] -= ways[..., self.blank.periodic].round()
        return np.asarray(np.linalg.norm(ways, axis=-1))

    def _is_banned(self, combination: Combination, numbers: Array) -> NDArray[np.bool_]:
        is_banned = np.zeros(len(numbers), dtype=bool)
        for breach in self.banned:
            if breach.combination == combination and self.now < breach.at + breach.ban:
                is_banned |= self._lengths(numbers - breach.numbers) < _NEAR
        return is_banned

    def _note_breach(self, combination: Combination, place: Point, is_breach: bool) -> None:
        """A switch that broke a limit. The present combination has its own model to back off by."""
        earlier = [
            breach
            for breach in self.banned
            if breach.combination == combination
            and self._lengths(np.subtract(breach.numbers, place)) < _NEAR
        ]
        for breach in earlier:
            self.banned.remove(breach)
        if is_breach:
            ban = max((2 * breach.ban for breach in earlier), default=_BAN)
            self.banned = [*self.banned, _Breach(combination, place, self.now, ban)][-_BREACHES:]

    def _towards(
        self,
        model: _Model,
        target: Point,
        origin: Point | None,
        on_grid: Callable[[Point], Point] | None,
    ) -> Point | None:
        layout, combination = self._layout, model.combination
        if not layout.numeric:
            return layout.join(combination, ())

        def on_own_grid(numbers: Point) -> Point:
            return (
                layout.numbers(on_grid(layout.join(combination, numbers))) if on_grid else numbers
            )

        begin = origin and layout.numbers(origin)
        numbers = model.limits.towards(layout.numbers(target), begin, on_grid and on_own_grid)
        return numbers and layout.join(combination, numbers)
