"""Plants of one fixed shape that slides, so that its optimum has to be found only once."""

from abc import abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
from pydantic import Field

from peaktrack._extras import require
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Limit, Outcomes, Plant, PlantSettings, swing

_PERIOD, _LEVEL_PERIOD = 1000, 700
# Far more than breaking a limit could gain on any plant.
_EXACT_PENALTY = 1e4


class SlidingSettings(PlantSettings):
    drift: float = Field(0.0, ge=0, description="A factor on the speed of everything that moves.")


class SlidingPlant(Plant):
    """Each axis swings by `amplitude`, and the value by the share `level_swing` of itself."""

    def __init__(
        self,
        settings: PlantSettings,
        rng: np.random.Generator,
        top: Array,
        start: Array,
        amplitude: float | Array,
        level_swing: float = 0.0,
    ) -> None:
        waves = swing(rng, settings.trials, len(top), _PERIOD, settings.drift)
        levels = swing(rng, settings.trials, 1, _LEVEL_PERIOD, settings.drift)[:, 0]
        self.optima = np.clip(top + amplitude * (waves - waves[0]), 0, 1)
        self._shifts, self._levels = self.optima - top, 1 + level_swing * (levels - levels[0])
        self.best_values = self.shape(top)[0] * self._levels
        self.start = start

    @abstractmethod
    def shape(self, x: Array) -> tuple[float, Outcomes]:
        """The value and the outcomes at the first trial, also a little outside the unit cube."""

    def response(self, x: Array, trial: int) -> tuple[float, Outcomes]:
        value, outcomes = self.shape(x - self._shifts[trial])
        return float(self._levels[trial] * value), outcomes

    def value(self, x: Array, trial: int) -> float:
        return self.response(x, trial)[0]


def best_within_limits(
    shape: Callable[[Array], tuple[float, Outcomes]], limits: Mapping[str, Limit], size: int
) -> Array:
    """By differential evolution, which needs no smoothness."""

    def cost(x: Array) -> float:
        value, outcomes = shape(x)
        # The margin keeps rounding from putting the optimum over its limit.
        over = (outcomes[name] / limit.bound.limit - 1 + 1e-9 for name, limit in limits.items())
        return _EXACT_PENALTY * max(0.0, *over) - value

    evolve = require("scipy.optimize", "plants").differential_evolution
    return np.asarray(evolve(cost, [(0, 1)] * size, seed=0, tol=1e-9, polish=False).x)
