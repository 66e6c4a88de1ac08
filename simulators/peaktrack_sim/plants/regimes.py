"""A process that switches among a few recurring operating modes."""

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant, PlantSettings, direction, rotation, swing


class RegimesSettings(PlantSettings):
    dimensions: int = Field(4, ge=1, le=20)
    modes: int = Field(3, ge=2, le=20)
    dwell: int = Field(400, ge=2, description="Mean trials in one mode.")

    def build(self, seed: int) -> "Regimes":
        return Regimes(self, np.random.default_rng(seed))


class Regimes(Plant):
    """Each mode has its own bump, which creeps a little."""

    def __init__(self, settings: RegimesSettings, rng: np.random.Generator) -> None:
        size, count, trials = settings.dimensions, settings.modes, settings.trials
        widths = np.geomspace(0.15, 0.3, size)[:, None]
        self._whiten = [rotation(rng, size) / widths for _ in range(count)]
        centres = np.array([0.5 + 0.33 * direction(rng, size) for _ in range(count)])
        schedule: list[int] = []
        mode = 0
        while len(schedule) < trials:
            schedule += [mode] * int(settings.dwell * rng.uniform(0.75, 1.25))
            mode = (mode + int(rng.integers(1, count))) % count
        self._schedule = self.modes = schedule[:trials]
        self.optima = centres[self.modes] + 0.01 * swing(rng, trials, size, 3000, settings.drift)
        self.best_values = rng.uniform(0.8, 1.2, count)[self.modes]
        self.start = np.full(size, 0.5)

    def value(self, x: Array, trial: int) -> float:
        z = self._whiten[self._schedule[trial]].dot(x - self.optima[trial])
        return float(self.best_values[trial] / (1 + z.dot(z)))
