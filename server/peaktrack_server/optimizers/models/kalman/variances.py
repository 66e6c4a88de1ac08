"""Learns a Kalman filter's measurement and process noise by climbing its own likelihood.

It is a recursive prediction-error method (Ljung and Soderstrom, "Theory and Practice of Recursive
Identification"). An innovation e of variance S has the log-likelihood -(log S + e^2 / S) / 2. With
d for the derivative by the logarithm of one variance, and y for the predicted reading:

    score        g = dy e / S + (e^2 / S - 1) dS / 2S
    information  i = dy^2 / S + (dS / S)^2 / 2
    step         1 / p <- 1 / p + i        log variance <- log variance + p g

dy and dS come from the derivatives of the filter's state and covariance, which are carried through
each of its steps. That is done for the moving states only, to keep a trial cheap.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from peaktrack_server.optimizers.models.kalman.layout import LEVEL
from peaktrack_server.optimizers.plain_data import Array

# p at first and at most: a guessed variance may be off by a factor of four.
_PRIOR = 2.0
# Added to p at each trial, so that learning never ends. A sensor changes less than a drift does.
_PROCESS_FORGETTING, _NOISE_FORGETTING = 0.05, 0.002
# In the logarithm. No single reading may change a variance by more.
_LONGEST_STEP = 0.5


class Source(IntEnum):
    """What makes a reading differ from its prediction. A wander is a random walk."""

    NOISE = 0
    LEVEL_WANDER = 1
    LEVEL_ACCELERATION = 2
    TOP_WANDER = 3
    TOP_ACCELERATION = 4


@dataclass
class VarianceEstimator:
    """Each array has one row for each `Source`."""

    variances: Array
    # p: the variance of each variance's logarithm.
    uncertainties: Array
    state_derivatives: Array
    covariance_derivatives: Array

    @classmethod
    def guessed(cls, variances: Array, states: int) -> Self:
        count = len(Source)
        derivatives = np.zeros((count, states)), np.zeros((count, states, states))
        return cls(variances, np.full(count, _PRIOR), *derivatives)

    def predict(self, transition: Array, process_noise: Array) -> None:
        """Follow the filter through a trial's time. Each source adds its own covariance."""
        self.state_derivatives = self.state_derivatives.dot(transition.T)
        carried = transition @ self.covariance_derivatives @ transition.T
        self.covariance_derivatives = carried + process_noise

    def update(self, jacobian: Array, gain: Array, error: float, variance: float) -> None:
        """Follow the filter through an innovation, and take one step."""
        d_mean = self.state_derivatives.dot(jacobian)
        d_cross = self.covariance_derivatives.dot(jacobian)
        d_variance = d_cross.dot(jacobian)
        d_variance[Source.NOISE] += self.variances[Source.NOISE]
        shares, weighted = d_variance / variance, error / variance
        scores = d_mean * weighted + shares * (0.5 * (error * weighted - 1))
        information = d_mean * d_mean / variance + 0.5 * shares * shares
        self.uncertainties /= 1 + self.uncertainties * information
        steps = np.minimum(np.maximum(self.uncertainties * scores, -_LONGEST_STEP), _LONGEST_STEP)
        self.variances *= np.exp(steps)

        along_gain = d_mean + weighted * d_variance
        self.state_derivatives += weighted * d_cross - along_gain[:, None] * gain
        half = (d_cross - (0.5 * d_variance)[:, None] * gain)[:, :, None] * gain
        self.covariance_derivatives -= half + half.transpose(0, 2, 1)

    def age(self, trials: int, least: Array, most: Array) -> None:
        """Allow for a change of the variances, and keep each where evidence can still move it."""
        growth = np.array([_NOISE_FORGETTING] + [_PROCESS_FORGETTING] * (len(Source) - 1))
        self.uncertainties = np.minimum(self.uncertainties + trials * growth, _PRIOR)
        self.variances = np.maximum(np.minimum(self.variances, most), least)

    def forget_level(self) -> None:
        """A level that has been read afresh depends on no variance."""
        self.state_derivatives[:, LEVEL] = 0.0
        self.covariance_derivatives[:, LEVEL] = self.covariance_derivatives[:, :, LEVEL] = 0.0

    def forget(self) -> None:
        """What came before a jump says nothing about the innovations after it."""
        self.state_derivatives[:], self.covariance_derivatives[:] = 0.0, 0.0
