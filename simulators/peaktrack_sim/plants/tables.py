"""The tables that show how `auto` does on the plants."""

from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from statistics import fmean, geometric_mean

from peaktrack_sim.baselines import BASELINES, tuned
from peaktrack_sim.benchmarking import grid, run_jobs
from peaktrack_sim.summary import mean_and_error

_EXPLORING = "auto:explore=0.05"
# Each plant, and how `auto` is run on it.
PLANTS = {
    "beam": "auto",
    "beam:dimensions=2,noise=0.05": "auto",
    "beam:dimensions=8,drift=2": "auto",
    "beam:lag=0.6,max_step=0.05": "auto",
    "beam:trials=500": "auto",
    "valley": "auto",
    "ridge": "auto",
    "regimes": _EXPLORING,
    "solar": _EXPLORING,
}
_UNDISGUISED = "beam:trials=500"
_DISGUISES = ("scale=1e-18", "offset=1e9", "goal=minimize", "unit_ratio=1e9")


def regret_table(seeds: range, folder: Path, executor: Executor) -> str:
    rows, ratios = [], []
    for plant, auto in PLANTS.items():
        choices = [auto, *(tuned(baseline, plant, folder, executor) for baseline in BASELINES)]
        regrets = [_measure("regret", choice, plant, seeds, folder, executor) for choice in choices]
        ratios.append(fmean(regrets[0]) / min(map(fmean, regrets[1:])))
        name = f"`{plant}`" if auto == "auto" else f"`{plant}`, {auto.removeprefix('auto:')}"
        rows.append([name, *map(mean_and_error, regrets), f"{ratios[-1]:.2f}"])
    rows.append(["geometric mean", "", *[""] * len(BASELINES), f"{geometric_mean(ratios):.2f}"])
    return markdown(["plant", "auto", *BASELINES, "ratio"], rows)


def invariance_table(seeds: range, folder: Path, executor: Executor) -> str:
    plants = [_UNDISGUISED, *(f"{_UNDISGUISED},{disguise}" for disguise in _DISGUISES)]
    rows = [
        [f"`{plant}`", mean_and_error(_measure("regret", "auto", plant, seeds, folder, executor))]
        for plant in plants
    ]
    return markdown(["plant", "regret"], rows)


def recovery_table(seeds: range, folder: Path, executor: Executor) -> str:
    first, later = (
        _measure(metric, _EXPLORING, "regimes", seeds, folder, executor)
        for metric in ("first_visit_trials", "return_trials")
    )
    row = [mean_and_error(first), mean_and_error(later), f"{fmean(later) / fmean(first):.2f}"]
    return markdown(["trials on a first visit", "on a return", "ratio"], [row])


def markdown(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def _measure(
    metric: str, optimizer: str, plant: str, seeds: range, folder: Path, executor: Executor
) -> list[float]:
    runs = run_jobs(grid([optimizer], [plant], seeds), folder, executor)
    return [run.metrics[metric] for run in runs]
