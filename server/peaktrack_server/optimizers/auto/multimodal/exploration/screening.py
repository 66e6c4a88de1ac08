"""Picks, from uniform samples, the one that the known peaks explain least, to start a climb.

On one peak's flank, values fall with the distance from its top, whatever its form. So a sample x
that outranks, for every top t, some sample y that is nearer to t, probably lies on another peak:

    score(x) = min over t of (rank(x) - min {rank(y) : |y - t| <= |x - t|}) + min over t of |x - t|

The last term breaks ties. Climbing only from samples that no known peak accounts for is the idea of
Rinnooy Kan and Timmer, "Stochastic Global Optimization Methods".
"""

from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.auto.multimodal.peaks.archive import capacity
from peaktrack_server.optimizers.base import FAILED, Point
from peaktrack_server.optimizers.plain_data import Array


@dataclass(slots=True)
class Screening:
    # This epoch's samples, oldest first.
    points: list[Point] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    # Samples since the last candidate, and about how many candidates in a row have failed.
    unused: int = 0
    failures: int = 0

    def samples_needed(self, horizon: float) -> int:
        """How many more before the next candidate."""
        return self._samples_per_candidate(horizon) - (self.unused if self.points else 0)

    def note_candidate(self, found_a_peak: bool) -> None:
        self.failures = (
            self.failures // 2 if found_a_peak else min(self.failures + 1, tuning.MEMORY)
        )

    def update(self, points: list[Point], values: list[float]) -> None:
        self.points += [point for point, value in zip(points, values) if value > FAILED]
        self.values += [value for value in values if value > FAILED]
        most = capacity(len(points[0]))
        del self.points[:-most], self.values[:-most]
        self.unused += len(points)

    def forget(self) -> None:
        self.points, self.values, self.unused = [], [], 0

    def take_candidate(self, tops: list[Point], horizon: float) -> tuple[Point, float]:
        """Take the most promising sample out of the pool."""
        self.unused = max(0, self.unused - self._samples_per_candidate(horizon))
        scores = np.array(self.values)
        if tops:
            scores = rank_scores(np.array(tops), np.array(self.points), scores)
        index = int(scores.argmax())
        return self.points.pop(index), self.values.pop(index)

    def _samples_per_candidate(self, horizon: float) -> int:
        """The rarer new peaks are, the more it pays to look before climbing."""
        return min(int(tuning.SCREENING_SHARE * horizon), tuning.MIN_SAMPLES * (1 + self.failures))


def rank_scores(tops: Array, points: Array, values: Array) -> Array:
    squares = (points * points).sum(axis=1) - 2 * tops.dot(points.T)
    distances = np.sqrt(np.maximum(squares + (tops * tops).sum(axis=1)[:, None], 0.0))
    ranks = values.argsort().argsort()
    order, rows = distances.argsort(axis=1), np.arange(len(distances))[:, None]
    worst_nearer = np.empty(distances.shape)
    worst_nearer[rows, order] = np.minimum.accumulate(ranks[order], axis=1)
    return np.asarray(ranks - worst_nearer.max(axis=0) + distances.min(axis=0))
