"""A real server process tracks the Moving Peaks Benchmark, over real gRPC."""

import time
from contextlib import suppress

from rich.console import Console

import peaktrack
from peaktrack._progress import progress_bar
from peaktrack_sim.jobs import Job, run_job
from peaktrack_sim.landscape_run import Environment
from peaktrack_sim.landscapes.base import Landscape
from peaktrack_sim.loops import RemoteLoop
from peaktrack_sim.server_process import ServerProcess

_STUDY = "moving-peaks"
# A demo that is left running should neither fill the memory nor take a whole core.
_HISTORY_LIMIT = 100_000
_SECONDS_PER_TRIAL = 0.01


def run_demo(environments: int, period: int, optimizer: str, seed: int, keep_running: bool) -> None:
    console = Console(highlight=False, markup=False, soft_wrap=True)
    job = Job(optimizer, f"mpb:environments={environments},period={period}", seed)
    with ServerProcess(":memory:") as server:
        page = f"{server.http_url}/?study={_STUDY}"
        console.print(f"A peaktrack server is listening on {server.address}.")
        console.print(f"Watch it on the dashboard: {page}")
        console.print(
            f"Ten peaks in five dimensions move every {period} trials. The server is not told.\n"
        )
        with peaktrack.connect(server.address) as client:
            landscape = _run_scored(client, job, environments, console)
        if not keep_running:
            console.print("To go on watching the dashboard, run the demo with --keep-running.")
            return
        with suppress(KeyboardInterrupt), peaktrack.connect(server.address) as client:
            console.print(f"\nThe peaks go on moving, more slowly, until Ctrl-C: {page}")
            _run_for_ever(client.study(_STUDY), landscape)


def _run_scored(
    client: peaktrack.Client, job: Job, environments: int, console: Console
) -> Landscape:
    """Returns the landscape as it is left."""
    seen = []

    def open_loop(spec: peaktrack.StudySpec) -> RemoteLoop:
        limited = spec.model_copy(update={"history_limit": _HISTORY_LIMIT})
        return RemoteLoop(client, limited, name=_STUDY, stepping=True)

    with progress_bar(console) as bar:
        task = bar.add_task("environments", total=environments)

        def show(environment: Environment) -> None:
            console.print(_describe(environment))
            seen.append(environment.landscape)
            bar.advance(task)

        run = run_job(job, open_loop, show)
    console.print(
        f"\nOffline error: {run.metrics['offline_error']:.3f} "
        "(the mean gap between the highest peak and the best value since the last change)"
    )
    return seen[-1]


def _run_for_ever(study: peaktrack.Study, landscape: Landscape) -> None:
    # Not `trials()`, whose clean-up would wait for a server that the same Ctrl-C has stopped.
    trial = study.ask()
    while True:
        landscape.change()
        for _ in range(landscape.period):
            time.sleep(_SECONDS_PER_TRIAL)
            trial = study.step(trial, landscape.value(tuple(trial.params.values())))


def _describe(environment: Environment) -> str:
    if environment.alarms:
        delay = environment.alarms[0]
        news = f"change detected after {delay} trial{'s' * (delay > 1)}"
    else:
        news = "change missed" if environment.index else "searching"
    best, optimum = max(environment.values), environment.landscape.optimum()
    return f"environment {environment.index + 1:>2}: {news:<32} best {best:6.2f} of {optimum:5.2f}"
