"""Where a lagging actuator is, and what to ask of it so that it gets somewhere in time."""

from dataclasses import dataclass

import numpy as np

from peaktrack_server.optimizers.auto.live.peak import MOST_LAG
from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.plain_data import Array

_MEMORY = 30.0
# Just short of a whole move, so that rounding does not make it too long.
_WHOLE_MOVE = 0.999


@dataclass
class Actuator:
    """At each trial it falls short by a share of the way, which is its lag.

    Read-backs show that share directly. Without them it is hidden, and the peak's filter learns it.
    """

    reported: Array
    position: Array
    # The position's derivative by the hidden lag.
    shift_per_lag: Array
    # Recent sums over trials: of shortfall times way, and of the way squared.
    shortfalls: float = 0.0
    ways: float = 0.0

    @classmethod
    def at(cls, position: Array) -> "Actuator":
        return cls(position, position, np.zeros(len(position)))

    def compare(self, asked: Array, reported: Array, grain: Array) -> None:
        """Learn from a read-back, before `arrive`. Rounding to a grid is no lag."""
        way = (self.position - asked) * (grain == 0)
        self.shortfalls += float(way.dot(reported - asked)) - self.shortfalls / _MEMORY
        self.ways += float(way.dot(way)) - self.ways / _MEMORY

    def arrive(self, reported: Array, hidden_lag: float) -> None:
        way = self.position - reported
        self.shift_per_lag = way + hidden_lag * self.shift_per_lag
        self.reported, self.position = reported, reported + hidden_lag * way

    def command(self, target: Array, hidden_lag: float) -> Array:
        seen_lag = self.shortfalls / self.ways if self.ways else 0.0
        lag = min(max(seen_lag, hidden_lag, 0.0), MOST_LAG)
        return np.asarray(target + lag / (1 - lag) * (target - self.position))

    def limit(self, point: Array, reach: Point) -> Array:
        """Shorten a move that is a little too long, rather than spend a trial on travel."""
        if min(reach) == 1:
            return point
        way, longest = point - self.reported, _WHOLE_MOVE * np.array(reach)
        if (abs(way) > 2 * longest).any():
            return point
        return self.reported + np.minimum(np.maximum(way, -longest), longest)
