"""An accelerator's transmission: a rotated, badly scaled bump whose centre never rests."""

import math

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant, PlantSettings, direction, rotation, swing, wander


class BeamSettings(PlantSettings):
    dimensions: int = Field(4, ge=2, le=20)
    elongation: float = Field(6.0, ge=1, description="The widest axis over the narrowest.")
    jumps: float = Field(1.0, ge=0, description="Per 1000 trials.")

    def build(self, seed: int) -> "Beam":
        return Beam(self, np.random.default_rng(seed))


class Beam(Plant):
    """The centre swings, wanders and sometimes jumps."""

    def __init__(self, settings: BeamSettings, rng: np.random.Generator) -> None:
        size, trials, drift = settings.dimensions, settings.trials, settings.drift
        widths = 0.035 * math.sqrt(size) * np.geomspace(1, settings.elongation, size)
        self._whiten = rotation(rng, size) / widths[:, None]
        kicks = 4e-4 * math.sqrt(drift) * rng.standard_normal((trials, size))
        for trial in np.flatnonzero(rng.random(trials) < settings.jumps * drift / 1000):
            kicks[trial] += self._offset(rng, widths=1.0)
        path = 0.07 * swing(rng, trials, size, 2000, drift) + wander(kicks, 2000)
        self.optima = np.clip(rng.uniform(0.4, 0.6, size) + path, 0.05, 0.95)
        self.best_values = np.ones(trials)
        self.start = np.clip(self.optima[0] + self._offset(rng, widths=1.0), 0, 1)

    def value(self, x: Array, trial: int) -> float:
        z = self._whiten.dot(x - self.optima[trial])
        return math.exp(-0.5 * z.dot(z))

    def _offset(self, rng: np.random.Generator, widths: float) -> Array:
        way = direction(rng, len(self._whiten))
        return np.asarray(widths * way / np.linalg.norm(self._whiten @ way))
