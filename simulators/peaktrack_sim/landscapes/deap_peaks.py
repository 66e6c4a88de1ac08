"""Moving Peaks as DEAP implements it: a judge that shares no code with `mpb`."""

import random
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from peaktrack._extras import require
from peaktrack_sim.landscapes.base import Array, Landscape, LandscapeSettings


class DeapSettings(LandscapeSettings):
    scenario: Literal[1, 2, 3] = 2
    dimensions: int = Field(5, ge=1)
    period: int | None = Field(
        None, ge=1, description="Evaluations per environment. None: the scenario's."
    )

    def build(self, seed: int) -> "DeapPeaks":
        return DeapPeaks(self, random.Random(f"deap {seed}"))


class DeapPeaks(Landscape):
    def __init__(self, settings: DeapSettings, rng: random.Random) -> None:
        movingpeaks = require("deap.benchmarks.movingpeaks", "deap")
        scenario = dict(getattr(movingpeaks, f"SCENARIO_{settings.scenario}"))
        if settings.scenario == 2:
            # DEAP's own default is 0.5, but the published figures are for uncorrelated moves.
            scenario["lambda_"] = 0.0
        self.low, self.high = scenario["min_coord"], scenario["max_coord"]
        self.dimensions, self.period = settings.dimensions, settings.period or scenario["period"]
        self._deap = movingpeaks.MovingPeaks(self.dimensions, random=rng, **scenario)
        # As in Branke's code, the peaks change once before the first evaluation.
        self.change()

    def value(self, x: Sequence[float]) -> float:
        # If it counted, DEAP would change the peaks by itself, before the environment is scored.
        return float(self._deap(x, count=False)[0])

    def change(self) -> None:
        self._deap.changePeaks()

    def optimum(self) -> float:
        return float(self._deap.globalMaximum()[0])

    def peaks(self) -> tuple[Array, int]:
        return np.array(self._deap.peaks_position), int(np.argmax(self._deap.peaks_height))
