"""A chemostat with Monod growth. More flow always gives more at once, and then thins the culture.

With biomass x, substrate s and dilution rate u, the output is x u:

    dx/dt = x (m - u)        ds/dt = u (1 - s) - m x        m = s / (0.02 + s)
"""

from pydantic import Field

from peaktrack_sim.plants.base import Outcomes
from peaktrack_sim.plants.dynamic.base import DynamicPlant, DynamicSettings
from peaktrack_sim.plants.dynamic.history import History
from peaktrack_sim.plants.dynamic.integration import State, runge_kutta

_SATURATION = 0.02
# A starved culture reacts within 1/50 of a unit of time.
_STEP = 0.025


class ChemostatSettings(DynamicSettings):
    noise: float = Field(0.005 * 0.7543, ge=0, description="0.5% of the best output.")

    def build(self, seed: int) -> "Chemostat":
        return Chemostat(self)


class Chemostat(DynamicPlant):
    ranges, usual_start = ((0.3, 0.97),), (0.6,)
    interval, settle_time = 0.1, 3.5

    def steady(self, u: list[float]) -> State:
        substrate = _SATURATION * u[0] / (1 - u[0])
        return [1 - substrate, substrate]

    def advanced(self, state: State, u: list[float], duration: float) -> State:
        [flow] = u

        def rates(state: State) -> State:
            biomass, substrate = state
            growth = substrate / (_SATURATION + substrate)
            return [biomass * (growth - flow), flow * (1 - substrate) - growth * biomass]

        return runge_kutta(rates, state, duration, _STEP)

    def outputs(self, history: History, u: list[float]) -> tuple[float, Outcomes]:
        return history.now[0] * u[0], {}
