"""Rosenbrock's curved valley on [-2, 2], upside down. Its corners are far worse than its start."""

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Outcomes
from peaktrack_sim.plants.sliding import SlidingPlant, SlidingSettings


class RosenbrockSettings(SlidingSettings):
    dimensions: int = Field(2, ge=2, le=20)

    def build(self, seed: int) -> "Rosenbrock":
        return Rosenbrock(self, np.random.default_rng(seed))


class Rosenbrock(SlidingPlant):
    """Scaled so that the top is 1 and the origin 0.9. The start is near (-0.5, 0.5, 0.5...)."""

    def __init__(self, settings: RosenbrockSettings, rng: np.random.Generator) -> None:
        size = settings.dimensions
        start = np.array([0.375] + [0.625] * (size - 1)) + rng.uniform(-0.02, 0.02, size)
        super().__init__(settings, rng, np.full(size, 0.75), start, 0.04)

    def shape(self, x: Array) -> tuple[float, Outcomes]:
        z = 4 * x - 2
        across, along = z[1:] - z[:-1] ** 2, 1 - z[:-1]
        return 1 - float(100 * across.dot(across) + along.dot(along)) / (10 * len(along)), {}
