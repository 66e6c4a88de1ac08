"""The bounded set of readings that a Gaussian process rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peaktrack_server.optimizers.plain_data import Array

# Readings. A fit's time grows with the cube of this.
SIZE = 80


@dataclass
class Window:
    """One row to a reading, oldest first."""

    points: Array
    times: Array
    readings: Array

    @classmethod
    def empty(cls, dimensions: int, columns: int) -> "Window":
        return cls(np.zeros((0, dimensions)), np.zeros(0), np.zeros((0, columns)))

    def add(
        self, point: Sequence[float], time: float, readings: Sequence[float], newest: int = SIZE
    ) -> None:
        """The `newest` readings always stay. Older ones stay as long as they are of use."""
        self.points = np.concatenate([self.points, [point]])
        self.times = np.concatenate([self.times, [time]])
        self.readings = np.concatenate([self.readings, [readings]])
        if len(self.times) > SIZE:
            older = SIZE - newest
            self.keep(np.arange(SIZE + 1) != self._least_useful(older) if older else slice(1, None))

    def keep(self, rows: NDArray[np.bool_] | slice) -> None:
        self.points, self.times = self.points[rows], self.times[rows]
        self.readings = self.readings[rows]

    def inputs(self) -> Array:
        return np.column_stack([self.points, self.times])

    def distances(self, points: Array, weights: Array | float = 1.0) -> Array:
        """From each of these points to each reading, with each axis stretched by its weight."""
        these, known = (
            weights * (points - self.points[-1]),
            weights * (self.points - self.points[-1]),
        )
        squares = (these * these).sum(axis=1)[:, None] + (known * known).sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(squares - 2 * these @ known.T, 0.0)))

    def _least_useful(self, older: int) -> int:
        """An old reading stays for longer the further it is from every newer one."""
        distances = self.distances(self.points[:older])
        distances[np.tril_indices(older)] = np.inf
        ages = self.times[-1] - self.times[:older]
        return int((distances.min(axis=1) / (1 + ages) ** 2).argmin())
