"""Points on the unit cube."""

import random
from collections.abc import Iterable, Sequence
from functools import cache
from math import dist, inf, sqrt

import numpy as np

from peaktrack_server.optimizers.base import Optimum, Point
from peaktrack_server.optimizers.plain_data import Array

# In turns. It is finite so that a wall that is never met can still be computed with.
_ENDLESS = 1e12


def clip(coordinates: Iterable[float]) -> Point:
    """The nearest point of the cube."""
    return tuple([0.0 if x < 0.0 else 1.0 if x > 1.0 else x for x in coordinates])


def shifted(point: Point, axis: int, step: float) -> Point:
    """The point moved along one axis, no further than the wall."""
    moved = list(point)
    x = point[axis] + step
    moved[axis] = 0.0 if x < 0.0 else 1.0 if x > 1.0 else x
    return tuple(moved)


def nearest_turn(points: Array, near: Point | Array, periodic: Sequence[int]) -> Array:
    """A point, or each row, moved by whole turns on those axes to within half a turn of `near`."""
    axes, turned = list(periodic), points.astype(float)
    turned[..., axes] += np.round((np.asarray(near) - points)[..., axes])
    return turned


def wrapped(point: Point, periodic: Sequence[int]) -> Point:
    """The same place in the cube."""
    return tuple([x % 1.0 if axis in periodic else x for axis, x in enumerate(point)])


def confined(coordinates: Sequence[float], periodic: Sequence[int]) -> Point:
    """Round the seam of an angle, and no further than the wall on any other axis."""
    return clip(wrapped(tuple(coordinates), periodic) if periodic else coordinates)


@cache
def walls(dimensions: int, periodic: tuple[int, ...]) -> tuple[Array, Array]:
    """The lowest and the highest point, for a search that goes on from turn to turn."""
    room = np.isin(np.arange(dimensions), periodic) * _ENDLESS
    return -room + 0.0, 1.0 + room


def is_near(point: Point, optima: Iterable[Optimum], radius: float) -> bool:
    for optimum in optima:  # noqa: SIM110 (a generator costs too much on this path)
        if dist(point, optimum[0]) < radius:
            return True
    return False


def nearest(point: Point, optima: Sequence[Optimum]) -> int:
    """The index of the optimum closest to the point."""
    distances = [dist(point, optimum[0]) for optimum in optima]
    return distances.index(min(distances))


def emptiest_spot(
    rng: random.Random, dimensions: int, known: Sequence[Point], candidates: int
) -> tuple[Point, float]:
    """Of some random points the one furthest from all known ones, and that distance."""
    points = np.random.default_rng(rng.getrandbits(64)).random((candidates, dimensions))
    if not known:
        return tuple(points[0].tolist()), inf
    others = np.array(known)
    squares = ((others * others).sum(axis=1) - 2 * points @ others.T).min(axis=1)
    squares += (points * points).sum(axis=1)
    index = int(squares.argmax())
    return tuple(points[index].tolist()), sqrt(max(0.0, squares[index]))
