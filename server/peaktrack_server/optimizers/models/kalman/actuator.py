"""Where a lagging actuator is, and what to ask of it so that it gets somewhere in time.

It is a first-order lag. At each trial it falls short of its set-point u by a share a of the way:

    x <- u + a (x - u)        so that        u = target + a / (1 - a) (target - x)

Read-backs give a by least squares with forgetting. Without them it is hidden, and the Kalman filter
learns it from the values, through dx/da <- (x - u) + a dx/da.
"""

from dataclasses import dataclass

import numpy as np

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.plain_data import Array

# Making up for a larger share would take commands of over seven times the way.
MOST_LAG = 0.85
# In trials: how long a read-back counts.
_MEMORY = 30.0
# Just short of a whole move, so that rounding does not make it too long.
WHOLE_MOVE = 0.999


@dataclass
class Actuator:
    reported: Array
    position: Array
    # The position's derivative by the hidden lag.
    shift_per_lag: Array
    # Recent sums over trials: of shortfall times way, and of the way squared.
    shortfalls: float = 0.0
    ways: float = 0.0
    extra_trials: int = 0

    @classmethod
    def at(cls, position: Array) -> "Actuator":
        return cls(position, position, np.zeros(len(position)))

    def compare(self, set_point: Array, reported: Array, grain: Array) -> None:
        """Learn from a read-back, before `arrive`. Rounding to a grid is no lag."""
        way = (self.position - set_point) * (grain == 0)
        self.shortfalls += float(way.dot(reported - set_point)) - self.shortfalls / _MEMORY
        self.ways += float(way.dot(way)) - self.ways / _MEMORY

    def arrive(self, reported: Array, hidden_lag: float) -> None:
        way = self.position - reported
        self.shift_per_lag = way + hidden_lag * self.shift_per_lag
        self.reported, self.position = reported, reported + hidden_lag * way

    def seen_lag(self) -> float:
        return min(max(self.shortfalls / self.ways, 0.0), MOST_LAG) if self.ways else 0.0

    def command(self, target: Array, hidden_lag: float) -> Array:
        lag = max(self.seen_lag(), hidden_lag)
        return target + lag / (1 - lag) * (target - self.position) if lag else target

    def needs_more_time(self, target: Array, reach: Point) -> bool:
        """Whether lag and move limit together keep it from getting even halfway in one trial."""
        lag = self.seen_lag()
        if not lag or min(reach) == 1:
            return False
        is_slow = (abs(target - self.reported) > 2 * (1 - lag) * np.array(reach)).any()
        # No longer than the slowest lag takes, so that a stuck actuator does not stop the probes.
        waits = bool(is_slow) and self.extra_trials < MOST_LAG / (1 - MOST_LAG)
        self.extra_trials = self.extra_trials + 1 if waits else 0
        return waits

    def limit(self, command: Array, target: Array, reach: Point) -> Array:
        """Shorten a command that is too long, rather than spend trials on travel.

        A far target needs travel anyway. That ends at the very point asked for, so it is not
        overshot on purpose.
        """
        if min(reach) == 1:
            return command
        longest = WHOLE_MOVE * np.array(reach)
        if (abs(target - self.reported) > 2 * longest).any():
            return target
        way = np.minimum(np.maximum(command - self.reported, -longest), longest)
        return np.asarray(self.reported + way)
