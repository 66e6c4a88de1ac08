"""A Gaussian process over a plant's value, in the plant's own units and shielded from outliers.

Three things keep a wild reading from setting the scale for all the others:

- A value far beyond the range of the rest is drawn in to a few times that range.
- A value is known less well the further it lies below the best, since only the top matters.
- A reading that the others do not predict gets a variance of its own, as under Student's t.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.models.process.posterior import Belief, Posterior, Prior, prior_of
from peaktrack_server.optimizers.models.robust_mean import WARM_UP
from peaktrack_server.optimizers.plain_data import Array

# In sides of the cube, with two parameters. It grows with this power of their number.
_LENGTH, _LENGTH_POWER = Belief(0.16, 0.8), 0.4
# In a context's range, for what its feed-forward leaves.
_CONTEXT_LENGTH = Belief(3.0, 1.3)
# In trials.
_MEMORY = Belief(1000.0, 1.5)
# In deviations of the values.
_SIGNAL, _NOISE = Belief(2.5, 1.0), Belief(0.03, 2.0)
# How far below their mean an unknown place is expected to be: a live plant runs near a peak.
_PESSIMISM = 2.0
# Of its distance below the best value: how far a reading may be off.
_MISFIT = 0.02
# In deviations of what the other readings predict, and in ranges of the other values.
_OUTLIER = 3.0
# Fewer readings cannot show that they are only noise.
_FEW = 8
# Per reading: a gain in log density over noise alone that any smooth plant gives.
_FAIR_FIT = 0.3
# In sides of the cube: over what the curvature is taken. And the least share of its mean in any
# direction.
_CURVATURE_STEP, _FLATTEST = 0.02, 0.05


class Readings(NamedTuple):
    """One row each. The inputs are the setting, then the context, then the time."""

    inputs: Array
    values: Array
    stderrs: Array
    # What each is off by, if it is an outlier.
    errors: Array
    contexts: int = 0


class ValueProcess:
    def __init__(self, readings: Readings, hyperparameters: Array, scale: float = 0.0) -> None:
        """With a `scale`, the signal and the noise are in units of that."""
        self.readings, values = readings, _drawn_in(readings.values)
        top = float(values.max())
        span = top - float(values.min()) or abs(top) or 1.0
        falls = (top - values) / span
        self.scale = span * (float(falls.std()) or 1.0)
        self.is_flat = not falls.any()
        self.offset = top - span * float(falls.mean() + _PESSIMISM * falls.std())
        # The common noise is learned, and already holds the least of the stated errors.
        errors = np.hypot(readings.errors, readings.stderrs - readings.stderrs.min())
        errors = np.minimum(errors, span / _MISFIT**2)
        own = (errors / self.scale) ** 2 + (_MISFIT * falls * span / self.scale) ** 2
        targets = (values - self.offset) / self.scale
        if scale:
            sizes = np.append(
                hyperparameters[:-2], hyperparameters[-2:] + np.log(scale / self.scale)
            )
            hyperparameters = np.clip(sizes, self._prior.lowest, self._prior.highest)
        self.posterior = Posterior(readings.inputs, targets, own, hyperparameters)

    @property
    def noise(self) -> float:
        return self.scale * self.posterior.noise

    def on(self, readings: Readings) -> "ValueProcess":
        """One with the same signal and noise in the plant's units."""
        return ValueProcess(readings, self.posterior.hyperparameters, self.scale)

    def improve(self, steps: int) -> None:
        if not self.is_flat:
            self.posterior = self.posterior.improved(self._prior, steps)

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        means, deviations = self.posterior.predict(inputs)
        return self.offset + self.scale * means, self.scale * deviations

    def curvature(self, inputs: Array, dimensions: int) -> Array:
        """Minus the mean's Hessian on the first inputs, raised until it is positive definite."""
        posterior = self.posterior
        steps = np.eye(dimensions, len(inputs)) * _CURVATURE_STEP
        falls = [posterior.slope(inputs - step) - posterior.slope(inputs + step) for step in steps]
        matrix = np.array(falls)[:, :dimensions] / (2 * _CURVATURE_STEP)
        eigenvalues, axes = np.linalg.eigh((matrix + matrix.T) / 2)
        least = max(abs(eigenvalues).mean() * _FLATTEST, posterior.noise)
        return np.asarray(self.scale * (axes * np.maximum(abs(eigenvalues), least)) @ axes.T)

    def outlier_errors(self) -> Array:
        """What each reading should be taken to be off by, for the next fit."""
        residuals, variances = self.posterior.left_out_residuals()
        usual = np.maximum(variances - (self.readings.errors / self.scale) ** 2, 0.0)
        beyond = np.maximum(residuals**2 - _OUTLIER**2 * usual, 0.0)
        # One outlier makes its neighbours look wrong too, so only the worst is newly suspected.
        is_suspect = self.readings.errors > 0
        is_suspect[np.where(is_suspect, 0.0, residuals**2 / variances).argmax()] = True
        return np.asarray(self.scale * np.sqrt(beyond) * is_suspect)

    def log_densities(self) -> Array:
        """Of each reading, given the earlier ones."""
        scores, deviations = self.posterior.innovations()
        return np.array(list(map(log_density, scores, self.scale * deviations)))

    def log_evidence(self) -> float:
        """The density of the values and the hyperparameters together, up to a constant."""
        posterior, count = self.posterior, len(self.readings.values)
        belief = self._prior.log_density(posterior.hyperparameters)
        return float(posterior.log_likelihood + belief - count * math.log(self.scale))

    def has_signal(self, is_proven: bool = False) -> bool:
        """Whether the readings may be more than noise, or with `is_proven` surely are."""
        if len(self.readings.values) < _FEW:
            return not (is_proven or self.is_flat)
        return self._gain_over_noise() > (_OUTLIER**2 / 2 if is_proven else 1.0)

    def fits_poorly(self) -> bool:
        return self._gain_over_noise() < _FAIR_FIT * len(self.readings.values)

    @property
    def _prior(self) -> Prior:
        contexts = self.readings.contexts
        return prior(self.readings.inputs.shape[1] - contexts - 1, contexts)

    def _gain_over_noise(self) -> float:
        """In log density: how much better it explains the readings than noise alone does."""
        if self.is_flat:
            return -math.inf
        # The first reading only sets the level, which noise alone is given too.
        scores, deviations = self.posterior.innovations()
        return float((0.5 - scores[1:] ** 2 / 2 - np.log(deviations[1:])).sum())


def log_density(score: float, deviation: float) -> float:
    """Up to a constant. An outlier counts no worse than a reading at the edge of being one."""
    return -0.5 * min(abs(score), _OUTLIER) ** 2 - math.log(deviation)


@cache
def prior(dimensions: int, contexts: int = 0) -> Prior:
    length = _LENGTH._replace(median=_LENGTH.median * (dimensions / 2) ** _LENGTH_POWER)
    return prior_of(dimensions, length, *[_CONTEXT_LENGTH] * contexts, _MEMORY, _SIGNAL, _NOISE)


def _drawn_in(values: Array) -> Array:
    if len(values) <= WARM_UP:
        return values
    _, low, *_, high, _ = np.sort(values)
    room = _OUTLIER * (high - low)
    return np.clip(values, low - room, high + room) if room else values
