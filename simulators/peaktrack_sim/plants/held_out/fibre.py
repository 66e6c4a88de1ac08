"""Coupling a laser into a single-mode fibre, with two mirrors and the focus of a lens."""

import math
from functools import partial

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Outcomes, Rhythm
from peaktrack_sim.plants.conditions.loads import LoadModel
from peaktrack_sim.plants.sliding import Shape, SlidingSettings

# From the tilts of the two mirrors in one plane to the beam's offset and angle, in mode widths.
# They nearly cancel, which is why the beam has to be "walked".
_STEERING = np.array([[9.0, 6.0], [5.0, 6.5]])
_RAYLEIGH_RANGES = 8.0
# The fibre's face and the lens form a weak etalon.
_FRINGE_DEPTH, _FRINGES = 0.04, 9.0
_CLADDING, _DARK_NOISE = 0.03, 0.2
# How far each mount and the focus move for each unit of heat.
_EXPANSION = np.array([0.06, 0.04, -0.05, 0.02, -0.14])


class FibreSettings(SlidingSettings):
    # Touched up between long exposures. The laser's power flickers.
    rhythm = Rhythm(burst=(8, 40), pause=(40, 500), source_memory=8)

    noise: float = Field(0.02, ge=0, description="Standard deviation at full coupling.")
    load_limit: float = Field(0.0, ge=0, le=0, description="It has no limit.")

    def build(self, seed: int) -> "Fibre":
        return Fibre(self, np.random.default_rng(seed))


class Fibre(LoadModel):
    """The overlap of two Gaussian modes, on a plateau of light in the cladding.

    The mirrors' mounts creep, and the laser's power swings. Noise grows with the light.
    """

    def __init__(self, settings: FibreSettings, rng: np.random.Generator) -> None:
        self._top = rng.uniform(0.4, 0.6, 5)
        walk, signs = np.array([0.1, -0.13]), rng.choice([-1, 1], 3)
        away = np.concatenate([signs[0] * walk, signs[1] * walk[::-1], [signs[2] * 0.12]])
        start = self._top + away + rng.uniform(-0.02, 0.02, 5)
        super().__init__(settings, rng, self._top, start, 0.03, level_swing=0.05)

    def under(self, load: float, limit_load: float) -> tuple[Shape, Array]:
        """The load is the pump's current. Its heat, which goes as its square, bends the mounts and
        makes a lens of the crystal: the focus moves, and the beam no longer matches the mode.
        """
        heat = ((1 + load) ** 2 - 1) / 2
        signs = np.sign(self.start - self._top)
        top = self._top + heat * signs * _EXPANSION
        return partial(self._coupling, top=top, waist=math.exp(-0.6 * heat)), top

    def shape(self, x: Array) -> tuple[float, Outcomes]:
        return self._coupling(x, self._top, 1.0)

    def _coupling(self, x: Array, top: Array, waist: float) -> tuple[float, Outcomes]:
        error = x - top
        offset, angle = _STEERING.dot(error[:4].reshape(2, 2).T)
        offset, angle = offset / waist, angle * waist
        defocus = _RAYLEIGH_RANGES * float(error[4]) / 2 / waist**2
        spread, midway = 1 + defocus**2, offset + defocus * angle
        overlap = math.exp(-midway.dot(midway) / spread - angle.dot(angle)) / spread
        overlap *= (2 / (waist + 1 / waist)) ** 2
        fringe = 1 - _FRINGE_DEPTH * math.sin(math.pi * _FRINGES * error[4]) ** 2
        return _CLADDING + (1 - _CLADDING) * overlap * fringe, {}

    def noisy(self, value: float, noise: float) -> float:
        return value + noise * (_DARK_NOISE + (1 - _DARK_NOISE) * value)
