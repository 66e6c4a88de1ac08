"""A blend of four ingredients, whose fractions sum to one and whose cost has a limit."""

from functools import partial

import numpy as np
from pydantic import Field

from peaktrack.spec import AtMost, Linear
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Limit, Outcomes, Plant, swing
from peaktrack_sim.plants.sliding import climb_within_limits
from peaktrack_sim.plants.spaces.base import SpaceSettings

_COSTS, _BUDGET = np.array([3.0, 2.0, 1.0, 0.5]), 1.5
# A study keeps a linear limit only to within rounding.
_ROUNDING = 1e-8


class BlendSettings(SpaceSettings):
    drift: float = Field(0.0, ge=0, description="A factor on the speed of the ingredients' change.")

    def build(self, seed: int) -> "Blend":
        return Blend(self, np.random.default_rng(seed))


class Blend(Plant):
    """Scheffé's quadratic model, whose own top costs too much.

    A study that is not told of the sums sets four amounts, of which only the proportions count,
    and learns of the cost as an outcome.
    """

    def __init__(self, settings: BlendSettings, rng: np.random.Generator) -> None:
        names = [f"x{axis}" for axis in range(len(_COSTS))]
        self.linear = (
            Linear(dict.fromkeys(names, 1.0), equals=1),
            Linear(dict(zip(names, _COSTS.tolist())), at_most=_BUDGET),
        )
        self.limits = {"cost": Limit(AtMost(_BUDGET + _ROUNDING), 0.0)}
        self.start = np.array([0.0625, 0.125, 0.25, 0.5625])
        self._weights = rng.uniform(2, 6, len(_COSTS))
        ideal = rng.dirichlet([40, 30, 20, 10])
        waves = swing(rng, settings.trials, len(_COSTS), 1000, settings.drift)
        self._ideals = ideal + 0.08 * (waves - waves[0])
        tops = [self.start]
        for trial in range(settings.trials):
            top = tops[-1]
            if settings.drift or not trial:
                top = climb_within_limits(partial(self.response, trial=trial), self.limits, [top])
            tops.append(top / top.sum())
        self.optima = np.array(tops[1:])
        self.best_values = np.array([self.value(x, trial) for trial, x in enumerate(self.optima)])

    def value(self, x: Array, trial: int) -> float:
        return self.response(x, trial)[0]

    def response(self, x: Array, trial: int) -> tuple[float, Outcomes]:
        fractions = x / x.sum() if x.any() else np.full(len(x), 1 / len(x))
        value = 1 - self._weights.dot((fractions - self._ideals[trial]) ** 2)
        return float(value), {"cost": float(_COSTS.dot(fractions))}
