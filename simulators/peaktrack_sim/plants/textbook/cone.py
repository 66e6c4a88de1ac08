"""A rotated cone: its slope is the same at every distance, and its top is a kink."""

import math

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Outcomes, direction, rotation
from peaktrack_sim.plants.sliding import SlidingPlant, SlidingSettings


class ConeSettings(SlidingSettings):
    dimensions: int = Field(5, ge=2, le=20)

    def build(self, seed: int) -> "Cone":
        return Cone(self, np.random.default_rng(seed))


class Cone(SlidingPlant):
    def __init__(self, settings: ConeSettings, rng: np.random.Generator) -> None:
        size = settings.dimensions
        self._slopes = rotation(rng, size) * np.geomspace(1, 3, size)[:, None]
        self._top = rng.uniform(0.4, 0.6, size)
        super().__init__(settings, rng, self._top, self._top + 0.25 * direction(rng, size), 0.07)

    def shape(self, x: Array) -> tuple[float, Outcomes]:
        z = self._slopes.dot(x - self._top)
        return 1 - math.sqrt(z.dot(z)), {}
