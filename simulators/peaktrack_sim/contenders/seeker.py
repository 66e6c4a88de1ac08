"""Extremum seeking with a sinusoidal dither, for plants that lag.

With a dither a sin(w t) on each axis, and the reading y less its running mean:

    d(centre)/dt = gain / period * (2 / a) * sin(w t - phase) * (y - mean)

The running mean is the high-pass filter. With a low corner and a slow dither, the centre moves
by `gain` times the slope in each period.
"""

import math

import numpy as np
from pydantic import Field

from peaktrack_sim.contenders.base import Contender, Task
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.loops import Conditions
from peaktrack_sim.settings import Settings

# The axes' frequencies lie within less than an octave, so that none is another's harmonic.
_BAND = 1.7


class SeekerOptions(Settings):
    period: float = Field(20.0, gt=0, description="In the unit of `measured_at`, or in trials.")
    amplitude: float = Field(0.03, gt=0, le=0.5, description="As a share of each range.")
    gain: float = Field(0.02, gt=0, description="On the unit cube, for each period.")
    phase: float = Field(0.0, description="The lag that it allows for, as a share of a period.")
    washout: float = Field(1.0, gt=0, description="The high-pass corner, in dither frequencies.")
    penalty: float = Field(1.0, ge=0, description="In values, for an excess as large as the limit.")


class Seeker(Contender):
    def __init__(self, task: Task, options: SeekerOptions) -> None:
        super().__init__(task)
        self._options, self._centre, size = options, task.start, len(task.start)
        self._speeds = math.tau / options.period / _BAND ** (np.arange(size) / size)
        self._measured_at: float | None = None
        self._clock: float | None = None
        self._elapsed, self._mean = 0.0, 0.0

    def meet(self, conditions: Conditions) -> None:
        self._measured_at = conditions.measured_at

    def propose(self) -> Array:
        return self._centre + self._options.amplitude * np.sin(self._speeds * self._elapsed)

    def learn(self, outcomes: dict[str, float]) -> None:
        options, value = self._options, self.values[-1]
        for name, limit in self.task.limits.items():
            value -= options.penalty * max(limit.excess(outcomes[name]), 0.0) / limit.limit
        now = float(len(self.values)) if self._measured_at is None else self._measured_at
        last, self._clock = self._clock, now
        if last is None:
            self._mean = value
            return
        # After a long gap the dither goes on where it was: one reading cannot stand for a cycle.
        periods = min(max(now - last, 0.0) / options.period, 0.25)
        # The filter and its integral are exact for a held reading, so the rate changes little.
        corner = options.washout * math.tau
        passed = -math.expm1(-corner * periods) * (value - self._mean)
        self._mean += passed
        waves = np.sin(self._speeds * self._elapsed - math.tau * options.phase)
        move = options.gain * 2 / options.amplitude * passed / corner * waves
        self._centre = np.clip(self._centre + move, 0, 1)
        self._elapsed += periods * options.period

    def best(self) -> Array:
        return self._centre
