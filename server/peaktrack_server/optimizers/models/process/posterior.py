"""Gaussian process regression, as in Rasmussen and Williams, "Gaussian Processes for Machine
Learning". Numbers in brackets are their equations.

    y = f(x) + e        e ~ N(0, noise^2 + own^2)        f ~ GP(0, k)

    k(x, x') = signal^2 (1 + r + r^2 / 3) exp(-r)        r^2 = 5 sum_j ((x_j - x'_j) / length_j)^2

That is the Matern 5/2 kernel (4.17) with one length to an input. Time is an input like any other,
so its length says how fast readings are forgotten. `own` is what a reading is known to be off by
beyond the common noise.

The hyperparameters are the logarithms of the lengths, the signal and the noise, in that order.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.plain_data import Array

# Noise variance per unit of signal variance that keeps the covariance invertible in floating point.
_JITTER = 1e-10
# In one step, no hyperparameter changes by more than e to this power.
_LONGEST_STEP = 1.5
# A step that is expected to gain less log density than this is not worth its time.
_WORTHWHILE_GAIN = 0.02


class Prior(NamedTuple):
    """A normal belief about the hyperparameters, and bounds on them."""

    mean: Array
    precision: Array
    lowest: Array
    highest: Array

    def log_density(self, hyperparameters: Array) -> float:
        offset = hyperparameters - self.mean
        return -0.5 * float(offset @ self.precision @ offset)


class Posterior:
    """The process, given readings and hyperparameters. It never changes."""

    def __init__(
        self, inputs: Array, targets: Array, own_variances: Array, hyperparameters: Array
    ) -> None:
        self.inputs, self.targets, self.own_variances = inputs, targets, own_variances
        self.hyperparameters = hyperparameters
        sizes = np.exp(hyperparameters)
        self.lengths, self.signal, self.noise = sizes[:-2], float(sizes[-2]), float(sizes[-1])
        # Distances are taken from the newest reading, so that near ones lose no digits.
        self._origin, self._stretch = inputs[-1], math.sqrt(5) / self.lengths
        self._scaled = (inputs - self._origin) * self._stretch
        self._squares = (self._scaled * self._scaled).sum(axis=1)
        self._kernel, self._slopes = self._matern(self._scaled)
        self._kernel.flat[:: len(inputs) + 1] *= 1 + _JITTER
        root = np.linalg.cholesky(self._kernel + np.diag(self.noise**2 + own_variances))
        self._whiten = np.linalg.inv(root)
        white = self._whiten @ targets
        self._weights = white @ self._whiten
        self._innovations = np.asarray(white, float), np.asarray(root.diagonal(), float)
        # (2.30), less its constant.
        self.log_likelihood = -0.5 * float(white @ white) - float(np.log(root.diagonal()).sum())

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """The mean (2.25) and the standard deviation (2.26) of f at each row."""
        kernel = self._matern((inputs - self._origin) * self._stretch)[0]
        white = kernel @ self._whiten.T
        variances = self.signal**2 - (white * white).sum(axis=1)
        return kernel @ self._weights, np.sqrt(np.maximum(variances, _JITTER * self.signal**2))

    def gains(self, inputs: Array, origin: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of f at each row less f at the origin."""
        scaled = (np.vstack([inputs, origin]) - self._origin) * self._stretch
        kernel = self._matern(scaled)[0]
        kernel = kernel[:-1] - kernel[-1]
        white, distances = kernel @ self._whiten.T, np.linalg.norm(scaled[:-1] - scaled[-1], axis=1)
        correlations = (1 + distances + distances**2 / 3) * np.exp(-distances)
        variances = 2 * self.signal**2 * (1 - correlations) - (white * white).sum(axis=1)
        return np.asarray(kernel @ self._weights), np.asarray(np.sqrt(np.maximum(variances, 0.0)))

    def with_expected(self, inputs: Array) -> "Posterior":
        """As it would be after readings there that are just as predicted."""
        return Posterior(
            np.vstack([self.inputs, inputs]),
            np.append(self.targets, self.predict(inputs)[0]),
            np.append(self.own_variances, np.zeros(len(inputs))),
            self.hyperparameters,
        )

    def slope(self, point: Array) -> Array:
        """The gradient of the mean."""
        scaled = (point - self._origin) * self._stretch
        pulls = self._matern(scaled[None])[1][0] * self._weights
        return np.asarray(pulls @ (self._scaled - scaled) * self._stretch)

    def slopes_at_readings(self) -> Array:
        """The gradient of the mean at each reading."""
        return self._pulled(self._slopes * self._weights)

    def whitened(self, columns: Array) -> Array:
        """Columns c with a row for each reading, such that their products are c'K^-1 c."""
        return np.asarray(self._whiten @ columns)

    def reading_gradients(self) -> tuple[Array, Array]:
        """Of the log likelihood, by each reading's inputs and by its target (5.9)."""
        spread = np.outer(self._weights, self._weights) - self._inverse
        return self._pulled(spread * self._slopes), -self._weights

    def innovations(self) -> tuple[Array, Array]:
        """Each reading's distance from what the earlier ones predict, in deviations; and those."""
        return self._innovations

    def left_out_residuals(self) -> tuple[Array, Array]:
        """Each reading less what the others predict of it, and the variance of that (5.12)."""
        variances = 1 / self._inverse.diagonal()
        return self._weights * variances, variances

    def likelihood_gradient(self) -> Array:
        """By each hyperparameter: tr((aa' - K^-1) dK) / 2, with a = K^-1 y (5.9)."""
        spread = np.outer(self._weights, self._weights) - self._inverse
        pulls, scaled = spread * self._slopes, self._scaled
        by_length = pulls.sum(axis=1) @ (scaled * scaled) - (scaled * (pulls @ scaled)).sum(axis=0)
        by_signal, by_noise = np.vdot(spread, self._kernel), self.noise**2 * spread.trace()
        return np.append(by_length, (by_signal, by_noise))

    def improved(self, prior: Prior, steps: int) -> "Posterior":
        """With hyperparameters nearer to their most probable values, by Newton's method."""
        best = self
        for _ in range(steps):
            now = best.hyperparameters
            gradient = best.likelihood_gradient() - prior.precision @ (now - prior.mean)
            is_free = np.where(gradient > 0, now < prior.highest, now > prior.lowest)
            information = (best._information() + prior.precision)[np.ix_(is_free, is_free)]
            step = np.zeros(len(now))
            step[is_free] = np.linalg.solve(information, gradient[is_free])
            step /= max(1.0, abs(step).max() / _LONGEST_STEP)
            better = best._along(step, float(gradient @ step), prior)
            if better is None:
                break
            best = better
        return best

    def _along(self, step: Array, gain: float, prior: Prior) -> "Posterior | None":
        now = self.hyperparameters
        density = self.log_likelihood + prior.log_density(now)
        while gain > _WORTHWHILE_GAIN:
            tried = np.clip(now + step, prior.lowest, prior.highest)
            other = Posterior(self.inputs, self.targets, self.own_variances, tried)
            if other.log_likelihood + prior.log_density(tried) > density:
                return other
            step, gain = step / 2, min(gain / 2, 1.0) / 2
        return None

    def _information(self) -> Array:
        """The average information (dK a)' K^-1 (dK a) / 2, which stands in for the Hessian.

        Gilmour, Thompson and Cullis, "Average Information REML". It needs no product of two
        n by n matrices.
        """
        scaled, weights = self._scaled, self._weights
        pulls = self._slopes * weights
        by_length = scaled * (scaled * pulls.sum(axis=1)[:, None] - 2 * pulls @ scaled)
        by_length += pulls @ (scaled * scaled)
        by_signal, by_noise = 2 * self._kernel @ weights, 2 * self.noise**2 * weights
        white = self._whiten @ np.column_stack([by_length, by_signal, by_noise])
        return np.asarray(0.5 * white.T @ white)

    def _pulled(self, pulls: Array) -> Array:
        scaled = self._scaled
        return np.asarray((pulls @ scaled - pulls.sum(axis=1)[:, None] * scaled) * self._stretch)

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(self._whiten.T @ self._whiten)

    def _matern(self, scaled: Array) -> tuple[Array, Array]:
        """The kernel between these rows and the readings, and -dk/dr / r."""
        squares = (scaled * scaled).sum(axis=1)[:, None] + self._squares
        squares -= 2 * scaled @ self._scaled.T
        distances = np.sqrt(np.maximum(squares, 0.0, out=squares))
        decay = self.signal**2 * np.exp(-distances)
        near = (1 + distances) * decay
        return near + squares * decay / 3, near / 3


class Belief(NamedTuple):
    """About a positive size: its median, and the deviation of its logarithm."""

    median: float
    spread: float


# No hyperparameter goes further from its median than so many of its deviations.
_BOUND = 4.0


def prior_of(dimensions: int, length: Belief, *others: Belief) -> Prior:
    """For that many parameters, then the other inputs, the signal and the noise.

    Half of the lengths' variance is shared: a plant that is sharp on one axis often is on all.
    """
    medians, spreads = np.array([length] * dimensions + list(others)).T
    covariance = np.diag(spreads**2)
    covariance[:dimensions, :dimensions] += length.spread**2
    covariance[:dimensions, :dimensions] /= 2
    mean = np.log(medians)
    return Prior(mean, np.linalg.inv(covariance), mean - _BOUND * spreads, mean + _BOUND * spreads)
