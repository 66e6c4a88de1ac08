"""A step in every way on every store, beside the wire, the disk and Optuna."""

from contextlib import ExitStack

import peaktrack
from peaktrack_sim.postgres_process import PostgresProcess
from peaktrack_sim.server_process import ServerProcess
from peaktrack_sim.speed import baselines
from peaktrack_sim.speed.figures import Effort, Figure, Figures, alternate
from peaktrack_sim.speed.steps import SPEC, client_step, stub_step


def measure_latency(effort: Effort) -> Figures:
    folder, many, few = effort.folder, effort.scaled(300), effort.scaled(10)
    with ExitStack() as stack:
        enter = stack.enter_context
        contestants = {
            "bare gRPC echo": (enter(baselines.echo()), many),
            "bare synced commit": (enter(baselines.commit(folder / "bare.db")), many),
            "Optuna, SQLite": (baselines.optuna_on_sqlite(folder / "optuna.db"), few),
            "Optuna, gRPC proxy": (enter(baselines.optuna_by_proxy(folder / "proxy.db")), few),
        }
        stores = {
            "memory": ":memory:",
            "SQLite": str(folder / "latency.db"),
            "PostgreSQL": enter(PostgresProcess()).url,
        }
        for kind, store in stores.items():
            address = enter(ServerProcess(store)).address
            client = enter(peaktrack.connect(address))
            contestants[f"{kind}, study.step"] = (client_step(client.study("s", **SPEC)), many)
            for way in ("unary", "streamed"):
                client.study(way, **SPEC)
                step = enter(stub_step(address, way, streamed=way == "streamed"))
                contestants[f"{kind}, {way}"] = (step, many)
        found = alternate(contestants, effort.rounds)
    yield from found.values()
    floor = found["bare gRPC echo"].value + found["bare synced commit"].value
    rival = min(found["Optuna, SQLite"].value, found["Optuna, gRPC proxy"].value)
    for kind in ("SQLite", "PostgreSQL"):
        for way in ("study.step", "unary", "streamed"):
            name = f"{kind}, {way}"
            yield Figure(f"{name} / (echo + commit)", found[name].value / floor, "x", at_most=2)
            yield Figure(f"Optuna / {name}", rival / found[name].value, "x", at_least=25)
