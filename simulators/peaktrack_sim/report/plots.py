"""Pictures of errors over time, and of trials on a plant or a two-dimensional landscape."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from peaktrack._extras import require
from peaktrack_sim.jobs import Job, Run, run_job, trace_plant
from peaktrack_sim.landscape_run import Environment
from peaktrack_sim.plants.base import PlantSettings
from peaktrack_sim.problems import parse_problem

_PANELS = 3


def write_plots(runs: Sequence[Run], folder: Path) -> list[Path]:
    """Pictures of trials come from running each optimizer's first seed again."""
    figures = {}
    for landscape in dict.fromkeys(run.job.landscape for run in runs):
        here = [run for run in runs if run.job.landscape == landscape]
        figures[f"errors {landscape}"] = _errors(here)
        firsts = {run.job.optimizer: run.job for run in reversed(here)}
        settings = parse_problem(landscape)
        for optimizer, job in firsts.items():
            if isinstance(settings, PlantSettings):
                figures[f"trials {landscape} {optimizer}"] = _following(job, settings)
            elif getattr(settings, "dimensions", 0) == 2:
                figures[f"trials {landscape} {optimizer}"] = _trials_on_landscape(job)
    paths = [folder / (re.sub(r"[^\w.]+", "-", title) + ".png") for title in figures]
    for path, figure in zip(paths, figures.values()):
        figure.savefig(path, dpi=100)
    return paths


def _new_figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "report").Figure((width, height), layout="constrained")


def _errors(runs: Sequence[Run]) -> Any:
    figure, landscape = _new_figure(9, 4.5), runs[0].job.landscape
    axes = figure.subplots()
    for optimizer in dict.fromkeys(run.job.optimizer for run in runs):
        curve = np.mean([run.curve for run in runs if run.job.optimizer == optimizer], axis=0)
        axes.plot(np.arange(1, len(curve) + 1), curve, label=optimizer, linewidth=1.2)
    across, up = parse_problem(landscape).curve_labels
    axes.set(title=landscape, xlabel=across, ylabel=f"{up}, mean over runs", yscale="log")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _trials_on_landscape(job: Job) -> Any:
    figure = _new_figure(12, 4.4)
    panels = figure.subplots(1, _PANELS, sharey=True)

    def draw(environment: Environment) -> None:
        if environment.index >= _PANELS:
            return
        landscape, axes = environment.landscape, panels[environment.index]
        ticks = np.linspace(landscape.low, landscape.high, 120)
        values = np.array([[landscape.value((x, y)) for x in ticks] for y in ticks])
        levels = np.unique(np.quantile(values, np.linspace(0, 1, 14) ** 0.6))
        axes.contourf(ticks, ticks, values, levels, cmap="Blues", alpha=0.75)
        axes.scatter(*np.array(environment.settings).T, s=5, c="#e8590c", lw=0, label="trial")
        centres, best = landscape.peaks()
        axes.scatter(*centres.T, marker="+", c="black", lw=0.8, label="peak")
        axes.scatter(*centres[best], s=190, fc="none", ec="black", label="highest peak")
        axes.set(title=f"environment {environment.index + 1}", aspect="equal", xlabel="x0")

    run_job(job, on_environment=draw)
    panels[0].set(ylabel="x1")
    figure.suptitle(f"{job.optimizer} on {job.landscape}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _following(job: Job, settings: PlantSettings) -> Any:
    trace = trace_plant(job, settings)
    shown = min(2, trace.applied.shape[1])
    figure, trials = _new_figure(9, 1.7 * shown + 1.6), np.arange(settings.trials)
    *panels, last = figure.subplots(shown + 1, sharex=True)
    for axis, axes in enumerate(panels):
        axes.scatter(trials, trace.applied[:, axis], s=3, c="#e8590c", lw=0, label="setting tried")
        axes.plot(trace.plant.optima[:, axis], c="#1c3d5a", lw=1.3, label="hidden optimum")
        axes.set(ylabel=f"x{axis}")
    last.scatter(trials, trace.plant.best_values - trace.regrets, s=3, c="#e8590c", lw=0)
    last.plot(trace.plant.best_values, c="#1c3d5a", lw=1.3)
    last.set(xlabel="trial", ylabel="true value", xlim=(0, settings.trials))
    panels[0].set_title(f"{job.optimizer} on {job.landscape}", loc="left")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, markerscale=3)
    return figure
