"""The linear limits on the unit cube, for an optimizer that keeps within them by itself."""

from collections.abc import Sequence

import numpy as np

from peaktrack_server.optimizers.base import HalfSpace, Point
from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.space.axis import Axis
from peaktrack_server.study.space.linear.programs import Mask
from peaktrack_server.study.space.linear.subspace import Subspace

_MOST_PLANES = 32


class CubeLimits:
    def __init__(self, subspace: Subspace, free: Sequence[tuple[int, Axis]]) -> None:
        """`free` has each axis of the cube, and its place in a setting."""
        self._subspace = subspace
        self._axes = [(i, axis) for i, (index, axis) in enumerate(free) if index in subspace.free]

    def half_spaces(self, point: Point) -> list[HalfSpace]:
        """The nearest ones. A log scale bends them, and then they are the tangents at the point."""
        matrix, bounds = self._subspace.matrix, self._subspace.bounds
        if not len(bounds):
            return []
        here = np.array(point)
        columns = [column for column, _ in self._axes]
        here[columns] = here[columns].clip(0, 1)
        numbers = self._numbers(here[None])[0]
        normals = np.zeros((len(bounds), len(point)))
        normals[:, columns] = matrix * [a.stretch(x) for (_, a), x in zip(self._axes, numbers)]
        lengths = np.linalg.norm(normals, axis=1)
        normals, room = normals / lengths[:, None], (bounds - matrix @ numbers) / lengths
        return [
            HalfSpace(tuple(normals[row].tolist()), float(normals[row] @ here + room[row]))
            for row in room.argsort(kind="stable")[:_MOST_PLANES]
        ]

    def pulled_inside(self, points: Array) -> Array:
        if not len(self._subspace.bounds):
            return points
        before = self._numbers(points)
        after, points = self._subspace.pulled_inside(before), points.copy()
        is_moved = (after != before).any(axis=1)
        for numbers, (column, axis) in zip(after[is_moved].T, self._axes):
            points[is_moved, column] = axis.units(numbers)
        return points

    def are_settable(self, points: Array) -> Mask:
        return self._subspace.are_settable(self._numbers(points))

    def _numbers(self, points: Array) -> Array:
        numbers = [axis.numbers(points[:, column]) for column, axis in self._axes]
        return np.array(numbers).reshape(len(numbers), len(points)).T
