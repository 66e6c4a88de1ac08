"""Points on the unit cube."""

import random
from collections.abc import Iterable, Sequence
from math import dist, inf, sqrt

import numpy as np

from peaktrack_server.optimizers.base import Optimum, Point


def clip(coordinates: Iterable[float]) -> Point:
    """The nearest point of the cube."""
    return tuple([0.0 if x < 0.0 else 1.0 if x > 1.0 else x for x in coordinates])


def shifted(point: Point, axis: int, step: float) -> Point:
    """The point moved along one axis, no further than the wall."""
    moved = list(point)
    x = point[axis] + step
    moved[axis] = 0.0 if x < 0.0 else 1.0 if x > 1.0 else x
    return tuple(moved)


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
