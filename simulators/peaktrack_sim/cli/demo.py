"""`peaktrack-sim demo`."""

import signal
from typing import Annotated

import typer

from peaktrack._command_line import new_app
from peaktrack_sim.cli.options import OPTIMIZER_HELP, Seed
from peaktrack_sim.demo import run_demo

app = new_app()


@app.command()
def demo(
    environments: Annotated[int, typer.Option(min=1)] = 8,
    period: Annotated[int, typer.Option(min=1, help="Trials per environment.")] = 750,
    optimizer: Annotated[str, typer.Option(help=OPTIMIZER_HELP)] = "auto",
    seed: Seed = 1,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, to watch the dashboard.")
    ] = False,
) -> None:
    """Watch a real server track the Moving Peaks Benchmark."""
    # So that `kill` stops the server too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run_demo(environments, period, optimizer, seed, keep_running)
