"""The Gaussian process of one limited outcome."""

import math
from dataclasses import dataclass, field
from functools import cache
from statistics import NormalDist

import numpy as np

from peaktrack.spec import Constraint
from peaktrack_server.optimizers.models.change_test import Cusum
from peaktrack_server.optimizers.models.process.posterior import Belief, Posterior, Prior, prior_of
from peaktrack_server.optimizers.models.process.window import Window
from peaktrack_server.optimizers.models.robust_mean import LARGEST, WARM_UP
from peaktrack_server.optimizers.plain_data import Array

# Lengths in sides of the cube and in trials; signal and noise in units of the outcome's scale.
_LENGTH, _MEMORY = Belief(0.4, 1.0), Belief(3000.0, 1.5)
_SIGNAL, _NOISE = Belief(2.0, 1.0), Belief(0.01, 2.0)
# In a context's range.
_CONTEXT_LENGTH = Belief(2.0, 1.0)
# As shares of the limit itself: how much an outcome is taken to vary until readings show it, and
# below what a magnitude no longer grows by factors.
_VARIATION, _LINEAR_SHARE = 0.25, 0.1
# In ranges of its readings: the most that an outcome is then taken to vary.
_UNSEEN = 30.0


@dataclass
class OutcomeModel:
    # The size of the limit itself, which hints at how much the outcome varies.
    size: float
    hyperparameters: Array
    # Whether it is an upper limit above 0.
    is_magnitude: bool
    # Standard deviations that a trial stays back from the limit.
    margin: float
    test: Cusum = field(default_factory=Cusum)

    @classmethod
    def unknown(cls, dimensions: int, bound: Constraint, contexts: int = 0) -> "OutcomeModel":
        is_magnitude = bound.kind == "at_most" and bound.limit > 0
        margin = -NormalDist().inv_cdf(bound.risk)
        return cls(abs(bound.limit), prior(dimensions, contexts).mean, is_magnitude, margin)

    def targets(self, excesses: Array, known: Array) -> Array:
        """Excesses as the process sees them, in units of a typical distance from the limit."""
        excesses, known = self._warped(excesses), self._warped(known[abs(known) < LARGEST])
        within = known[known <= 0]
        typical = abs(within).max() if len(within) else known.min(initial=LARGEST)
        least = _VARIATION * (1.0 if self.is_magnitude else self.size)
        if len(known) >= WARM_UP and (spread := float(np.ptp(known))):
            # A limit of 1000 on readings between 998 and 999 says little about their scale.
            least = min(least, _UNSEEN * spread)
        scale = min(max(float(typical), least), LARGEST) or 1.0
        # How far a reading is over a cliff, even infinitely, matters little.
        return np.asarray(np.clip(excesses, -2 * scale, 2 * scale) / scale)

    def posterior(self, window: Window, column: int) -> Posterior | None:
        excesses = window.readings[:, column]
        known = ~np.isnan(excesses) & (window.readings[:, -1] == 0)
        if not known.any():
            return None
        targets, inputs = self.targets(excesses[known], excesses), window.inputs()[known]
        return Posterior(inputs, targets, np.zeros(len(targets)), self.hyperparameters)

    def _warped(self, excesses: Array) -> Array:
        """A magnitude, such as a loss or an overshoot, tends to grow by factors."""
        if not self.is_magnitude:
            return excesses
        with np.errstate(over="ignore"):
            shares = (1 + excesses / self.size) / _LINEAR_SHARE
        return np.asarray(np.arcsinh(shares) - math.asinh(1 / _LINEAR_SHARE))


@cache
def prior(dimensions: int, contexts: int = 0) -> Prior:
    return prior_of(dimensions, _LENGTH, *[_CONTEXT_LENGTH] * contexts, _MEMORY, _SIGNAL, _NOISE)
