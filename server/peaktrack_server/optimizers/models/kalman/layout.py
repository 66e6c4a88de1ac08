"""Where each quantity sits in the Kalman filter's state, and the linear maps that act on it."""

from functools import cache

import numpy as np

from peaktrack_server.optimizers.plain_data import Array

# The value at the centre; the share by which the present direction costs more than the curvature
# says; and the share of each move that the actuator has not made yet, without saying so.
LEVEL, MISFIT, LAG = 0, -2, -1


class Layout:
    """First the moving states: level, slope, and the drift of each per trial.

    Then the upper triangle of the curvature A, and then MISFIT and LAG.
    """

    def __init__(self, size: int) -> None:
        self._rows, self._columns = np.triu_indices(size)
        self.size, self.moving = size, 2 * size + 2
        self.slope, self.level_drift = slice(1, size + 1), size + 1
        self.slope_drift = slice(size + 2, self.moving)
        self.curvature = slice(self.moving, self.moving + len(self._rows))
        self.count = self.curvature.stop + 2
        self._places = np.arange(self.curvature.start, self.curvature.stop)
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
        """What the entries of A are multiplied by to give s'As / 2, for a step or for each row."""
        return self._weights * steps.take(self._rows, -1) * steps.take(self._columns, -1)

    def jacobian(self, step: Array) -> Array:
        """What the state is multiplied by to give the value a step away from the centre."""
        row = np.zeros(self.count)
        row[LEVEL], row[self.slope], row[self.curvature] = 1.0, step, -self.cost_terms(step)
        return row

    def transition(self, move: Array, lasting: float, trials: float = 1.0) -> Array:
        """Gives the moving states up to a trial later, at a moved centre.

        Only a share of the drift lasts a trial.
        """
        transition = self._drifting.copy()
        transition[self.level_drift :] *= lasting**trials
        if trials != 1:
            transition[: self.level_drift, self.level_drift :] *= trials
        transition[LEVEL, self.slope] = move
        transition[LEVEL, self.curvature] = -self.cost_terms(move)
        slope = transition[self.slope]
        slope[self._rows, self._places] = -move[self._columns]
        slope[self._columns, self._places] = -move[self._rows]
        return transition

    def shape_covariance(self, matrix: Array) -> Array:
        """The covariance of the entries, if A may be off by its own size in any direction."""
        by_row, by_column = matrix.take(self._rows, 0), matrix.take(self._columns, 0)
        straight = by_row.take(self._rows, 1) * by_column.take(self._columns, 1)
        crossed = by_row.take(self._columns, 1) * by_column.take(self._rows, 1)
        return np.asarray((straight + crossed) / 2)


@cache
def layout(size: int) -> Layout:
    return Layout(size)
