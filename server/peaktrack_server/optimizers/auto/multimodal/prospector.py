"""Samples the whole space, and picks the sample that the known peaks explain least."""

import random
from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.auto.multimodal.peak import Peak
from peaktrack_server.optimizers.base import FAILED, Point
from peaktrack_server.optimizers.plain_data import Array

_POOL, _POOL_NUMBERS = 200, 8000
# Samples for each lead: at least, at most, and at most as a share of an epoch.
_FEWEST_SAMPLES, _MOST_SAMPLES, _EPOCH_SHARE = 4, 64, 0.04
# The share of leads that are chosen by the order of values alone, which suits any shape.
_BY_ORDER = 0.3


@dataclass(slots=True)
class Prospector:
    # This epoch's samples, oldest first.
    points: list[Point] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    # Samples since the last lead, and about how many leads have failed since the last new peak.
    unused: int = 0
    failures: int = 0
    # For each of the latest samples, the top of the peak that it lies on.
    broadest: list[Point] = field(default_factory=list)

    def samples_needed(self, horizon: float) -> int:
        """How many more before the next lead."""
        return self._samples_per_lead(horizon) - (self.unused if self.points else 0)

    def note_lead(self, found_a_peak: bool) -> None:
        self.failures = self.failures // 2 if found_a_peak else min(self.failures + 1, 30)

    def propose(
        self, rng: np.random.Generator, count: int, dimensions: int, mirrors: bool
    ) -> list[Point]:
        """In many dimensions all random points lie on the same few broad peaks.

        The others show only opposite those, so that is where some of the samples go.
        """
        points = rng.random((count, dimensions))
        mirrored = int(count * min(0.5, (dimensions - 4) / 25)) if mirrors else 0
        if self.broadest and mirrored > 0:
            tops = np.array(self.broadest) - 0.5
            first, second = tops[rng.integers(len(tops), size=(2, mirrored))]
            pull, spread = rng.random((2, mirrored, 1))
            away = spread * (points[:mirrored] - 0.5) - first - pull * (second - first / 2)
            points[:mirrored] = np.clip(0.5 + away, 0.0, 1.0)
        return list(map(tuple, points.tolist()))

    def digest(self, points: list[Point], values: list[float]) -> None:
        self.points += [point for point, value in zip(points, values) if value > FAILED]
        self.values += [value for value in values if value > FAILED]
        capacity = min(_POOL, _POOL_NUMBERS // len(points[0]))
        del self.points[:-capacity], self.values[:-capacity]
        self.unused += len(points)

    def forget(self) -> None:
        self.points, self.values, self.unused = [], [], 0

    def lead(self, known: list[Peak], rng: random.Random, horizon: float) -> tuple[Point, float]:
        """Take the most promising sample out of the pool."""
        self.unused = max(0, self.unused - self._samples_per_lead(horizon))
        values = scores = np.array(self.values)
        if peaks := [peak for peak in known if peak.profile.drops]:
            points, tops = np.array(self.points), np.array([peak.position for peak in peaks])
            squares = (points * points).sum(axis=1) - 2 * tops.dot(points.T)
            distances = np.sqrt(np.maximum(squares + (tops * tops).sum(axis=1)[:, None], 0.0))
            if rng.random() < _BY_ORDER:
                scores = _out_of_order(distances, values)
            else:
                scores = self._above_profiles(peaks, distances, values)
        index = int(scores.argmax())
        return self.points.pop(index), self.values.pop(index)

    def _samples_per_lead(self, horizon: float) -> int:
        """The rarer new peaks are, the more it pays to look before climbing."""
        most = max(_FEWEST_SAMPLES, min(_MOST_SAMPLES, int(_EPOCH_SHARE * horizon)))
        return min(most, _FEWEST_SAMPLES * (1 + self.failures))

    def _above_profiles(self, peaks: list[Peak], distances: Array, values: Array) -> Array:
        """By how much each value beats what the known peaks would give there, for its depth."""
        explained = np.array(
            [peak.height - peak.profile.drop_at(row) for peak, row in zip(peaks, distances)]
        )
        self.broadest = [peaks[i].position for i in explained[:, -8:].argmax(axis=0).tolist()]
        # A peak that levels off falls less far than its profile says.
        expected = np.maximum(explained.max(axis=0), values.min())
        depth = abs(max(peak.height for peak in peaks) - expected) + 0.2 * np.ptp(values)
        return np.asarray((values - expected) / np.maximum(depth, 1e-200))


def _out_of_order(distances: Array, values: Array) -> Array:
    """By how many ranks each sample beats, for every peak, some sample that is nearer to it.

    Ties go to the sample that is furthest from all peaks.
    """
    ranks = values.argsort().argsort()
    order, rows = distances.argsort(axis=1), np.arange(len(distances))[:, None]
    worst_nearer = np.empty(distances.shape)
    worst_nearer[rows, order] = np.minimum.accumulate(ranks[order], axis=1)
    return np.asarray(ranks - worst_nearer.max(axis=0) + distances.min(axis=0))
