"""A loop's steps while another client of the same server does something heavy."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from multiprocessing.connection import Connection

import peaktrack
from peaktrack_server.service.service import Service
from peaktrack_server.store import open_store
from peaktrack_sim.server_process import ServerProcess
from peaktrack_sim.speed.age import fill
from peaktrack_sim.speed.children import child
from peaktrack_sim.speed.figures import Effort, Figure, Figures, latency, timed
from peaktrack_sim.speed.steps import client_step, measure


def _export(client: peaktrack.Client) -> Iterator[object]:
    while True:
        yield from client.study("s").history()


def _watch_slowly(client: peaktrack.Client) -> Iterator[object]:
    with closing(client.study("s").watch(trials=True)) as news:
        yield None
        for _ in news:
            time.sleep(0.02)
            yield None


def _be_heavy(client: peaktrack.Client) -> Iterator[object]:
    parameters = {f"x{axis}": (0.0, 100.0) for axis in range(1000)}
    study = client.study("heavy", parameters, "maximize", optimizer="jde", seed=1)
    while True:
        for trial in study.ask_batch(50, worker="heavy"):
            yield trial.tell(measure(trial.id, trial.params))


_NEIGHBOURS: dict[str, Callable[[peaktrack.Client], Iterator[object]]] = {
    "an export": _export,
    "a slow watcher": _watch_slowly,
    "a heavy study": _be_heavy,
}


def measure_neighbours(effort: Effort) -> Figures:
    path, count = effort.folder / "neighbours.db", effort.scaled(300)
    with closing(Service(open_store(path))) as service:
        fill(service, "s", effort.scaled(20_000))
    with ServerProcess(str(path)) as server, peaktrack.connect(server.address) as client:
        step = client_step(client.study("s"))
        for name in _NEIGHBOURS:
            alone, beside = [], []
            with child(_disturb, server.address, name) as pipe:
                pipe.recv()
                for _ in range(effort.rounds):
                    alone += timed(step, count)
                    pipe.send("start")
                    pipe.recv()
                    beside += timed(step, count)
                    pipe.send("stop")
                    while not pipe.poll():
                        step()  # A watcher looks up only when it has news.
                    pipe.recv()
            yield latency(f"step without {name}", alone)
            yield latency(f"step beside {name}", beside)
            yield Figure(
                f"steps per second, beside {name} / without", sum(alone) / sum(beside), "x"
            )


def _disturb(pipe: Connection, address: str, name: str) -> None:
    with peaktrack.connect(address) as client:
        while True:
            pipe.send("resting")
            pipe.recv()
            for done, _ in enumerate(_NEIGHBOURS[name](client)):
                if not done:
                    pipe.send("working")
                if done % 10 == 0 and pipe.poll():
                    break
            pipe.recv()
