"""How far a peak falls with the distance from its top, as measured, with no formula behind it."""

from bisect import bisect
from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.plain_data import Array

_MOST_KNOTS = 12
_FAR = 100.0


@dataclass(slots=True)
class Profile:
    """Straight between its knots and beyond the last. Where they disagree the higher one holds."""

    distances: list[float] = field(default_factory=list)
    drops: list[float] = field(default_factory=list)

    def add(self, distance: float, drop: float) -> None:
        index = bisect(self.distances, distance)
        is_under = index < len(self.drops) and self.drops[index] <= drop
        if is_under or not (distance > 0 and drop > 0) or distance in self.distances:
            return
        first = min(index, bisect(self.drops, drop * (1 - 1e-12)))
        self.distances[first:index], self.drops[first:index] = [distance], [drop]
        if len(self.drops) > _MOST_KNOTS:
            del self.distances[_MOST_KNOTS // 2], self.drops[_MOST_KNOTS // 2]

    def drop_at(self, distances: Array) -> Array:
        """It must have a knot."""
        far = self.drops[-1] / self.distances[-1] * _FAR
        knots = [0.0, *self.distances, _FAR], [0.0, *self.drops, far]
        return np.asarray(np.interp(distances, *knots))
