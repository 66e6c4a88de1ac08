"""Py-BOBYQA. It calls its objective itself, so it runs in a thread that waits for each reading."""

import queue
import threading

import numpy as np

from peaktrack._extras import require
from peaktrack_sim.contenders.base import Contender, Task
from peaktrack_sim.landscapes.base import Array

_FIRST_RADIUS, _LAST_RADIUS, _MOST_TRIALS = 0.1, 1e-4, 10**6


class _RunOver(Exception):
    pass


class Bobyqa(Contender):
    """With its restarts for noise, and 2n + 1 points: a full quadratic takes up a short run."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.refuse_limits()
        self._solve = require("pybobyqa", "peers").solve
        self._wanted: queue.SimpleQueue[Array | Exception] = queue.SimpleQueue()
        self._readings: queue.SimpleQueue[float | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def propose(self) -> Array:
        if self._thread.ident is None:
            self._thread.start()
        else:
            self._readings.put(self.values[-1])
        wanted = self._wanted.get()
        if isinstance(wanted, Exception):
            raise wanted
        return wanted

    def learn(self, outcomes: dict[str, float]) -> None:
        """The solver gets the reading when the next point is asked for."""

    def close(self) -> None:
        if self._thread.ident is not None:
            self._readings.put(None)
            self._thread.join()

    def _cost(self, point: Array) -> float:
        if len(self.points) == 1 and np.array_equal(point, self.task.start):
            return -self.values[0]
        self._wanted.put(point.copy())
        if (reading := self._readings.get()) is None:
            raise _RunOver
        return -reading

    def _run(self) -> None:
        size = len(self.task.start)
        # Its restarts draw from NumPy's global generator.
        np.random.seed(self.task.seed)
        try:
            while True:
                self._solve(
                    self._cost,
                    self.best().copy(),
                    bounds=(np.zeros(size), np.ones(size)),
                    npt=2 * size + 1,
                    rhobeg=_FIRST_RADIUS,
                    rhoend=_LAST_RADIUS,
                    maxfun=_MOST_TRIALS,
                    objfun_has_noise=self.task.noise > 0,
                )
        except Exception as error:
            self._wanted.put(error)
