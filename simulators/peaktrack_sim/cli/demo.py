"""`peaktrack-sim demo`."""

import signal
from typing import Annotated

import typer

from peaktrack._command_line import new_app
from peaktrack.errors import InvalidArgument
from peaktrack_sim.cli.options import OPTIMIZER_HELP, Seed
from peaktrack_sim.demo import beam, moving_peaks, run_demo

app = new_app()
_TRIALS, _ENVIRONMENTS, _PERIOD = 2000, 8, 750


@app.command()
def demo(
    trials: Annotated[
        int | None,
        typer.Option(min=1, max=1_000_000, help=f"How long the plant runs; {_TRIALS} unless set."),
    ] = None,
    peaks: Annotated[
        bool, typer.Option("--peaks", help="Show the Moving Peaks Benchmark instead of the plant.")
    ] = False,
    environments: Annotated[
        int | None, typer.Option(min=1, help=f"Implies --peaks; {_ENVIRONMENTS} unless set.")
    ] = None,
    period: Annotated[
        int | None,
        typer.Option(min=1, help=f"Trials per environment. Implies --peaks; {_PERIOD} unless set."),
    ] = None,
    optimizer: Annotated[str, typer.Option(help=OPTIMIZER_HELP)] = "auto",
    seed: Seed = 1,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, to watch the dashboard.")
    ] = False,
) -> None:
    """Watch a real server keep a drifting plant at its best, beside holding it still."""
    # So that `kill` stops the server too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not (peaks or environments or period):
        run_demo("beam", beam(trials or _TRIALS, optimizer, seed), keep_running)
    elif trials:
        raise InvalidArgument("--trials is for the plant; the peaks take --environments, --period")
    else:
        show = moving_peaks(environments or _ENVIRONMENTS, period or _PERIOD, optimizer, seed)
        run_demo("moving-peaks", show, keep_running)
