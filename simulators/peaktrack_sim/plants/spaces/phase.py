"""Cancelling a tone with one of the opposite phase, while the tone's own phase goes round."""

import math

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Plant, swing
from peaktrack_sim.plants.spaces.base import SpaceSettings


class PhaseSettings(SpaceSettings):
    period: float = Field(200, gt=0, description="The trials that one turn takes.")

    def build(self, seed: int) -> "Phase":
        return Phase(self, np.random.default_rng(seed))


class Phase(Plant):
    """The parameters are the phase and the amplitude. The value is the share of power cancelled."""

    periodic = (0,)

    def __init__(self, settings: PhaseSettings, rng: np.random.Generator) -> None:
        trials, drift = settings.trials, settings.drift
        turns = rng.random() + rng.choice([-1, 1]) * drift * np.arange(trials) / settings.period
        amplitudes = 0.5 + 0.05 * swing(rng, trials, 1, 1000, drift)[:, 0]
        self.optima, self.best_values = np.column_stack([turns % 1, amplitudes]), np.ones(trials)
        self.start = np.array([(turns[0] + rng.choice([-0.1, 0.1])) % 1, 0.35])

    def value(self, x: Array, trial: int) -> float:
        phase, amplitude = self.optima[trial]
        gain = float(x[1] / amplitude)
        return gain * (2 * math.cos(math.tau * (x[0] - phase)) - gain)
