"""The three gains of a PID loop around a process with dead time and a resonance."""

import math
from functools import cache

import numpy as np

from peaktrack._extras import require
from peaktrack.spec import AtMost
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Limit, Outcomes, Rhythm
from peaktrack_sim.plants.conditions.loads import LoadModel
from peaktrack_sim.plants.sliding import (
    Shape,
    SlidingSettings,
    best_within_limits,
    climb_within_limits,
)

# In seconds, and in samples.
_SAMPLE, _STEPS, _DELAY = 0.1, 200, 2
_LAGS, _RESONANCE, _DAMPING = (2.0, 0.5), 6.0, 0.05
_DERIVATIVE_POLE = 0.3
# The proportional, integral and derivative gains, each on a log scale.
_LOWEST, _HIGHEST = np.array([0.3, 0.1, 0.05]), np.array([10.0, 5.0, 5.0])
# An unstable loop runs into its end stops, at this error.
_END_STOP = 2.0
_LIMITS = {"overshoot": Limit(AtMost(0.15), 0.002)}


class ServoSettings(SlidingSettings):
    # Tuned for a while in each shift.
    rhythm = Rhythm(burst=(25, 50), pause=(200, 600), source_memory=15)

    def build(self, seed: int) -> "Servo":
        rng = np.random.default_rng(seed)
        start = np.array([0.35, 0.3, 0.3]) + rng.uniform(-0.04, 0.04, 3)
        return Servo(self, rng, _top(), start, 0.04)

    def level(self, source: Array) -> Array:
        """The source is the supply's pressure. Flow, and so the error, goes as its root."""
        return np.sqrt(source)


class Servo(LoadModel):
    """The value falls with the integrated error after steps in set-point and in load.

    Too much derivative gain does no harm until the resonance goes unstable. That is the cliff.
    """

    limits = _LIMITS

    def shape(self, x: Array) -> tuple[float, Outcomes]:
        return _step_test(x)

    def under(self, load: float, limit_load: float) -> tuple[Shape, Array]:
        """The load is the throughput. Every time of the process goes as its inverse, and the gain
        follows the valve's curve. On the limit, it is a ripple that adds to the overshoot.
        """
        pace, gain = 1 + 0.8 * load, math.exp(-0.9 * load - 1.2 * load**2)
        shift = np.log([1 / gain, pace / gain, 1 / (pace * gain)]) / np.log(_HIGHEST / _LOWEST)
        ripple = 0.08 * ((limit_load + 0.5) ** 2 - 0.25)

        def shape(x: Array) -> tuple[float, Outcomes]:
            value, outcomes = _step_test(x - shift)
            return value / pace, {"overshoot": outcomes["overshoot"] + ripple}

        top = _top() + shift
        if ripple:
            top = climb_within_limits(shape, _LIMITS, [top, top - 0.02, top - 0.05])
        return shape, top


@cache
def _top() -> Array:
    return best_within_limits(_step_test, _LIMITS, 3)


@cache
def _process() -> tuple[Array, Array]:
    """Numerator and denominator, of one length, in powers of the unit delay."""
    mode = [_RESONANCE**-2, 2 * _DAMPING / _RESONANCE, 1]
    poles = np.convolve(np.convolve([_LAGS[0], 1], [_LAGS[1], 1]), mode)
    above, below, _ = require("scipy.signal", "plants").cont2discrete(([1], poles), _SAMPLE)
    return np.pad(above[0], (_DELAY, 0)), np.pad(below, (0, _DELAY))


def _step_test(x: Array) -> tuple[float, Outcomes]:
    proportional, integral, derivative = (_LOWEST * (_HIGHEST / _LOWEST) ** x).tolist()
    pole, (above, below) = _DERIVATIVE_POLE, _process()
    common = np.array([1, -1 - pole, pole])
    on_error = proportional * common + integral * _SAMPLE * np.array([1, -pole, 0])
    # The derivative acts on the measurement alone.
    on_output = on_error + derivative * (1 - pole) / _SAMPLE * np.array([1, -2, 1])
    closed = np.convolve(below, common) + np.convolve(above, on_output)
    lfilter = require("scipy.signal", "plants").lfilter
    step = lfilter(above, closed, np.ones(_STEPS))
    error, upset = np.convolve(step, on_error)[:_STEPS] - 1, np.convolve(step, common)[:_STEPS]
    area = _SAMPLE * np.minimum(np.abs([error, upset]), _END_STOP).sum()
    return -float(area) / 4, {"overshoot": min(max(float(error.max()), 0.0), _END_STOP)}
