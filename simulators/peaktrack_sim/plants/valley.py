"""A skewed, bent valley, upside down, whose overall level swings."""

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant, PlantSettings, direction, rotation, swing


class ValleySettings(PlantSettings):
    dimensions: int = Field(3, ge=2, le=20)
    level_swing: float = Field(0.5, ge=0, description="Far more than a good setting can gain.")

    def build(self, seed: int) -> "Valley":
        return Valley(self, np.random.default_rng(seed))


class Valley(Plant):
    """Along each of its axes it falls exponentially on one side and linearly on the other."""

    def __init__(self, settings: ValleySettings, rng: np.random.Generator) -> None:
        size, trials, drift = settings.dimensions, settings.trials, settings.drift
        self._whiten = rotation(rng, size) / np.geomspace(0.08, 0.3, size)[:, None]
        self.optima = 0.5 + 0.12 * swing(rng, trials, size, 1500, drift)
        self.best_values = 1 + settings.level_swing * swing(rng, trials, 1, 400, drift)[:, 0]
        self.start = np.clip(self.optima[0] + 0.15 * direction(rng, size), 0, 1)

    def value(self, x: Array, trial: int) -> float:
        z = self._whiten.dot(x - self.optima[trial])
        z[0] -= 0.5 * z[-1] ** 2
        return float(self.best_values[trial] - 0.3 * (np.exp(z) - z - 1).sum())
