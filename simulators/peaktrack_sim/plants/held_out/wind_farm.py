"""Wake steering: the yaw angles of a wind farm's turbines, under a Gaussian wake model."""

import math
from functools import lru_cache

import numpy as np
from pydantic import Field

from peaktrack._extras import require
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Outcomes, Rhythm
from peaktrack_sim.plants.conditions.loads import LoadModel
from peaktrack_sim.plants.sliding import Shape, SlidingSettings

# Lengths are in rotor diameters. The wind meets the rows at a slight angle.
_DEPTH, _ALONG, _ACROSS, _SKEW = 4, 5.0, 3.0, math.radians(2.0)
_THRUST, _WAKE_GROWTH, _WIDEST_YAW = 0.8, 0.03, math.radians(40)


class WindFarmSettings(SlidingSettings):
    # Steered only while the wind is below its rated speed.
    rhythm = Rhythm(burst=(10, 80), pause=(30, 400), source_memory=20)

    noise: float = Field(0.003, ge=0, description="Standard deviation; with no yaw the power is 1.")
    rows: int = Field(3, ge=1, le=5, description="Of four turbines, one behind the other.")
    load_limit: float = Field(0.0, ge=0, le=0, description="It has no limit.")

    def build(self, seed: int) -> "WindFarm":
        return WindFarm(self, np.random.default_rng(seed))

    def level(self, source: Array) -> Array:
        """The source is the wind's speed. Power goes as its cube, and levels off near rated."""
        return np.asarray(np.tanh(source**3) / math.tanh(1))


class WindFarm(LoadModel):
    """A yawed turbine loses power, and turns its wake away from those behind it.

    All start facing the wind. Their vanes' errors and the wind's speed drift.
    """

    def __init__(self, settings: WindFarmSettings, rng: np.random.Generator) -> None:
        self._rows = settings.rows
        start = np.full(_DEPTH * self._rows, 0.5)
        self._unsteered = _power(start)
        super().__init__(settings, rng, _top(self._rows), start, 0.05, level_swing=0.02)

    def shape(self, x: Array) -> tuple[float, Outcomes]:
        return _power(x) / self._unsteered, {}

    def under(self, load: float, limit_load: float) -> tuple[Shape, Array]:
        """The load is the wind's direction. The more it veers, the less the wakes need steering."""
        skew = _SKEW * math.exp(2.2 * load)
        return lambda x: (_power(x, skew) / self._unsteered, {}), _top(self._rows, skew)


@lru_cache
def _top(rows: int, skew: float = _SKEW) -> Array:
    """The better of steering every wake to the left and to the right."""
    minimize, size = require("scipy.optimize", "plants").minimize, _DEPTH * rows
    climbs = [
        minimize(lambda x: -_power(x, skew), np.full(size, side), bounds=[(0, 1)] * size, tol=1e-14)
        for side in (0.25, 0.75)
    ]
    return np.asarray(min(climbs, key=lambda climb: climb.fun).x)


@lru_cache
def _wakes(turbines: int, skew: float) -> tuple[Array, Array, Array, Array]:
    """For each turbine in each one's wake: its offset, and the wake's reach, width and dilution."""
    row, place = np.divmod(np.arange(turbines), _DEPTH)
    sites = (_ALONG * place + 1j * _ACROSS * row) * np.exp(1j * skew)
    apart = sites[:, None] - sites
    behind = np.maximum(apart.real, 0)
    width = 1 / math.sqrt(8) + _WAKE_GROWTH * behind
    # Jimenez's angle of the wake, integrated over the distance.
    reach = behind / (1 + 0.1 * behind)
    return apart.imag, reach, width, (behind > 1) / (8 * width**2)


def _power(x: Array, skew: float = _SKEW) -> float:
    """Deficits follow Bastankhah and Porte-Agel, and add in squares."""
    offset, reach, width, dilution = _wakes(len(x), skew)
    yaw = _WIDEST_YAW * (2 * x - 1)
    facing = np.cos(yaw)
    thrust = _THRUST * facing**2
    aside = (offset + reach * thrust * np.sin(yaw) / 2) / width
    deficits = (1 - np.sqrt(1 - thrust * dilution)) * np.exp(-0.5 * aside**2)
    speeds = 1 - np.sqrt((deficits**2).sum(axis=1))
    return float((speeds**3).dot(facing**2))
