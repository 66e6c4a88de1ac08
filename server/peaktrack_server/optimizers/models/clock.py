"""Turns a controller's times, in any unit, into the number of usual trials between readings."""

from dataclasses import dataclass, field

# Intervals that the usual one is the mean of.
_MEMORY = 300
# In usual intervals. A longer pause counts as this one in the mean, so that one shutdown does not
# make every later trial look like no time at all.
_LONGEST_USUAL = 30.0
# In usual intervals. Some time passes even if the clock stands; and by the most, all is forgotten.
_LEAST, _MOST = 0.02, 1e4
# A reading is new only by as much as it is later than so many before it. So one that comes out of
# order adds no time, and a clock that has been set back holds time up for only so long.
_RECENT = 8
# Seconds by which the controller's clock and the server's may differ and still be the same clock.
_SAME_CLOCK = 60.0
# Results are multiples of this, so that rounding errors, which depend on the unit, change nothing.
_FINEST = 2.0**-6


@dataclass
class Clock:
    times: list[float] = field(default_factory=list)
    usual: float = 0.0
    intervals: int = 0
    # When the latest reading arrived by the server's clock, if the controller keeps the same time.
    arrived_at: float | None = None

    def read(self, measured_at: float, now: float) -> float:
        """Take a reading's time. Returns how long after the latest one it is."""
        before, self.times = self.times, [*self.times, measured_at][-_RECENT:]
        self.arrived_at = now if abs(measured_at - now) < _SAME_CLOCK else None
        if not before:
            return 1.0
        interval = min(max(measured_at - max(before), 0.0), 1e300)
        self.intervals = min(self.intervals + 1, _MEMORY)
        counted = min(interval, _LONGEST_USUAL * self.usual) if self.usual else interval
        self.usual += (counted - self.usual) / self.intervals
        return self._in_trials(interval)

    def pause(self, now: float) -> float | None:
        """Before a trial: how long it has been, if the server's clock already shows a pause."""
        if self.arrived_at is None or now - self.arrived_at < _SAME_CLOCK:
            return None
        return self._in_trials(now - self.arrived_at)

    def _in_trials(self, interval: float) -> float:
        trials = min(interval / self.usual, _MOST) if self.usual else 1.0
        return max(round(trials / _FINEST) * _FINEST, _LEAST)
