"""The clients of a fault run. Each writes down what it is told."""

import itertools
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TypeVar

import peaktrack
from peaktrack_sim.faults.ledger import Ledger
from peaktrack_sim.speed.steps import PARAMETERS, measure

# One round of a client's calls with each `next`.
Work = Iterator[object]
T = TypeVar("T")


def stepping(study: peaktrack.Study, ledger: Ledger) -> Work:
    trial = study.ask()
    ledger.given.append((trial.id, trial.params))
    while True:
        yield None
        told, value = trial, measure(trial.id, trial.params)
        trial = study.step(told, value)
        ledger.told.append((told.id, value))
        ledger.given.append((trial.id, trial.params))


def batching(study: peaktrack.Study, ledger: Ledger, rng: random.Random) -> Work:
    """Batches told out of order, observations and signals."""
    for round in itertools.count():
        trials = study.ask_batch(3)
        ledger.given += [(trial.id, trial.params) for trial in trials]
        for trial in rng.sample(trials, len(trials)):
            value = measure(trial.id, trial.params)
            trial.tell(value)
            ledger.told.append((trial.id, value))
        params = {name: rng.uniform(*bounds) for name, bounds in PARAMETERS.items()}
        value = measure(trial.id, params)
        id = study.observe(params, value)
        ledger.given.append((id, params))
        ledger.told.append((id, value))
        if round % 3 == 0:
            reason = f"signal {round}"
            ledger.signals.append((reason, study.signal_change(reason)))
        yield None


def hurrying(study: peaktrack.Study, durations: list[float]) -> Work:
    """For a client with a short timeout, which may fail but must never take longer."""

    def timed(call: Callable[[], T]) -> T:
        started = time.monotonic()
        try:
            return call()
        finally:
            durations.append(time.monotonic() - started)

    while True:
        with suppress(peaktrack.Unavailable):
            trial = timed(partial(study.ask, "hasty"))
            timed(partial(study.step, trial, measure(trial.id, trial.params)))
            timed(study.status)
        yield None


def watch(study: peaktrack.Study, ledger: Ledger) -> None:
    """Follows the study from now until its client is closed."""
    news = study.watch(trials=True)
    watched = ledger.watched = []

    def follow() -> None:
        with suppress(peaktrack.Error):  # Whatever it then misses, the ledger shows.
            for item in news:
                if isinstance(item, peaktrack.TrialRecord):
                    watched.append((item.id, item.value))

    threading.Thread(target=follow, daemon=True).start()


class Runner(threading.Thread):
    """Keeps one client at work. The client's own retries must carry it through every fault."""

    def __init__(self, work: Work, should_stop: Callable[[], bool], rest: float) -> None:
        super().__init__(daemon=True)
        self._work, self._should_stop, self._rest = work, should_stop, rest
        self.rounds = 0
        self.error: Exception | None = None
        self.start()

    def run(self) -> None:
        try:
            for _ in self._work:
                self.rounds += 1
                if self._should_stop():
                    return
                time.sleep(self._rest)
        except Exception as error:
            self.error = error
