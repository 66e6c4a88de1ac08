"""The `peaktrack-sim` command."""

import json
from dataclasses import asdict
from functools import partial
from typing import Annotated

import typer

import peaktrack
from peaktrack._command_line import new_app, run_app
from peaktrack_sim.bench import grid, run_jobs
from peaktrack_sim.demo import run_demo
from peaktrack_sim.jobs import run_job
from peaktrack_sim.loops import RemoteLoop
from peaktrack_sim.speed.in_process import measure_in_process
from peaktrack_sim.summary import mean_and_error

app = new_app("Measure optimizers on simulated systems whose optimum moves.")

_OPTIMIZER_HELP = "NAME or NAME:option=value,... such as alspt:order=former,detector=best."
_LANDSCAPE_HELP = "NAME or NAME:setting=value,... such as mpb:scenario=2,shift=5."
Runs = Annotated[int, typer.Option(min=1, help="How many seeds.")]
Seed = Annotated[int, typer.Option(min=0, help="The first seed.")]


@app.command()
def demo(
    environments: Annotated[int, typer.Option(min=1)] = 8,
    period: Annotated[int, typer.Option(min=1, help="Trials per environment.")] = 750,
    optimizer: Annotated[str, typer.Option(help=_OPTIMIZER_HELP)] = "auto",
    seed: Seed = 1,
) -> None:
    """Watch a real server track the Moving Peaks Benchmark."""
    run_demo(environments, period, optimizer, seed)


@app.command()
def run(
    optimizer: Annotated[str, typer.Option("--optimizer", "-o", help=_OPTIMIZER_HELP)] = "auto",
    landscape: Annotated[str, typer.Option("--landscape", "-l", help=_LANDSCAPE_HELP)] = "mpb",
    runs: Runs = 1,
    seed: Seed = 1,
    server: Annotated[
        str | None, typer.Option(help="Drive the server at HOST:PORT, not a study in process.")
    ] = None,
    token: Annotated[str | None, typer.Option(envvar="PEAKTRACK_TOKEN")] = None,
    ca: Annotated[str | None, typer.Option(envvar="PEAKTRACK_CA", help="Turns TLS on.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each run as JSON.")] = False,
) -> None:
    """Run one optimizer on one landscape, and print the mean of each measure.

    Example: peaktrack-sim run -o alspt -l mpb:shift=2 --runs 30
    """
    jobs = grid([optimizer], [landscape], range(seed, seed + runs))
    if server:
        with peaktrack.connect(server, token=token, ca=ca) as client:
            results = [run_job(job, partial(RemoteLoop, client)) for job in jobs]
    else:
        results = run_jobs(jobs, None, None) if runs > 1 else [run_job(jobs[0])]
    if as_json:
        print(json.dumps([{**asdict(result.job), **result.metrics} for result in results]))
        return
    for metric in results[0].metrics:
        print(f"{metric:<26}{mean_and_error([result.metrics[metric] for result in results])}")


@app.command()
def speed(rounds: Annotated[int, typer.Option(min=1)] = 3) -> None:
    """Measure the cost of a trial beside a bare evaluation."""
    for name, cost in measure_in_process(rounds).items():
        print(f"{name:<20}{cost:.1f} us")


def main() -> None:
    run_app(app, "peaktrack-sim")
