"""An exothermic, reversible reaction in an adiabatic tank, sampled at uneven times. In seconds.

Heat speeds the reaction up, and moves its equilibrium back. The model is in a textbook's style.
"""

import math

import numpy as np
from pydantic import Field

from peaktrack._extras import require
from peaktrack_sim.plants.base import Outcomes
from peaktrack_sim.plants.dynamic.base import DynamicPlant, DynamicSettings
from peaktrack_sim.plants.dynamic.history import History
from peaktrack_sim.plants.dynamic.integration import State, runge_kutta

# Of each direction: its factor per second, and its activation temperature in kelvin.
_FORWARD, _BACKWARD = (5e3, 5033.0), (1e6, 7549.0)
# The time that the feed stays, and the kelvin by which a full conversion warms it.
_RESIDENCE, _WARMING = 60.0, 5.0
_STEP = 3.0
# The gaps between samples are log-normal, and now and then the analyser is away for long.
_SPREAD, _AWAY_SHARE, _AWAY_FACTOR = 0.7, 0.02, 15.0


class ReversibleSettings(DynamicSettings):
    noise: float = Field(0.005 * 0.5086, ge=0, description="0.5% of the best value.")

    def build(self, seed: int) -> "Reversible":
        return Reversible(self, np.random.default_rng(seed))


class Reversible(DynamicPlant):
    """The setting is the feed's temperature in kelvin, and the value is the conversion."""

    ranges, usual_start = ((370.0, 480.0),), (392.0,)
    interval, settle_time = 4.0, 105.0

    def __init__(self, settings: ReversibleSettings, rng: np.random.Generator) -> None:
        super().__init__(settings)
        gaps = rng.lognormal(0, _SPREAD, settings.trials)
        gaps[rng.random(settings.trials) < _AWAY_SHARE] *= _AWAY_FACTOR
        self.times = np.cumsum(gaps) * (self.interval / settings.rate / float(gaps.mean()))

    def steady(self, u: list[float]) -> State:
        def balance(conversion: float) -> float:
            return _reaction(conversion, u[0] + _WARMING * conversion) - conversion / _RESIDENCE

        conversion = require("scipy.optimize", "plants").brentq(balance, 0, 1)
        return [conversion, u[0] + _WARMING * conversion]

    def advanced(self, state: State, u: list[float], duration: float) -> State:
        def rates(state: State) -> State:
            conversion, kelvin = state
            made = _reaction(conversion, kelvin)
            return [made - conversion / _RESIDENCE, _WARMING * made + (u[0] - kelvin) / _RESIDENCE]

        return runge_kutta(rates, state, duration, _STEP)

    def outputs(self, history: History, u: list[float]) -> tuple[float, Outcomes]:
        return history.now[0], {}


def _reaction(conversion: float, kelvin: float) -> float:
    forward, backward = (k * math.exp(-heat / kelvin) for k, heat in (_FORWARD, _BACKWARD))
    return forward * (1 - conversion) - backward * conversion
