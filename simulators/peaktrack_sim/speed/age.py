"""A study of a million trials beside one of 100,000."""

import shutil
import time
from contextlib import ExitStack, closing
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median

import peaktrack
from peaktrack._calls.arguments import request_id
from peaktrack._extras import require
from peaktrack.records import Result
from peaktrack.spec import StudySpec
from peaktrack_server.service.journal import Entry
from peaktrack_server.service.service import Service
from peaktrack_server.store import open_store
from peaktrack_sim.server_process import ServerProcess
from peaktrack_sim.speed.children import child
from peaktrack_sim.speed.figures import Effort, Figure, Figures, latency, timed
from peaktrack_sim.speed.steps import SPEC, client_step, measure

_TRIALS_PER_COMMIT = 100


def measure_age(effort: Effort) -> Figures:
    ages = (effort.scaled(100_000), effort.scaled(1_000_000))
    paths = [effort.folder / f"{age}.db" for age in ages]
    with child(_grow_old, ages, paths) as pipe:
        filler = [pipe.recv() for _ in ages]
    growth = paths[1].stat().st_size - paths[0].stat().st_size
    steps: list[list[float]] = [[], []]
    restarts: list[list[float]] = [[], []]
    memory: list[list[float]] = [[], []]
    for _ in range(effort.rounds):
        with ExitStack() as stack:
            servers, loops = [], []
            for side, path in enumerate(paths):
                started = time.perf_counter()
                servers.append(stack.enter_context(ServerProcess(str(path))))
                client = stack.enter_context(peaktrack.connect(servers[side].address))
                loops.append(client_step(client.study("s")))
                loops[side]()
                restarts[side].append(time.perf_counter() - started)
            # Short turns, because other load on the machine changes within seconds.
            for side in (0, 1) * 10:
                steps[side] += timed(loops[side], effort.scaled(50))
            for side, server in enumerate(servers):
                memory[side].append(resident_megabytes(server.process.pid))
                server.stop(kill=True)

    def named(what: str, values: list[float], unit: str) -> list[Figure]:
        return [Figure(f"{what} at {age:,}", value, unit) for age, value in zip(ages, values)]

    pairs = {
        "step": [latency(f"step at {age:,}", times) for age, times in zip(ages, steps)],
        "restart": named("restart after a kill", [median(r) for r in restarts], "s"),
        "server's memory": named("server's memory", [median(m) for m in memory], "MB"),
        "filler's memory": named("filler's memory", filler, "MB"),
    }
    for what, (young, old) in pairs.items():
        yield from (young, old)
        yield Figure(f"{what}, old / young", old.value / young.value, "x", at_most=1.2)
    yield Figure("SQLite file per trial", growth / (ages[1] - ages[0]), "bytes")


def resident_megabytes(pid: int | None = None) -> float:
    return float(require("psutil", "speed").Process(pid).memory_info().rss / 1e6)


def fill(service: Service, name: str, trials: int) -> None:
    """Real asks and tells up to that many. They share commits, to take a minute and not twenty."""

    def some_trials(entry: Entry) -> bool:
        state = entry.study.state
        for _ in range(min(_TRIALS_PER_COMMIT, trials - state.last_trial_id)):
            [asked] = entry.ask(1, "loop", request_id())
            entry.tell(state.open[asked.id], Result(measure(asked.id, asked.params)))
        return state.last_trial_id < trials

    service.create(name, StudySpec.build(**SPEC))
    with service.cache.locked(name) as durable:
        while durable.run(some_trials):
            pass


def _grow_old(pipe: Connection, ages: tuple[int, int], paths: list[Path]) -> None:
    """One process lives through all the trials, so a leak would show in its memory."""
    for age, path in zip(ages, paths):
        if path != paths[0]:
            shutil.copy(paths[0], path)
        with closing(Service(open_store(path))) as service:
            fill(service, "s", age)
            memory = resident_megabytes()
        pipe.send(memory)
