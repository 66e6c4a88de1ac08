"""Points on the unit cube."""

from collections.abc import Iterable, Sequence
from math import dist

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
