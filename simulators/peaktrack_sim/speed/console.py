"""A loop's steps while the dashboard is open on its study."""

import time
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection
from multiprocessing.connection import Connection
from urllib.parse import urlsplit

import peaktrack
from peaktrack.errors import Error
from peaktrack_server.service.service import Service
from peaktrack_server.store import open_store
from peaktrack_sim.server_process import ServerProcess
from peaktrack_sim.speed.age import fill
from peaktrack_sim.speed.children import child
from peaktrack_sim.speed.figures import Effort, Figure, Figures
from peaktrack_sim.speed.steps import client_step

# Seconds, as in the dashboard's main.js.
_PAUSE, _LONGEST_PAUSE, _PAUSE_PER_WAIT, _MODEL_PAUSE = 1.0, 10.0, 10, 5.0
# Long enough for several refreshes, so that the first, which comes at once, does not dominate.
_SECONDS_PER_SIDE = 6.0


def measure_console(effort: Effort) -> Figures:
    path, seconds = effort.folder / "console.db", _SECONDS_PER_SIDE * effort.size
    with closing(Service(open_store(path))) as service:
        fill(service, "s", effort.scaled(20_000))
    with ServerProcess(str(path)) as server, peaktrack.connect(server.address) as client:
        loops = {"s": ("long history", client_step(client.study("s")))}
        loops["modelled"] = ("with a model", _modelled_step(client))
        with child(_poll, server.http_url) as pipe:
            pipe.recv()
            for name, (title, step) in loops.items():
                _rate(step, seconds)
                alone = beside = 0.0
                for _ in range(effort.rounds):
                    alone += _rate(step, seconds) / effort.rounds
                    pipe.send(name)
                    beside += _rate(step, seconds) / effort.rounds
                    pipe.send("stop")
                    pipe.recv()
                yield Figure(f"{title}: steps without a console", alone, "/s")
                yield Figure(f"{title}: steps with a console", beside, "/s")
                ratio = beside / alone
                yield Figure(f"{title}: with a console / without", ratio, "x", at_least=0.9)


def _modelled_step(client: peaktrack.Client) -> Callable[[], object]:
    """A study with slices and a constraint to draw."""
    parameters = {f"x{axis}": peaktrack.Float(0, 1, start=0.4) for axis in range(5)}
    limit = {"heat": peaktrack.AtMost(0.8)}
    study = client.study("modelled", parameters, "minimize", constraints=limit, seed=1)
    trial = study.ask()

    def step() -> None:
        nonlocal trial
        value = sum((x - 0.5) ** 2 for x in trial.params.values())
        trial.tell(value, outcomes={"heat": trial.params["x0"]})
        trial = study.ask()

    return step


def _rate(step: Callable[[], object], seconds: float) -> float:
    started, steps = time.perf_counter(), 0
    while not steps or time.perf_counter() - started < seconds:
        step()
        steps += 1
    return steps / (time.perf_counter() - started)


def _poll(pipe: Connection, url: str) -> None:
    """The page's requests at the page's pace. Drawing is left out: that is the viewer's cost."""

    def fetch(path: str) -> None:
        with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
            connection.request("GET", path)
            answer = connection.getresponse()
            if not answer.read() or answer.status != 200:
                raise Error(f"{path} gave the status {answer.status}")

    while True:
        pipe.send("resting")
        name, pause, model_due = pipe.recv(), 0.0, 0.0
        while not pipe.poll(pause):
            started = time.monotonic()
            fetch(f"/api/study?name={name}&last=10000")
            if time.monotonic() > model_due:
                fetch(f"/api/slices?name={name}")
                model_due = time.monotonic() + _MODEL_PAUSE
            waited = time.monotonic() - started
            pause = min(max(_PAUSE, _PAUSE_PER_WAIT * waited), _LONGEST_PAUSE)
        pipe.recv()
