"""The Williams-Otto reactor in time, in seconds.

The outflow follows the feed at once and the fractions do not, so a move's first effect misleads.
"""

from pydantic import Field

from peaktrack_sim.plants.base import Outcomes
from peaktrack_sim.plants.dynamic.base import DynamicPlant, DynamicSettings
from peaktrack_sim.plants.dynamic.history import History
from peaktrack_sim.plants.dynamic.integration import State, runge_kutta
from peaktrack_sim.plants.textbook.williams_otto import (
    FEED_A,
    MASS,
    profit,
    rate_constants,
    steady_fractions,
)

# For a kg of the products P and E, and of the feeds A and B.
_PRICES = (1143.38, 25.92, 76.23, 114.34)
_FREEZING = 273.15
# At 100 C, the intermediate C reacts within about ten seconds.
_STEP = 10.0


class DynamicWilliamsOttoSettings(DynamicSettings):
    noise: float = Field(0.005 * 190.98, ge=0, description="0.5% of the best profit.")

    def build(self, seed: int) -> "DynamicWilliamsOtto":
        return DynamicWilliamsOtto(self)


class DynamicWilliamsOtto(DynamicPlant):
    """The feed of B in kg/s, and the temperature in C. G is left out, as nothing depends on it."""

    ranges, usual_start = ((3.0, 6.0), (70.0, 100.0)), (3.5, 78.0)
    interval, settle_time = 30.0, 1500.0

    def steady(self, u: list[float]) -> State:
        return steady_fractions(u[0], _FREEZING + u[1])[:-1]

    def advanced(self, state: State, u: list[float], duration: float) -> State:
        feed_a, feed_b = FEED_A / MASS, u[0] / MASS
        flow = feed_a + feed_b
        k1, k2, k3 = (k / MASS for k in rate_constants(_FREEZING + u[1]))

        def rates(state: State) -> State:
            x_a, x_b, x_c, x_p, x_e = state
            r1, r2, r3 = k1 * x_a * x_b, k2 * x_b * x_c, k3 * x_c * x_p
            return [
                feed_a - r1 - flow * x_a,
                feed_b - r1 - r2 - flow * x_b,
                2 * (r1 - r2) - r3 - flow * x_c,
                r2 - r3 / 2 - flow * x_p,
                2 * r2 - flow * x_e,
            ]

        return runge_kutta(rates, state, duration, _STEP)

    def outputs(self, history: History, u: list[float]) -> tuple[float, Outcomes]:
        *_, x_p, x_e = history.now
        return profit(u[0], x_p, x_e, _PRICES), {}
