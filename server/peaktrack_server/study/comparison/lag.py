"""How long readings take to answer a move, and what a comparison's own moves show of that."""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.models.kalman.actuator import MOST_LAG
from peaktrack_server.optimizers.models.response import DEAD_TIMES
from peaktrack_server.optimizers.plain_data import Array

# A reading counts once no more than this share of a move is still to come.
_SETTLED = 0.01
_SHARES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
# The log odds against a dead time or a lag that nothing else has shown.
_ODDS = 2.5
# Readings that a fit must have to spare.
_SPARE = 4
# Relative to the readings: a smaller misfit is rounding.
_EXACT = 1e-9


class Step(NamedTuple):
    """Any trial of a comparison, travel included."""

    trial_id: int
    worker: str
    # Of its set-point: 0 at the recommendation, 1 at the start.
    place: float
    value: float | None
    context: tuple[float, ...]


@dataclass
class Lag:
    dead_time: int = 0
    # Of a move, what a sensor or an actuator leaves to do at each trial.
    share: float = 0.0
    # Sums over read-backs: of shortfall times way, and of the way squared.
    shortfalls: float = 0.0
    ways: float = 0.0

    def settling(self) -> int:
        """How many readings after a move do not count."""
        share = self._slowest()
        if share <= _SETTLED:
            return self.dead_time
        return self.dead_time + math.ceil(math.log(_SETTLED) / math.log(share)) - 1

    def left_at(self, age: int) -> float:
        """The share of a move that a settled reading of that age has yet to show."""
        return self._slowest() ** (age - self.dead_time + 1)

    def read_back(self, way: float, shortfall: float) -> None:
        self.shortfalls += way * shortfall
        self.ways += way * way

    def learn(self, steps: list[Step]) -> None:
        """Allow for more lag if that explains one worker's readings clearly better.

        The value is a polynomial in the place, on a level that drifts. A wrong finding only costs
        trials.
        """
        values = np.array([math.nan if step.value is None else step.value for step in steps])
        rows = np.isfinite(values)
        if rows.sum() < 2 * _SPARE:
            return
        values = standardized(values[rows])
        places, time = np.array([step.place for step in steps]), np.linspace(-1, 1, len(steps))
        context = standardized(np.array([step.context for step in steps]))
        level = np.column_stack([np.vander(time, 3), context])
        powers, costs = np.arange(1, 5), {}
        shapes = [(0.0, places[:, None] ** powers)]
        for share in _SHARES:
            shapes.append((share, _lagged(places[:, None] ** powers, share)))  # A slow sensor.
            shapes.append((share, _lagged(places[:, None], share) ** powers))  # A slow actuator.
        for dead_time, (index, (share, shape)) in product(DEAD_TIMES, enumerate(shapes)):
            delayed = np.vstack([np.zeros((dead_time, len(powers))), shape])[: len(steps)]
            news = (dead_time > self.dead_time) + (share > self._slowest())
            cost = _cost(np.hstack([level, delayed])[rows], values) + _ODDS * news
            costs[cost, dead_time, index] = share
        best = min(costs)
        self.dead_time, self.share = max(self.dead_time, best[1]), max(self.share, costs[best])

    def _slowest(self) -> float:
        return min(max(self.share, self.shortfalls / self.ways if self.ways else 0.0), MOST_LAG)


def standardized(columns: Array) -> Array:
    """Centred and at most 1 in size, without overflow. A constant column becomes 0."""
    columns = columns / np.maximum(abs(columns).max(axis=0), np.finfo(float).tiny)
    columns = columns - columns[0]
    columns = columns - columns.mean(axis=0)
    return np.asarray(columns / np.maximum(abs(columns).max(axis=0), np.finfo(float).tiny))


def _lagged(columns: Array, share: float) -> Array:
    rows = np.arange(len(columns))
    return np.asarray((1 - share) * np.tril(share ** abs(rows[:, None] - rows)) @ columns)


def _cost(design: Array, values: Array) -> float:
    """Half of Schwarz's criterion, with the variance taken per degree of freedom."""
    fit, _, rank, _ = np.linalg.lstsq(design, values, rcond=_EXACT)
    count = len(values)
    if count - rank < _SPARE:
        return math.inf
    variance = float(np.sum((values - design @ fit) ** 2)) / int(count - rank)
    return (count * math.log(max(variance, _EXACT**2)) + int(rank) * math.log(count)) / 2
