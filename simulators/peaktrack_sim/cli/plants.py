"""`peaktrack-sim plants`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from peaktrack._command_line import new_app
from peaktrack_sim.benchmarking import process_pool
from peaktrack_sim.cli.options import Runs, Seed
from peaktrack_sim.plants import alarms, tables

app = new_app()


class Table(StrEnum):
    REGRET = "regret"
    INVARIANCE = "invariance"
    RECOVERY = "recovery"
    DETECTOR = "detector"


@app.command()
def plants(
    table: Annotated[Table, typer.Argument(help="Which table to measure.")] = Table.REGRET,
    runs: Runs = 20,
    seed: Seed = 1,
    out: Annotated[Path, typer.Option(help="The folder of results.")] = Path("results"),
    processes: Annotated[int | None, typer.Option(min=1, help="Default: all cores.")] = None,
) -> None:
    """Measure a table of "Tuning a live system". After an interruption, it goes on.

    Example: peaktrack-sim plants recovery --runs 5
    """
    seeds = range(seed, seed + runs)
    with process_pool(processes) as pool:
        if table is Table.DETECTOR:
            print(alarms.detector_table(seeds, pool))
        else:
            measure = {
                Table.REGRET: tables.regret_table,
                Table.INVARIANCE: tables.invariance_table,
                Table.RECOVERY: tables.recovery_table,
            }[table]
            print(measure(seeds, out, pool))
