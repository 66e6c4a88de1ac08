"""A flat plateau with one narrow ridge on it."""

import math

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant, PlantSettings, rotation, swing


class RidgeSettings(PlantSettings):
    dimensions: int = Field(3, ge=2, le=20)
    width: float = Field(0.03, gt=0, description="Across the ridge.")

    def build(self, seed: int) -> "Ridge":
        return Ridge(self, np.random.default_rng(seed))


class Ridge(Plant):
    """The start is on the ridge's flank. Whoever falls off finds no slope to lead back."""

    def __init__(self, settings: RidgeSettings, rng: np.random.Generator) -> None:
        size, trials = settings.dimensions, settings.trials
        self._axes, self._width = rotation(rng, size), settings.width
        self.optima = 0.5 + 0.08 * swing(rng, trials, size, 2500, settings.drift)
        self.best_values = np.ones(trials)
        away = 1.5 * self._width * self._axes[0] + 0.2 * self._axes[1]
        self.start = np.clip(self.optima[0] + away, 0, 1)

    def value(self, x: Array, trial: int) -> float:
        z = self._axes.dot(x - self.optima[trial])
        across, along = z[0] / self._width, z[1:] / 0.35
        return 0.2 + 0.8 * math.exp(-0.5 * (across * across + along.dot(along)))
