"""Plants of one fixed shape that slides, so that its optimum has to be found only once."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from pydantic import Field

from peaktrack._extras import require
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Limit, Outcomes, Plant, PlantSettings, swing

Shape = Callable[[Array], tuple[float, Outcomes]]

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
        self.shifts, self.levels = self.optima - top, 1 + level_swing * (levels - levels[0])
        self.best_values = self.shape(top)[0] * self.levels
        self.start = start

    @abstractmethod
    def shape(self, x: Array) -> tuple[float, Outcomes]:
        """The value and the outcomes at the first trial, also a little outside the unit cube."""

    def response(self, x: Array, trial: int) -> tuple[float, Outcomes]:
        value, outcomes = self.shape(x - self.shifts[trial])
        return float(self.levels[trial] * value), outcomes

    def value(self, x: Array, trial: int) -> float:
        return self.response(x, trial)[0]


def best_within_limits(shape: Shape, limits: Mapping[str, Limit], size: int) -> Array:
    """By differential evolution, which needs no smoothness."""

    def cost(x: Array) -> float:
        value, outcomes = shape(x)
        # The margin keeps rounding from putting the optimum over its limit.
        over = (outcomes[name] / limit.bound.limit - 1 + 1e-9 for name, limit in limits.items())
        return _EXACT_PENALTY * max([0.0, *over]) - value

    evolve = require("scipy.optimize", "plants").differential_evolution
    return np.asarray(evolve(cost, [(0, 1)] * size, seed=0, tol=1e-9, polish=False).x)


def climb_within_limits(
    shape: Shape, limits: Mapping[str, Limit], starts: Iterable[Array]
) -> Array:
    """The best end of a climb from each start. It is quick, but the shape must be smooth."""

    def room(x: Array) -> Array:
        outcomes = shape(x)[1]
        return np.array([1 - outcomes[name] / limit.bound.limit for name, limit in limits.items()])

    minimize, tops = require("scipy.optimize", "plants").minimize, []
    for start in starts:
        size = max(abs(shape(start)[0]), 1.0)
        climb = minimize(
            lambda x, size=size: -shape(x)[0] / size,
            np.clip(start, 0, 1),
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            # The margin keeps rounding from putting the optimum over its limit.
            constraints={"type": "ineq", "fun": lambda x: room(x) - 1e-8},
            options={"ftol": 1e-11, "maxiter": 200},
        )
        tops.append(np.asarray(climb.x))
    return max(tops, key=lambda top: (min(room(top).min(), 0), shape(top)[0]))
