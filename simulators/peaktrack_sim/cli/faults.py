"""`peaktrack-sim faults`."""

import os
from enum import StrEnum
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from peaktrack._command_line import new_app
from peaktrack._progress import progress_bar
from peaktrack.errors import Error
from peaktrack_sim.faults.run import run_faults

app = new_app()


class StoreKind(StrEnum):
    POSTGRESQL = "postgresql"
    SQLITE = "sqlite"


@app.command()
def faults(
    count: Annotated[int, typer.Option(min=1, help="How many faults.")] = 24,
    store: Annotated[
        StoreKind, typer.Option(help="The run sets up its own; PostgreSQL gets two replicas.")
    ] = StoreKind.POSTGRESQL,
    seed: Annotated[int, typer.Option(min=0, help="Picks the faults.")] = 1,
) -> None:
    """Break servers under running clients, then check what the clients saw against the store."""
    # Otherwise gRPC prints a line each time that PostgreSQL is started from under its threads.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    with TemporaryDirectory(prefix="peaktrack-faults-") as folder, progress_bar() as bar:
        task = bar.add_task("faults", total=count)
        file = Path(folder, "store.db") if store is StoreKind.SQLITE else None
        outcome = run_faults(count, seed, file, lambda: bar.advance(task))
    print(f"{'fault':<22}{'count':>6}   seconds until all were served: median, longest")
    for kind, seconds in sorted(outcome.outages.items()):
        print(f"{kind:<22}{len(seconds):>6}{median(seconds):>8.1f}{max(seconds):>8.1f}")
    print(f"{outcome.acknowledged} values acknowledged, {len(outcome.violations)} violations")
    for violation in outcome.violations[:20]:
        print(violation)
    if outcome.violations:
        raise Error("the store does not match what the clients saw")
