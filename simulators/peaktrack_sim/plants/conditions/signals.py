"""How conditions run their course: one number for each trial."""

import math

import numpy as np

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Rhythm, wander

# The fewest and the most trials between two jumps.
_DWELL = (10, 20)


def jumping(rng: np.random.Generator, trials: int, size: int = 1) -> Array:
    """Columns that begin at 0, and jump together to anywhere between -0.5 and 0.5."""
    rows = [np.zeros(size)] * int(rng.integers(*_DWELL, endpoint=True))
    while len(rows) < trials:
        rows += [rng.uniform(-0.5, 0.5, size)] * int(rng.integers(*_DWELL, endpoint=True))
    return np.array(rows[:trials])


def wandering(rng: np.random.Generator, trials: int, memory: float) -> Array:
    """From 0, with a standard deviation of 1 in the long run, and never beyond 3."""
    kicks = math.sqrt(1 - (1 - 1 / memory) ** 2) * rng.standard_normal(trials)
    kicks[0] = 0
    return np.clip(wander(kicks, memory), -3, 3)


def bursts(rng: np.random.Generator, trials: int, rhythm: Rhythm, pauses: float) -> list[int]:
    """When each trial is made, counted in the time that one trial takes."""
    ticks: list[int] = []
    begin = 0
    while len(ticks) < trials:
        burst, pause = (np.exp(rng.uniform(*np.log(ends))) for ends in (rhythm.burst, rhythm.pause))
        ticks += range(begin, begin + round(burst))
        begin = ticks[-1] + 1 + round(pauses * pause)
    return ticks[:trials]
