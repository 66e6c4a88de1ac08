"""A reactor with a choice of catalysts, the best of which is poisoned part of the way through."""

import math

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant
from peaktrack_sim.plants.spaces.base import SpaceSettings

# The best catalyst's yield, the second's, and the range of the others'.
_BEST, _SECOND, _OTHERS = 1.0, 0.9, (0.6, 0.8)
# The share of its yield that poison takes, and about how many trials that needs.
_POISONED, _POISONING = 0.3, 15.0


class CatalystSettings(SpaceSettings):
    catalysts: int = Field(4, ge=2, le=20)

    def build(self, seed: int) -> "Catalyst":
        return Catalyst(self, np.random.default_rng(seed))


class Catalyst(Plant):
    """The parameters are the temperature, the time in the reactor, and the catalyst.

    The product is an intermediate: it needs time to form, and then decays. Heat speeds both up,
    and each catalyst is selective only near a temperature of its own. The start has the worst.
    """

    def __init__(self, settings: CatalystSettings, rng: np.random.Generator) -> None:
        count, trials = settings.catalysts, np.arange(settings.trials)
        self.choices = {2: count}
        self._tops = rng.uniform(0.35, 0.65, (count, 2))
        fresh = rng.permutation([_BEST, _SECOND, *rng.uniform(*_OTHERS, count - 2)])
        self._yields = np.tile(fresh, (settings.trials, 1))
        since = np.maximum(settings.drift * trials - rng.uniform(0.4, 0.6) * settings.trials, 0)
        self._yields[:, fresh.argmax()] *= 1 + _POISONED * np.expm1(-since / _POISONING)
        best = self._yields.argmax(axis=1)
        self.optima = np.column_stack([self._tops[best], best / (count - 1)])
        self.best_values = self._yields.max(axis=1)
        self.start = np.array([0.3, 0.4, fresh.argmin() / (count - 1)])

    def value(self, x: Array, trial: int) -> float:
        catalyst = round(float(x[2]) * (len(self._tops) - 1))
        heat, time = (x[:2] - self._tops[catalyst]).tolist()
        progress = math.exp(3 * time + 2 * heat)
        share = progress * math.exp(1 - progress) / math.cosh(heat / 0.2)
        return float(self._yields[trial, catalyst] * share)
