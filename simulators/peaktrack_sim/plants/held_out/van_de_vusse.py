"""The van de Vusse reactions, A -> B -> C and 2 A -> D, in an isothermal tank. Time is in minutes.

Below the best flow, more feed first washes B out, and only later makes more: an inverse response.
"""

import math

from pydantic import Field

from peaktrack_sim.plants.base import Outcomes
from peaktrack_sim.plants.dynamic.base import DynamicPlant, DynamicSettings
from peaktrack_sim.plants.dynamic.history import History
from peaktrack_sim.plants.dynamic.integration import State, runge_kutta

_K1, _K2, _K3 = 5 / 6, 5 / 3, 1 / 6
# The concentration of A in the feed, in mol/l.
_FEED = 10.0
_STEP = 0.05


class VanDeVusseSettings(DynamicSettings):
    noise: float = Field(0.005 * 1.266, ge=0, description="0.5% of the best value.")

    def build(self, seed: int) -> "VanDeVusse":
        return VanDeVusse(self)


class VanDeVusse(DynamicPlant):
    """The setting is the flow over the volume, and the value is the concentration of B."""

    ranges, usual_start = ((0.1, 3.0),), (0.3,)
    interval, settle_time = 0.05, 1.8

    def steady(self, u: list[float]) -> State:
        [flow] = u
        a = (math.sqrt((flow + _K1) ** 2 + 4 * _K3 * flow * _FEED) - flow - _K1) / (2 * _K3)
        return [a, _K1 * a / (flow + _K2)]

    def advanced(self, state: State, u: list[float], duration: float) -> State:
        [flow] = u

        def rates(state: State) -> State:
            a, b = state
            return [flow * (_FEED - a) - _K1 * a - _K3 * a * a, _K1 * a - (flow + _K2) * b]

        return runge_kutta(rates, state, duration, _STEP)

    def outputs(self, history: History, u: list[float]) -> tuple[float, Outcomes]:
        return history.now[1], {}
