"""`peaktrack-sim demo`."""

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
) -> None:
    """Watch a real server track the Moving Peaks Benchmark."""
    run_demo(environments, period, optimizer, seed)
