"""The Generalized Moving Peaks Benchmark, as in the CEC 2025 competition."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from peaktrack_sim.landscapes.base import Array, Landscape, LandscapeSettings

_INSTANCES: dict[int, dict[str, int]] = {
    1: {"peaks": 5},
    2: {},
    3: {"peaks": 25},
    4: {"peaks": 50},
    5: {"peaks": 100},
    6: {"period": 2500},
    7: {"period": 1000},
    8: {"period": 500},
    9: {"dimensions": 10},
    10: {"dimensions": 20},
    11: {"shift": 2},
    12: {"shift": 5},
}


class GmpbSettings(LandscapeSettings):
    instance: int = Field(2, ge=1, le=12, description="Sets the defaults of F1 to F12.")
    peaks: int = Field(10, ge=1)
    dimensions: int = Field(5, ge=1)
    period: int = Field(5000, ge=1, description="Evaluations per environment.")
    shift: float = Field(1.0, ge=0, description="How far each peak moves.")

    @model_validator(mode="before")
    @classmethod
    def _apply_instance(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {**_INSTANCES.get(given.get("instance", 2), {}), **given}

    def build(self, seed: int) -> "GeneralizedMovingPeaks":
        return GeneralizedMovingPeaks(self, np.random.default_rng(seed))


class GeneralizedMovingPeaks(Landscape):
    """Rotated, ill-conditioned, rugged cones. Numbers are drawn in the order of EDOLAB's."""

    low, high = -50.0, 50.0

    def __init__(self, settings: GmpbSettings, rng: np.random.Generator) -> None:
        self._rng, self._shift = rng, settings.shift
        self.dimensions, self.period = settings.dimensions, settings.period
        peaks, size = settings.peaks, settings.dimensions
        self.centres = rng.uniform(self.low, self.high, (peaks, size))
        self.heights = rng.uniform(30, 70, peaks)
        self.widths = rng.uniform(1, 12, (peaks, size))
        self._bases = np.array([np.linalg.qr(rng.random((size, size)))[0] for _ in range(peaks)])
        self.rotations = self._bases
        self._angles = rng.uniform(-math.pi, math.pi, peaks)
        self.tau = rng.uniform(0.1, 1, peaks)
        self.eta = rng.uniform(0, 50, (peaks, 4))
        self.prepare()

    def prepare(self) -> None:
        """Lay the peaks out as flat arrays, with one entry per peak and axis."""
        size = self.dimensions
        self._axes = self.rotations.reshape(-1, size)
        self._origins = np.einsum("pij,pj->pi", self.rotations, self.centres).ravel()
        eta = np.repeat(self.eta, size, axis=0).T
        # Halved and doubled, because `value` works with the squares of the coordinates.
        self._eta_above, self._eta_below = eta[:2] / 2, eta[2:] / 2
        self._tau = 2 * np.repeat(self.tau, size)
        self._weights, self._ones = self.widths.ravel(), np.ones(size)

    def value(self, x: Sequence[float]) -> float:
        z = self._axes.dot(x) - self._origins
        squares = z * z + 1e-300
        waves = np.sin(np.where(z > 0, self._eta_above, self._eta_below) * np.log(squares))
        terms = self._weights * squares * np.exp(self._tau * (waves[0] + waves[1]))
        drops = np.sqrt(terms.reshape(-1, self.dimensions).dot(self._ones))
        best: float = max((self.heights - drops).tolist())
        return best

    def change(self) -> None:
        normal = self._rng.standard_normal
        moves = normal(self.centres.shape)
        moves *= self._shift / np.linalg.norm(moves, axis=1, keepdims=True)
        self.centres = _kept_within(self.centres + moves, self.low, self.high)
        self.heights = _kept_within(self.heights + 7 * normal(self.heights.shape), 30, 70)
        self.widths = _kept_within(self.widths + normal(self.widths.shape), 1, 12)
        turns = math.pi / 9 * normal(self._angles.shape)
        self._angles = _kept_within(self._angles + turns, -math.pi, math.pi)
        self.tau = _kept_within(self.tau + 0.2 * normal(self.tau.shape), 0.1, 1)
        self.eta = _kept_within(self.eta + 10 * normal(self.eta.shape), 0, 50)
        self.rotations = np.array([self._turned(*peak) for peak in zip(self._bases, self._angles)])
        self.prepare()

    def optimum(self) -> float:
        return float(self.heights.max())

    def peaks(self) -> tuple[Array, int]:
        return self.centres, int(self.heights.argmax())

    def _turned(self, basis: Array, angle: float) -> Array:
        """The basis times a rotation in every plane, in a fresh random order."""
        planes = list(combinations(range(self.dimensions), 2))
        columns, cos, sin = list(basis.T), math.cos(angle), math.sin(angle)
        for index in self._rng.permutation(len(planes)):
            p, q = planes[index]
            first, second = columns[p], columns[q]
            columns[p], columns[q] = cos * first - sin * second, sin * first + cos * second
        return np.array(columns).T


def _kept_within(values: Array, low: float, high: float) -> Array:
    reflected = np.where(values > high, 2 * high - values, values)
    return np.clip(np.where(values < low, 2 * low - values, reflected), low, high)
