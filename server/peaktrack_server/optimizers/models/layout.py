"""Where each quantity sits in a peak's state vector, and the linear maps that act on it."""

from functools import cache

import numpy as np

from peaktrack_server.optimizers.plain_data import Array

# The value at the centre; the share by which the present direction costs more than the curvature
# says; and the share of each move that the actuator has not made yet, without saying so.
LEVEL, MISFIT, LAG = 0, -2, -1


class Layout:
    """First the moving states: level, slope, and the drift of each per trial.

    Then the bends, which are the upper triangle of the curvature A, and then MISFIT and LAG.
    """

    def __init__(self, size: int) -> None:
        self._rows, self._columns = np.triu_indices(size)
        self.size, self.moving = size, 2 * size + 2
        self.slope, self.level_drift = slice(1, size + 1), size + 1
        self.slope_drift = slice(size + 2, self.moving)
        self.bends = slice(self.moving, self.moving + len(self._rows))
        self.count = self.bends.stop + 2
        self._bend_places = np.arange(self.bends.start, self.bends.stop)
        self._weights = np.where(self._rows == self._columns, 0.5, 1.0)
        self._drifting = np.eye(self.moving, self.count)
        self._drifting[: size + 1, size + 1 : self.moving] = np.eye(size + 1)

    def entries(self, matrix: Array) -> Array:
        return matrix[self._rows, self._columns]

    def matrix(self, entries: Array) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self._rows, self._columns] = matrix[self._columns, self._rows] = entries
        return matrix

    def cost_terms(self, steps: Array) -> Array:
        """What the bends are multiplied by to give s'As / 2, for a step or for each row."""
        return self._weights * steps.take(self._rows, -1) * steps.take(self._columns, -1)

    def terms(self, step: Array) -> Array:
        """What the state is multiplied by to give the value a step away from the centre."""
        terms = np.zeros(self.count)
        terms[LEVEL], terms[self.slope], terms[self.bends] = 1.0, step, -self.cost_terms(step)
        return terms

    def transition(self, move: Array, lasting: float) -> Array:
        """Gives the moving states a trial later, at a moved centre. Only a share of drift lasts."""
        transition = self._drifting.copy()
        transition[self.level_drift :] *= lasting
        transition[LEVEL, self.slope], transition[LEVEL, self.bends] = move, -self.cost_terms(move)
        slope = transition[self.slope]
        slope[self._rows, self._bend_places] = -move[self._columns]
        slope[self._columns, self._bend_places] = -move[self._rows]
        return transition

    def spread(self, matrix: Array) -> Array:
        """The bends' covariance if the curvature may be off by its own size in any direction."""
        by_row, by_column = matrix.take(self._rows, 0), matrix.take(self._columns, 0)
        straight = by_row.take(self._rows, 1) * by_column.take(self._columns, 1)
        crossed = by_row.take(self._columns, 1) * by_column.take(self._rows, 1)
        return np.asarray((straight + crossed) / 2)


@cache
def layout(size: int) -> Layout:
    return Layout(size)
