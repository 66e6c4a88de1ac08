"""What a study believes of the plant around its recommendation, one parameter at a time."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.space.axis import Axis
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.study import Study

# In ranges, to either side. A model that follows one peak knows nothing further out.
_HALF_WIDTH = 0.2
_POINTS = 41


class Slice(NamedTuple):
    """In the user's units. The other parameters stay at the recommendation.

    An angle's settings ascend, so they may pass its bounds. A mean is NaN where nothing is known.
    """

    name: str
    settings: list[float | str]
    means: list[float] | None
    deviations: list[float] | None
    is_unsafe: list[bool]


def slices(study: Study, names: Sequence[str]) -> list[Slice]:
    centre = study.recommended_setting()
    return [_slice(study, name, centre) for name in names]


def _slice(study: Study, name: str, centre: Setting) -> Slice:
    space, tracker = study.space, study.tracker
    index = space.names.index(name)
    axis = space.axes[index]
    numbers = _around(axis, centre[index])
    settings = [(*centre[:index], number, *centre[index + 1 :]) for number in numbers]
    # Where a linear equality ties parameters, those that depend on this one move with it.
    points = np.array([space.encode(setting) for setting in settings])
    is_unsafe = np.zeros(len(points), bool)
    if space.region:
        pairs = zip(points, numbers)
        reached = [(space.decode(tuple(point))[index], number) for point, number in pairs]
        is_unsafe |= [axis.distance(*pair) > 1e-6 * (axis.high - axis.low) for pair in reached]
    if limits := tracker.gate.limits:
        is_unsafe |= ~limits.allows(points)
    shown: list[float | str] = [
        axis.choices[int(number)] if axis.choices else axis.nearest_turn(number, centre[index])
        for number in numbers
    ]
    belief = _belief(study, points)
    if belief is None or np.isnan(belief[0]).all():
        return Slice(name, shown, None, None, is_unsafe.tolist())
    means, deviations = (tracker.sign * belief[0]).tolist(), belief[1].tolist()
    return Slice(name, shown, means, deviations, is_unsafe.tolist())


def _around(axis: Axis, number: float) -> list[float]:
    if not axis.is_free:
        return [number]
    if axis.choices:
        return sorted({number, *map(float, range(min(len(axis.choices), _POINTS)))})
    width = (
        max(_HALF_WIDTH, axis.unit_length(axis.spacing, number)) if axis.spacing else _HALF_WIDTH
    )
    units = axis.encode(number) + np.linspace(-width, width, _POINTS)
    if axis.period:
        units = np.clip(units, axis.encode(number) - 0.49, axis.encode(number) + 0.49)
    return list(dict.fromkeys(axis.decode(unit) for unit in units.tolist()))


def _belief(study: Study, points: Array) -> tuple[Array, Array] | None:
    """Not through the guard: a look must never stop an optimizer."""
    optimizer = study.tracker.guard.optimizer
    with suppress(Exception):
        return optimizer.belief(points) if optimizer else None
    return None
