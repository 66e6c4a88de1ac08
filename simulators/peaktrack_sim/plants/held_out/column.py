"""A distillation column whose costs show at once, and whose impurities follow late. In minutes.

The four paths are those of Wood and Berry, "Terminal composition control of a binary distillation
column". The profit, the ranges and the limits are our own.
"""

import math

from pydantic import Field

from peaktrack.spec import AtMost
from peaktrack_sim.plants.base import Limit, Outcomes
from peaktrack_sim.plants.dynamic.base import DynamicPlant, DynamicSettings
from peaktrack_sim.plants.dynamic.history import History
from peaktrack_sim.plants.dynamic.integration import State, relaxed

# From reflux and steam to the light part of the top product, then to that of the bottom product.
_GAINS, _LAGS, _DELAYS = (12.8, -18.9, 6.6, -19.4), [16.7, 21.0, 10.9, 14.4], (1.0, 3.0, 7.0, 3.0)
# The impurities at the nominal flows, in percent, are also their limits.
_TOP, _BOTTOM = 3.75, 1.5
_LIMITS = {"top": Limit(AtMost(_TOP), 0.02), "bottom": Limit(AtMost(_BOTTOM), 0.01)}
_REFLUX_COST, _STEAM_COST, _METER_LAG = 0.4, 2.0, 0.5


class ColumnSettings(DynamicSettings):
    noise: float = Field(0.005, ge=0, description="0.5% of the best value.")

    def build(self, seed: int) -> "Column":
        return Column(self)


class Column(DynamicPlant):
    """Reflux and steam, in lb/min above their nominal flows."""

    ranges, usual_start, limits = ((-0.12, 0.3), (-0.04, 0.16)), (0.2, 0.1), _LIMITS
    interval, settle_time, memory = 1.0, 65.0, max(_DELAYS)

    def steady(self, u: list[float]) -> State:
        reflux, steam = u
        paths = [gain * flow for gain, flow in zip(_GAINS, (reflux, steam, reflux, steam))]
        return [*paths, 1 - _REFLUX_COST * reflux - _STEAM_COST * steam]

    def advanced(self, state: State, u: list[float], duration: float) -> State:
        return relaxed(state, self.steady(u), [*_LAGS, _METER_LAG], duration)

    def outputs(self, history: History, u: list[float]) -> tuple[float, Outcomes]:
        paths = [history.ago(delay)[path] for path, delay in enumerate(_DELAYS)]
        # The linear model acts on the logarithms, so that no impurity falls below zero.
        top = _TOP * math.exp(-(paths[0] + paths[1]) / _TOP)
        bottom = _BOTTOM * math.exp((paths[2] + paths[3]) / _BOTTOM)
        return history.now[-1], {"top": top, "bottom": bottom}
