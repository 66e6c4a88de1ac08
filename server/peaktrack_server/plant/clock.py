"""Turns a controller's times, in any unit, into ticks. A tick is its usual gap."""

from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

# Intervals whose median is the usual one, so that no pause, however early, stretches it.
_INTERVALS = 31
# The tick is set anew once the usual interval is off by this factor: at first, and later on.
_FIRST_INTERVALS, _FIRST_TOLERANCE, _TOLERANCE = 7, 1.25, 3.0
# In ticks. Some time passes even if the clock stands; and by the most, all is forgotten.
LEAST, MOST = 0.02, 1e4
# A reading is new only by as much as it is later than so many before it. So one that comes out of
# order adds no time, and a clock that has been set back holds time up for only so long.
_RECENT = 8
# Seconds by which the controller's clock and the server's may differ and still be the same clock.
_SAME_CLOCK = 60.0
# Results are multiples of this, so that rounding errors, which depend on the unit, change nothing.
_FINEST = 2.0**-6


class Interval(NamedTuple):
    ticks: float
    # If the tick has changed: the last so many old ticks are each this many new ones.
    stretched: float = 0.0
    stretch: float = 1.0


@dataclass
class Clock:
    times: list[float] = field(default_factory=list)
    intervals: list[float] = field(default_factory=list)
    # In the controller's unit; 0 until its clock has been seen to advance.
    tick: float = 0.0
    # Ticks since then; and those of trials without a time, which the next interval includes.
    elapsed: float = 0.0
    untimed: float = 0.0
    # When the latest reading arrived by the server's clock, if the controller keeps the same time.
    arrived_at: float | None = None

    def read(self, measured_at: float | None, now: float) -> Interval:
        """Take a reading's time. Returns how long after the latest one it is."""
        if measured_at is None:
            self.untimed += 1
            return Interval(1.0)
        before, self.times = self.times, [*self.times, measured_at][-_RECENT:]
        untimed, self.untimed = self.untimed, 0.0
        self.arrived_at = now if abs(measured_at - now) < _SAME_CLOCK else None
        interval = min(max(measured_at - max(before), 0.0), 1e300) if before else 0.0
        stretched, stretch = self.elapsed, self._set_tick(interval / (1 + untimed))
        ticks = max(self._in_ticks(interval) - untimed, LEAST) if before and self.tick else 1.0
        self.elapsed = self.elapsed * stretch + (ticks + untimed) * bool(self.tick)
        return Interval(ticks, stretched, stretch)

    def is_other(self, stored: float, asked_at: float) -> bool:
        """Whether a stored time is the server's own, which is far from the controller's."""
        return bool(self.times) and abs(stored - asked_at) < asked_at / 8 < abs(
            self.times[-1] - asked_at
        )

    def pause(self, now: float) -> float | None:
        """Before a trial: how long it has been, if the server's clock already shows a pause."""
        if self.arrived_at is None or now - self.arrived_at < _SAME_CLOCK or not self.tick:
            return None
        return max(self._in_ticks(now - self.arrived_at), LEAST)

    def _set_tick(self, interval: float) -> float:
        if interval <= 0:
            return 1.0
        self.intervals = [*self.intervals, interval][-_INTERVALS:]
        usual, former = median_low(self.intervals), self.tick
        tolerance = _FIRST_TOLERANCE if len(self.intervals) <= _FIRST_INTERVALS else _TOLERANCE
        if former and 1 / tolerance < usual / former < tolerance:
            return 1.0
        self.tick = usual
        return float(f"{min(max(former / usual, 1 / MOST), MOST):.3g}") if former else 1.0

    def _in_ticks(self, interval: float) -> float:
        return round(min(interval / self.tick, MOST) / _FINEST) * _FINEST
