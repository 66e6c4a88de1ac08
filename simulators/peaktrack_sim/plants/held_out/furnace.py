"""A fired furnace whose duty follows quickly, and whose thick wall warms slowly. In minutes.

The model is our own, in the style of a textbook.
"""

import math

from pydantic import Field

from peaktrack.spec import AtMost
from peaktrack_sim.plants.base import Limit, Outcomes
from peaktrack_sim.plants.dynamic.base import DynamicPlant, DynamicSettings
from peaktrack_sim.plants.dynamic.history import History
from peaktrack_sim.plants.dynamic.integration import State, runge_kutta

# In kelvin above the surroundings.
_LIMITS = {"wall": Limit(AtMost(800.0), 4.0)}
# The wall is warmed through its lining, so it has two lags in series.
_DUTY_LAG, _LINING_LAG, _WALL_LAG = 1.5, 12.0, 6.0
_FUEL_COST, _STEP = 0.15, 1.0


class FurnaceSettings(DynamicSettings):
    noise: float = Field(0.005 * 0.5143, ge=0, description="0.5% of the best value.")

    def build(self, seed: int) -> "Furnace":
        return Furnace(self)


class Furnace(DynamicPlant):
    """The fuel, the air over what that fuel needs, and the burners' tilt towards the wall."""

    ranges, usual_start = ((0.4, 1.8), (0.95, 1.65), (0.0, 1.0)), (0.85, 1.45, 0.3)
    interval, settle_time, limits = 1.0, 45.0, _LIMITS

    def steady(self, u: list[float]) -> State:
        fuel, air, tilt = u
        fired = fuel / (1 + math.exp(-14 * (air - 0.88)))
        stack_loss = 0.28 * air * (0.6 + 0.4 * fuel)
        duty = fired * (1 - stack_loss) * (1 - 0.8 * (tilt - 0.65) ** 2)
        warmth = 850 * fired**0.8 * (0.8 + 0.4 * tilt) / math.sqrt(air)
        return [duty, warmth, warmth]

    def advanced(self, state: State, u: list[float], duration: float) -> State:
        final_duty, warmth, _ = self.steady(u)

        def rates(state: State) -> State:
            duty, lining, wall = state
            return [
                (final_duty - duty) / _DUTY_LAG,
                (warmth - lining) / _LINING_LAG,
                (lining - wall) / _WALL_LAG,
            ]

        return runge_kutta(rates, state, duration, _STEP)

    def outputs(self, history: History, u: list[float]) -> tuple[float, Outcomes]:
        duty, _, wall = history.now
        return duty - _FUEL_COST * u[0], {"wall": wall}
