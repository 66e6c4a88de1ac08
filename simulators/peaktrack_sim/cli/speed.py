"""`peaktrack-sim speed`."""

from typing import Annotated

import typer

from peaktrack._command_line import new_app
from peaktrack_sim.speed.in_process import measure_in_process

app = new_app()


@app.command()
def speed(rounds: Annotated[int, typer.Option(min=1)] = 3) -> None:
    """Measure the cost of a trial beside a bare evaluation."""
    for name, cost in measure_in_process(rounds).items():
        print(f"{name:<20}{cost:.1f} us")
