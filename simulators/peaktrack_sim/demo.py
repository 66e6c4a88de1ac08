"""A real server process tracks the Moving Peaks Benchmark, over real gRPC."""

from functools import partial

from rich.console import Console

import peaktrack
from peaktrack._progress import progress_bar
from peaktrack_sim.jobs import Job, run_job
from peaktrack_sim.landscape_run import Environment
from peaktrack_sim.loops import RemoteLoop
from peaktrack_sim.server_process import ServerProcess


def run_demo(environments: int, period: int, optimizer: str, seed: int) -> None:
    console = Console(highlight=False, markup=False, soft_wrap=True)
    job = Job(optimizer, f"mpb:environments={environments},period={period}", seed)
    with ServerProcess(":memory:") as server, peaktrack.connect(server.address) as client:
        console.print(f"A peaktrack server is listening on {server.address}.")
        console.print(
            f"Ten peaks in five dimensions move every {period} trials. The server is not told.\n"
        )
        with progress_bar(console) as bar:
            task = bar.add_task("environments", total=environments)

            def show(environment: Environment) -> None:
                console.print(_describe(environment))
                bar.advance(task)

            run = run_job(
                job, partial(RemoteLoop, client, name="moving-peaks", stepping=True), show
            )
        console.print(
            f"\nOffline error: {run.metrics['offline_error']:.3f} "
            "(the mean gap between the highest peak and the best value since the last change)"
        )


def _describe(environment: Environment) -> str:
    if environment.alarms:
        delay = environment.alarms[0]
        news = f"change detected after {delay} trial{'s' * (delay > 1)}"
    else:
        news = "change missed" if environment.index else "searching"
    best, optimum = max(environment.values), environment.landscape.optimum()
    return f"environment {environment.index + 1:>2}: {news:<32} best {best:6.2f} of {optimum:5.2f}"
