"""Learns how noisy a plant is and how fast it drifts, by climbing a filter's own likelihood."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from peaktrack_server.optimizers.models.layout import LEVEL
from peaktrack_server.optimizers.plain_data import Array

# Variances of the logarithms: at first, and added by each trial so that learning never ends.
_FIRST_DOUBT = 1.9
_DOUBT_PER_TRIAL = 0.045
_NOISE_DOUBT_PER_TRIAL = 0.002
_LONGEST_STEP = 0.5


class Source(IntEnum):
    """What makes a reading differ from its prediction."""

    NOISE = 0
    LEVEL_WANDER = 1
    LEVEL_ACCELERATION = 2
    TOP_WANDER = 3
    TOP_ACCELERATION = 4


@dataclass
class VarianceEstimator:
    """A recursive prediction-error method for the variance of each `Source`.

    It carries the derivatives, by each variance's logarithm, of a Kalman filter's moving states
    and of their covariance. They tell which variance would have predicted a reading better.
    """

    variances: Array
    doubts: Array
    state_slopes: Array
    covariance_slopes: Array

    @classmethod
    def guessed(cls, variances: Array, states: int) -> "VarianceEstimator":
        count = len(Source)
        slopes = np.zeros((count, states)), np.zeros((count, states, states))
        return cls(variances, np.full(count, _FIRST_DOUBT), *slopes)

    def learn(self, terms: Array, gain: Array, error: float, variance: float) -> None:
        """Follow the filter through a reading, whose `error` was expected to have `variance`."""
        shifts, pulls = self.state_slopes.dot(terms), self.covariance_slopes.dot(terms)
        widenings = pulls.dot(terms)
        widenings[Source.NOISE] += self.variances[Source.NOISE]
        shares, surprise = widenings / variance, error / variance
        scores = shifts * surprise + shares * (0.5 * (error * surprise - 1))
        self.doubts /= 1 + self.doubts * (shifts * shifts / variance + 0.5 * shares * shares)
        steps = np.minimum(np.maximum(self.doubts * scores, -_LONGEST_STEP), _LONGEST_STEP)
        self.variances *= np.exp(steps)

        self.state_slopes += surprise * pulls - (shifts + surprise * widenings)[:, None] * gain
        half = (pulls - (0.5 * widenings)[:, None] * gain)[:, :, None] * gain
        self.covariance_slopes -= half + half.transpose(0, 2, 1)

    def predict(self, transition: Array, disturbances: Array) -> None:
        """Follow the filter through a trial's time. Each source adds its own covariance."""
        self.state_slopes = self.state_slopes.dot(transition.T)
        self.covariance_slopes = transition @ self.covariance_slopes @ transition.T + disturbances

    def age(self, trials: int, least: Array, most: Array) -> None:
        """Allow for a change of pace, and keep each variance where evidence can still move it."""
        growth = np.array([_NOISE_DOUBT_PER_TRIAL] + [_DOUBT_PER_TRIAL] * (len(Source) - 1))
        self.doubts = np.minimum(self.doubts + trials * growth, _FIRST_DOUBT)
        self.variances = np.maximum(np.minimum(self.variances, most), least)

    def forget_level(self) -> None:
        """A level that has been read afresh depends on no variance."""
        self.state_slopes[:, LEVEL] = 0.0
        self.covariance_slopes[:, LEVEL] = self.covariance_slopes[:, :, LEVEL] = 0.0

    def forget(self) -> None:
        """What came before a jump says nothing about the errors after it."""
        self.state_slopes[:], self.covariance_slopes[:] = 0.0, 0.0
