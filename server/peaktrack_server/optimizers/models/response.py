"""How a reading lags behind the settings: backlash, a slow actuator, dead time and a slow sensor.

With set-points u, a play of b, a dead time of k trials, and shares a and s that are left to do:

    p[t] = clip(p[t-1], u[t] - b/2, u[t] + b/2)
    x[t] = a x[t-1] + (1 - a) p[t]
    y[t] = s y[t-1] + (1 - s) f(x[t-k])

Undoing these gives pairs of x and f(x), which any model can learn from. The response that is
believed is the one under which a Gaussian process finds those pairs most probable.
"""

from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.plain_data import Array

# What is tried: in trials, as a share of the last reading, and in sides of the cube.
DEAD_TIMES = range(7)
_LAGS = (1 - np.geomspace(0.65, 0.15, 4)).round(2).tolist()
_BACKLASHES = [0.0, *np.geomspace(0.01, 0.1, 7).round(3).tolist()]
# Readings that show dead time, and that show the others. On a steady climb, fewer mislead.
_PLAIN_READINGS, _SUBTLE_READINGS = 6, 18


class Response(NamedTuple):
    dead_time: int = 0
    sensor_lag: float = 0.0
    backlash: float = 0.0
    actuator_lag: float = 0.0

    def positions(self, set_points: Array) -> Array:
        """Where the backlash has left the drive at each trial."""
        if not self.backlash:
            return set_points
        lows, highs = set_points - self.backlash / 2, set_points + self.backlash / 2
        positions = set_points.copy()
        for row in range(1, len(positions)):
            positions[row] = np.minimum(np.maximum(positions[row - 1], lows[row]), highs[row])
        return positions

    def causes(self, set_points: Array) -> Array:
        """The position that each trial's reading answers. The plant had rested at the first."""
        positions = self.positions(set_points)
        if self.actuator_lag:
            rows = np.arange(len(positions))
            weights = np.tril(self.actuator_lag ** abs(rows[:, None] - rows))
            positions = positions[0] + (1 - self.actuator_lag) * weights @ (
                positions - positions[0]
            )
        if not self.dead_time:
            return positions
        return positions.take(np.maximum(np.arange(len(positions)) - self.dead_time, 0), axis=0)

    def values(self, readings: Array) -> Array:
        """What a quick sensor would have read. It is not finite where a reading is missing."""
        if not self.sensor_lag:
            return readings
        before = np.append(np.nan, np.where(np.isfinite(readings[:-1]), readings[:-1], np.nan))
        return np.asarray((readings - self.sensor_lag * before) / (1 - self.sensor_lag))

    def command(self, target: Array, set_points: Array) -> Array:
        """The set-point that takes the actuator to the target. It may lie beyond a bound."""
        if not self.backlash:
            return target
        way = target - self.positions(set_points)[-1]
        return np.asarray(target + np.sign(way) * self.backlash / 2)

    def lag(self) -> int:
        """How many readings after a move still answer earlier settings, for the most part."""
        share = max(self.sensor_lag, self.actuator_lag)
        return self.dead_time + round(2 * share / (1 - share))

    def alternatives(self, turn: int) -> tuple[list["Response"], int]:
        """Others that differ in one respect, each in its turn; and the readings that it takes."""
        # A slow sensor and a slow actuator look much alike, so they are tried against each other.
        lags = [(0.0, 0.0), *((share, 0.0) for share in _LAGS), *((0.0, share) for share in _LAGS)]
        # So does backlash, which must prove itself again once a lag has been found.
        lagging = self if self.sensor_lag or self.actuator_lag else self._replace(backlash=0.0)
        return (
            ([self._replace(dead_time=trials) for trials in DEAD_TIMES], _PLAIN_READINGS),
            ([lagging._replace(sensor_lag=s, actuator_lag=a) for s, a in lags], _SUBTLE_READINGS),
            ([self._replace(backlash=play) for play in _BACKLASHES], _SUBTLE_READINGS),
        )[turn % 3]

    def for_filter(self) -> "Response":
        """The Kalman filter learns the actuator's lag by itself, and makes up for it."""
        return self._replace(actuator_lag=0.0) if self.actuator_lag else self

    def quirks(self) -> int:
        return sum(map(bool, self))
