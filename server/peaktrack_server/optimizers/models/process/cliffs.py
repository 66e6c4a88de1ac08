"""Keeps trials back from where a limit broke without warning.

A process says nothing useful about a step. So each such reading raises a plane between itself and
the nearest readings that kept the limits, and no trial goes beyond that plane for a while.
"""

from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.base import HalfSpace
from peaktrack_server.optimizers.plain_data import Array

# Good readings that show on which side the cliff lies.
_NEIGHBOURS = 12
# The share of the way from the last good reading to the bad one that may still be tried.
_ADVANCE = 0.15
# Sides of the cube. The last good reading may lie on the very edge.
_RETREAT = 0.01
# Readings after which the cliff may have moved. Finding out costs a trial or two over the limit.
_MEMORY = 250


@dataclass
class Cliffs:
    # Each with the time at which it was raised.
    planes: list[tuple[HalfSpace, float]] = field(default_factory=list)

    def add(self, bad: Array, good: Array, now: float) -> None:
        near = good[np.linalg.norm(good - bad, axis=1).argsort()[:_NEIGHBOURS]]
        way = bad - near.mean(axis=0) if len(near) else 0 * bad
        if not way.any():
            return
        normal = way / np.linalg.norm(way)
        edge = float((near @ normal).max())
        # A bad reading among good ones is no cliff.
        if (gap := float(bad @ normal) - edge) > 0:
            bound = edge + _ADVANCE * gap - _RETREAT
            self.planes.append((HalfSpace(tuple(normal.tolist()), bound), now))

    def age(self, now: float) -> None:
        self.planes = [(plane, raised) for plane, raised in self.planes if now - raised < _MEMORY]

    def beyond(self, points: Array) -> Array:
        """How far each point is beyond the planes; 0 if it is not."""
        furthest = np.zeros(len(points))
        for (normal, bound), _ in self.planes:
            furthest = np.maximum(furthest, points @ normal - bound)
        return furthest
