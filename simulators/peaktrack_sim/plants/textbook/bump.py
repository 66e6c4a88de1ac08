"""A rotated Gaussian bump that stands still, or swings by its own width."""

import math

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant, PlantSettings, direction, rotation

# In widths from the top, where the value is 0.78.
_START = math.sqrt(0.5)


class BumpSettings(PlantSettings):
    drift: float = Field(0.0, ge=0, description="A factor on the speed of the swing.")
    dimensions: int = Field(4, ge=1, le=20)
    width: float = Field(0.12, gt=0, le=0.3, description="Of the narrowest axis.")
    elongation: float = Field(2.5, ge=1, description="The widest axis over the narrowest.")
    period: float = Field(1000, gt=0, description="Of the swing, in trials.")

    def build(self, seed: int) -> "Bump":
        return Bump(self, np.random.default_rng(seed))


class SwingSettings(BumpSettings):
    drift: float = Field(1.0, ge=0, description="A factor on the speed of the swing.")
    dimensions: int = Field(2, ge=1, le=20)
    elongation: float = Field(1.0, ge=1, description="The widest axis over the narrowest.")
    period: float = Field(100, gt=0, description="Of the swing, in trials.")


class Bump(Plant):
    """The top swings along a line, one width to either side."""

    def __init__(self, settings: BumpSettings, rng: np.random.Generator) -> None:
        size, trials = settings.dimensions, settings.trials
        widths = settings.width * np.geomspace(1, settings.elongation, size)
        self._whiten = rotation(rng, size) / widths[:, None]
        along, away = (np.linalg.solve(self._whiten, direction(rng, size)) for _ in range(2))
        wave = np.sin(math.tau * settings.drift * np.arange(trials) / settings.period)
        self.optima = np.clip(rng.uniform(0.4, 0.6, size) + np.outer(wave, along), 0, 1)
        self.best_values = np.ones(trials)
        self.start = np.clip(self.optima[0] + _START * away, 0, 1)

    def value(self, x: Array, trial: int) -> float:
        z = self._whiten.dot(x - self.optima[trial])
        return math.exp(-0.5 * z.dot(z))
