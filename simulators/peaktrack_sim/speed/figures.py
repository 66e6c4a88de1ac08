"""How things are timed, and what a part reports."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Effort:
    rounds: int
    # Multiplies every count of steps, trials and studies.
    size: float
    folder: Path

    def scaled(self, count: int) -> int:
        return max(2, round(count * self.size))


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None
    p99: float | None = None

    def __str__(self) -> str:
        remark = "" if self.p99 is None else f"p99 {self.p99:.2f}"
        if self.at_most is not None:
            remark = f"at most {self.at_most:g}: {_verdict(self.value <= self.at_most)}"
        if self.at_least is not None:
            remark = f"at least {self.at_least:g}: {_verdict(self.value >= self.at_least)}"
        return f"{self.name:<52}{self.value:>10.2f} {self.unit:<6}{remark}".rstrip()


Figures = Iterator[Figure]


def _verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def timed(action: Callable[[], object], count: int) -> list[float]:
    """Milliseconds for each of so many calls."""
    times = []
    for _ in range(count):
        started = time.perf_counter()
        action()
        times.append(1e3 * (time.perf_counter() - started))
    return times


def alternate(
    contestants: Mapping[str, tuple[Callable[[], object], int]], rounds: int
) -> dict[str, Figure]:
    """Each gets its count of calls in every round, so that all meet the same disturbances."""
    times: dict[str, list[float]] = {name: [] for name in contestants}
    for action, _ in contestants.values():
        action()
    for _ in range(rounds):
        for name, (action, count) in contestants.items():
            times[name] += timed(action, count)
    return {name: latency(name, measured) for name, measured in times.items()}


def latency(name: str, milliseconds: list[float]) -> Figure:
    median, p99 = np.percentile(milliseconds, [50, 99])
    return Figure(name, float(median), "ms", p99=float(p99))
