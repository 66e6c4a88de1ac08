"""How an output answers a move: nothing for a dead time, and then a first-order lag.

Of a step that was made u ticks ago, the share that is still to come is

    rest(u) = exp(-max(u - dead_time, 0) / time_constant)

So a setting that acted from b to e has the share rest(t - e) - rest(t - b) in a reading at t.
"""

import math
from typing import NamedTuple

import numpy as np

from peaktrack_server.plant.axes import Array
from peaktrack_server.plant.rows import Table

# In ticks: a time constant that no reading can tell from none.
PROMPT = 0.05
# exp() is slow where it underflows.
_GONE = 40.0


class StepResponse(NamedTuple):
    dead_time: float = 0.0
    time_constant: float = 0.0

    @property
    def is_prompt(self) -> bool:
        return not (self.dead_time or self.time_constant)

    def rest(self, ages: Array) -> Array:
        lags = (ages - self.dead_time) / max(self.time_constant, PROMPT)
        return np.asarray(np.exp(-np.clip(lags, 0.0, _GONE)))

    def settling_time(self, rest: float) -> float:
        """How long it takes until no more than this share of a step is still to come."""
        return self.dead_time - self.time_constant * math.log(rest)


class Tracks:
    """Which settings each row's readings came after, and how long after."""

    def __init__(self, table: Table) -> None:
        _, firsts, runs = np.unique(table.runs, return_index=True, return_inverse=True)
        self.are_one = runs[:, None] == runs
        self.firsts = firsts[runs]
        begins = table.begins.copy()
        begins[firsts] = -np.inf  # What came before a run is put down to its first setting.
        ends = table.ends.copy()
        ends[len(runs) - 1 - np.unique(runs[::-1], return_index=True)[1]] = np.inf
        # The mean over a row's readings is taken at two times that have their mean and deviation.
        sides = (-1, 1) if table.spreads.any() else (0,)
        times = np.array([table.times + side * table.spreads for side in sides])
        self._since_begin = times[:, :, None] - begins
        self._since_end = times[:, :, None] - ends
        self._since_move = times - (table.times - table.holds)[self.firsts]

    def shares(self, response: StepResponse) -> Array:
        """Row i holds each setting's share of reading i. It adds up to 1."""
        shares = response.rest(self._since_end) - response.rest(self._since_begin)
        return np.asarray(shares.mean(axis=0) * self.are_one)

    def unknown_shares(self, response: StepResponse) -> Array:
        """Each reading's share from the settings before its run, which the log no longer has."""
        return np.asarray(response.rest(self._since_move).mean(axis=0))
