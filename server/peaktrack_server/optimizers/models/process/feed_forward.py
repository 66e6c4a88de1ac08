"""How the context moves a plant's top and its level.

With u the context less the middle of its range, and p = (u, u^2):

    y = w'p + f(x - B'p, u, t) + noise

Taking w'p from the values and B'p from the settings leaves a plant that any model can follow, and
says at once where the top is in a context that has never been met. What else depends on the context
is left to the Gaussian process f. A context enters only as far as the evidence for that goes, so
one that makes no difference costs nothing.

B and w are the most probable ones, by Gauss-Newton steps on the likelihood of the process. What
earlier windows showed is their prior.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from peaktrack_server.optimizers.models.process.value import Readings, ValueProcess
from peaktrack_server.optimizers.plain_data import Array

# The deviation of each entry of B before any reading, in sides of the cube.
_SHIFT = 0.25
# The same for w, against the slope that would explain all of the values' spread.
_LEVEL = 2.0
# In its range: a context that varies less is taken to vary by this much.
_LEAST_SPREAD = 0.02
# The share of what is remembered that outlasts a window.
_LASTING = 0.9
# A step that is expected to gain less log density than this is not worth its time.
_WORTHWHILE_GAIN = 0.05


class Effect(IntEnum):
    """What a context is believed to change."""

    NOTHING = 0
    LEVEL = 1
    EVERYTHING = 2


@dataclass(frozen=True)
class FeedForward:
    """Each array has a row for each entry of p, and the columns of B followed by w."""

    effects: tuple[Effect, ...]
    gains: Array
    # What earlier windows showed, and the precision of that.
    remembered: Array
    precisions: Array

    @classmethod
    def unknown(cls, dimensions: int, contexts: int) -> Self:
        nothing = np.zeros((2 * contexts, dimensions + 1))
        return cls((Effect.NOTHING,) * contexts, nothing, nothing, nothing)

    def at(self, contexts: Array) -> Array:
        """The shift of the top, followed by that of the level; for a context or for each row."""
        return np.asarray(_terms(contexts) @ self.gains)

    def inputs(self, inputs: Array) -> Array:
        """Rows of setting, context and time, as the process sees them."""
        size, seen = self.gains.shape[1] - 1, inputs.copy()
        seen[:, :size] -= self.at(inputs[:, size:-1])[:, :-1]
        seen[:, size:-1] *= np.equal(self.effects, Effect.EVERYTHING)
        return seen

    def undone(self, readings: Readings) -> Readings:
        levels = self.at(readings.inputs[:, self.gains.shape[1] - 1 : -1])[:, -1]
        inputs, values = self.inputs(readings.inputs), readings.values - levels
        return readings._replace(inputs=inputs, values=values, contexts=len(self.effects))

    def believing(self, contexts: list[int], effect: Effect) -> Self:
        effects = tuple(effect if k in contexts else old for k, old in enumerate(self.effects))
        is_free = _free_gains(effects, self.gains.shape[1])
        return type(self)(effects, *(is_free * x for x in self._arrays))

    def log_evidence_for(self, context: int, effect: Effect) -> float:
        """What earlier windows say against dropping the gains that this effect does not have."""
        dropped = self.remembered - self.believing([context], effect).remembered
        return -0.5 * float((self.precisions * dropped**2).sum())

    @property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return self.gains, self.remembered, self.precisions


class Fit:
    """A feed-forward, and the process on what it leaves of some readings."""

    def __init__(self, model: FeedForward, readings: Readings, process: ValueProcess) -> None:
        self.model, self.readings, self.process = model, readings, process
        size = model.gains.shape[1] - 1
        contexts = readings.inputs[:, size:-1]
        # The process has a level and a place of its own, so only differences tell.
        self._terms = _terms(contexts)
        self._terms -= self._terms.mean(axis=0)
        deviations = np.full(model.gains.shape, _SHIFT)
        spreads = np.tile(np.maximum(contexts.std(axis=0), _LEAST_SPREAD), 2)
        deviations[:, -1] = _LEVEL * (float(readings.values.std()) or process.scale) / spreads
        self._is_free = _free_gains(model.effects, size + 1)
        self._deviations = (deviations / np.sqrt(1 + model.precisions * deviations**2))[
            self._is_free
        ]

    @classmethod
    def of(cls, model: FeedForward, readings: Readings, hyperparameters: Array) -> Self:
        return cls(model, readings, ValueProcess(model.undone(readings), hyperparameters))

    def log_evidence(self) -> float:
        """With the gains integrated out, by Laplace's method."""
        return self._log_density() - 0.5 * float(np.log1p(self._information[0]).sum())

    def regressed(self) -> "Fit":
        """With w from least squares, which no value is too far off for."""
        is_level = np.zeros(self._is_free.shape, bool)
        is_level[:, -1] = self._is_free[:, -1]
        deviations = self._deviations[is_level[self._is_free]]
        values = self.model.undone(self.readings).values
        spread, gains = float(values.std()) or 1.0, self.model.gains.copy()
        terms = self._terms[:, is_level[:, -1]] * deviations / spread
        normal = terms.T @ terms + _LEAST_SPREAD * np.eye(len(deviations))
        gains[is_level] += deviations * np.linalg.solve(normal, terms.T @ values / spread)
        hyperparameters = self.process.posterior.hyperparameters
        return Fit.of(replace(self.model, gains=gains), self.readings, hyperparameters)

    def improved(self, rounds: int) -> "Fit":
        """Steps for the gains and for the process's hyperparameters, in turn."""
        best = self
        for _ in range(rounds):
            best = best._stepped()
            best.process.improve(2)
            vars(best).pop("_information", None)
        return best

    def remembering(self) -> FeedForward:
        """For a window that is about to be replaced."""
        strengths, axes = self._information
        left = 1 - (strengths / (1 + strengths)) @ axes**2
        precisions = _LASTING * self.model.precisions
        precisions[self._is_free] += (1 / np.maximum(left, 1e-6) - 1) / self._deviations**2
        return replace(self.model, remembered=self.model.gains, precisions=precisions)

    def likeliest_context(self) -> int:
        """Of those that are believed to change nothing, by the score test for a level."""
        posterior, terms = self.process.posterior, self._terms[:, : len(self.model.effects)]
        white = posterior.whitened(terms)
        scores = (posterior.innovations()[0] @ white) ** 2 / ((white * white).sum(axis=0) + 1e-12)
        return int(np.argmax(scores * np.equal(self.model.effects, Effect.NOTHING)))

    def gradient(self) -> Array:
        """Of the process's log likelihood, by each gain."""
        by_input, by_target = self.process.posterior.reading_gradients()
        size = self.model.gains.shape[1] - 1
        by_reading = np.column_stack([by_input[:, :size], by_target / self.process.scale])
        return np.asarray(-self._terms.T @ by_reading)

    def _stepped(self) -> "Fit":
        if not self._is_free.any() or self.process.is_flat:
            return self
        strengths, axes = self._information
        gradient = self.gradient()[self._is_free] * self._deviations - self._offsets()
        step = gradient - (strengths / (1 + strengths) * (axes @ gradient)) @ axes
        gain, density = float(gradient @ step), self._log_density()
        while gain > _WORTHWHILE_GAIN:
            gains = self.model.gains.copy()
            gains[self._is_free] += step * self._deviations
            model = replace(self.model, gains=gains)
            other = Fit(model, self.readings, self.process.on(model.undone(self.readings)))
            if other._log_density() > density:
                return other
            step, gain = step / 2, min(gain / 2, 1.0) / 2
        return self

    def _offsets(self) -> Array:
        """From the prior's mean, in its deviations."""
        model = self.model
        return np.asarray((model.gains - model.remembered)[self._is_free] / self._deviations)

    def _log_density(self) -> float:
        return self.process.log_evidence() - 0.5 * math.fsum(self._offsets() ** 2)

    @cached_property
    def _information(self) -> tuple[Array, Array]:
        """J'K^-1 J over the prior's precision, as eigenvalues and their axes, one to a row."""
        if not self._is_free.any():
            return np.zeros(0), np.zeros((0, 0))
        posterior, size = self.process.posterior, self.model.gains.shape[1] - 1
        per_level = np.full(len(self._terms), 1 / self.process.scale)
        effects = np.column_stack([-posterior.slopes_at_readings()[:, :size], per_level])
        rows, columns = np.nonzero(self._is_free)
        jacobian = self._terms[:, rows] * effects[:, columns] * self._deviations
        _, sizes, axes = np.linalg.svd(posterior.whitened(jacobian), full_matrices=False)
        return np.asarray(sizes**2, float), np.asarray(axes, float)


def _terms(contexts: Array) -> Array:
    offsets = contexts - 0.5
    return np.concatenate([offsets, offsets**2], axis=-1)


def _free_gains(effects: tuple[Effect, ...], columns: int) -> NDArray[np.bool_]:
    needed = np.array([Effect.EVERYTHING] * (columns - 1) + [Effect.LEVEL])
    return np.asarray(np.tile(effects, 2)[:, None] >= needed)
