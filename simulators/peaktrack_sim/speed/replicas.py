"""What a second replica adds, and what a step costs the servers, PostgreSQL and the client."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

import peaktrack
from peaktrack._extras import require
from peaktrack_sim.postgres_process import PostgresProcess
from peaktrack_sim.server_process import ServerProcess
from peaktrack_sim.speed.figures import Effort, Figure, Figures
from peaktrack_sim.speed.steps import SPEC, measure

_LOOPS = 40
_SECONDS = 2.0

# The processor seconds that each party has used so far.
_Meter = Callable[[], dict[str, float]]


@dataclass
class _Side:
    name: str
    addresses: list[str]
    steps: int = 0
    seconds: float = 0.0
    used: dict[str, float] = field(default_factory=dict)


def measure_replicas(effort: Effort) -> Figures:
    psutil = require("psutil", "faults")
    with (
        PostgresProcess() as postgres,
        ServerProcess(postgres.url) as first,
        ServerProcess(postgres.url) as second,
    ):
        servers = [psutil.Process(server.process.pid) for server in (first, second)]
        with require("psycopg", "faults").connect(postgres.url) as connection:
            postmaster = psutil.Process(connection.info.backend_pid).parent()

        def meter() -> dict[str, float]:
            return {
                "servers": _processor_seconds(servers),
                "PostgreSQL": _processor_seconds([postmaster, *postmaster.children()]),
                "client": time.process_time(),
            }

        one = _Side("one replica", [first.address])
        two = _Side("two replicas", [first.address, second.address])
        for _ in range(effort.rounds):
            for side in (one, two):
                asyncio.run(_round(side, _SECONDS * effort.size, meter))
        races = races_lost(first) + races_lost(second)
    for side in (one, two):
        yield from _figures(side)
    yield Figure("two / one, steps", two.steps / two.seconds / (one.steps / one.seconds), "x")
    yield Figure("races lost", races, at_most=0)


def metric(server: ServerProcess, name: str) -> list[Sample]:
    connection = HTTPConnection(urlsplit(str(server.http_url)).netloc, timeout=30)
    try:
        connection.request("GET", "/metrics")
        families = text_string_to_metric_families(connection.getresponse().read().decode())
    finally:
        connection.close()
    return [sample for family in families for sample in family.samples if sample.name == name]


def races_lost(server: ServerProcess) -> float:
    (sample,) = metric(server, "peaktrack_races_lost_total")
    return sample.value


def _figures(side: _Side) -> Figures:
    total = sum(side.used.values())
    yield Figure(f"{side.name}, steps", side.steps / side.seconds, "/s")
    for party, seconds in side.used.items():
        yield Figure(f"{side.name}, processor per step, {party}", 1e3 * seconds / side.steps, "ms")
    yield Figure(f"{side.name}, PostgreSQL's share", 100 * side.used["PostgreSQL"] / total, "%")
    yield Figure(f"{side.name}, cores in use", total / side.seconds)


def _processor_seconds(processes: Sequence[Any]) -> float:
    """Children that have ended count for their parent."""
    total = 0.0
    for process in processes:
        with suppress(require("psutil", "faults").NoSuchProcess):
            times = process.cpu_times()
            total += times.user + times.system + times.children_user + times.children_system
    return total


async def _round(side: _Side, seconds: float, meter: _Meter) -> None:
    async def loop(number: int) -> None:
        study, trial = studies[number], trials[number]
        while True:
            trial = await study.step(trial, measure(trial.id, trial.params))
            side.steps += 1
            if time.perf_counter() > started + seconds:
                return

    async with peaktrack.aio.connect(side.addresses) as client:
        # Each side has its own studies, so none moves between rounds.
        names = [f"s{len(side.addresses)}-{number}" for number in range(_LOOPS)]
        studies = [await client.study(name, **SPEC) for name in names]
        trials = [await study.ask(worker="loop") for study in studies]
        before, started = meter(), time.perf_counter()
        await asyncio.gather(*map(loop, range(_LOOPS)))
        side.seconds += time.perf_counter() - started
        for party, used in meter().items():
            side.used[party] = side.used.get(party, 0.0) + used - before[party]
