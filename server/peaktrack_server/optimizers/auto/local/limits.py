"""Keeps a follower back from where trials fail."""

from dataclasses import dataclass

import numpy as np

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.plain_data import Array

# In lengths of the step that failed: how far the centre retreats, how far the fence gives way at
# each good trial, and how far off it is forgotten.
_RETREAT, _GIVE, _FORGOTTEN = 0.7, 0.02, 3.0
# It gives way ever faster: twice as fast after so many good trials.
_QUICKENING = 20
_FORMER_WEIGHT = 2.0
# A failure must repeat to count, unless so many have and none has failed to for so many trials.
_PROVEN, _FLAKY_TRIALS = 3, 200


@dataclass
class FailureBoundary:
    """The centre stays where normal'x <= limit. It gives way, in case the edge has moved."""

    normal: Array | None = None
    limit: float = 0.0
    length: float = 0.0
    raisings: int = 0
    good_trials: int = 0
    failures_in_a_row: int = 0
    # A point that has failed once, and whether it has been handed out again.
    suspect: Point | None = None
    is_retried: bool = False
    flaky_trials: int = 0

    def retry(self) -> Point | None:
        """The point to measure again, to tell a bad place from a bad moment."""
        if self.is_retried:
            return None
        self.is_retried = True
        return self.suspect

    def fail(self, asked: Point, centre: Array, step: Array) -> None:
        self.failures_in_a_row += 1
        is_expected = self.raisings >= _PROVEN and not self.flaky_trials
        if asked != self.suspect and not is_expected:
            if self.suspect is None or self.is_retried:
                self.suspect, self.is_retried = asked, False
            return
        self.suspect = None
        if length := float(np.linalg.norm(step)):
            normal = step / length + (0.0 if self.normal is None else _FORMER_WEIGHT * self.normal)
            self.normal = normal / np.linalg.norm(normal)
            self.limit = float(self.normal.dot(centre)) - _RETREAT * length
            self.length, self.good_trials, self.raisings = length, 0, self.raisings + 1

    def succeed(self, asked: Point, centre: Array) -> None:
        self.failures_in_a_row, self.flaky_trials = 0, max(self.flaky_trials - 1, 0)
        if asked == self.suspect:
            self.suspect, self.flaky_trials = None, _FLAKY_TRIALS
        if self.normal is not None:
            self.good_trials += 1
            self.limit += _GIVE * self.length * (1 + self.good_trials / _QUICKENING)
            if self.limit - self.normal.dot(centre) > _FORGOTTEN * self.length:
                self.normal, self.raisings = None, 0

    def restrain(self, centre: Array, move: Array, compliance: Array) -> Array:
        """The move that stays inside and loses least value."""
        if self.normal is None or (excess := self.normal.dot(centre + move) - self.limit) <= 0:
            return move
        easiest = compliance.dot(self.normal)
        return np.asarray(move - easiest * (excess / easiest.dot(self.normal)))
