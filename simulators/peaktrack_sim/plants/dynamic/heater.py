"""A heater whose output shows at once, and whose limited heat builds up slowly.

At rest, both equal the power. A unit of time is one trial at a rate of 1.
"""

from pydantic import Field

from peaktrack.spec import AtMost
from peaktrack_sim.plants.base import Limit, Outcomes
from peaktrack_sim.plants.dynamic.base import DynamicPlant, DynamicSettings
from peaktrack_sim.plants.dynamic.history import History
from peaktrack_sim.plants.dynamic.integration import State, relaxed

_LIMITS = {"heat": Limit(AtMost(600.0), 3.0)}
# The time constants in which a first-order lag comes within 5%.
_SETTLING = 3


class HeaterSettings(DynamicSettings):
    noise: float = Field(3.0, ge=0, description="0.5% of the best output.")
    limit_lag: float = Field(15.0, ge=0, description="The heat's time constant.")
    limit_delay: float = Field(0.0, ge=0, description="The heat's dead time.")
    value_lag: float = Field(0.0, ge=0, description="The output's time constant.")

    def build(self, seed: int) -> "Heater":
        return Heater(self)


class Heater(DynamicPlant):
    ranges, usual_start, interval, limits = ((0.0, 1500.0),), (200.0,), 1.0, _LIMITS

    def __init__(self, settings: HeaterSettings) -> None:
        self._lags, self.memory = [settings.value_lag, settings.limit_lag], settings.limit_delay
        self.settle_time = max(
            _SETTLING * settings.limit_lag + settings.limit_delay,
            _SETTLING * settings.value_lag,
            self.interval / settings.rate,
        )
        super().__init__(settings)

    def steady(self, u: list[float]) -> State:
        return [u[0], u[0]]

    def advanced(self, state: State, u: list[float], duration: float) -> State:
        return relaxed(state, self.steady(u), self._lags, duration)

    def outputs(self, history: History, u: list[float]) -> tuple[float, Outcomes]:
        return history.now[0], {"heat": history.ago(self.memory)[1]}
