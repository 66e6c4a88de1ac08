"""A real server process keeps a simulated system at its best, over real gRPC."""

import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from statistics import fmean

import numpy as np
from rich.console import Console

import peaktrack
from peaktrack._progress import progress_bar
from peaktrack_sim.jobs import Job, run_job, study_spec
from peaktrack_sim.landscape_run import Environment
from peaktrack_sim.loops import RemoteLoop
from peaktrack_sim.plant_run import plant_parameters
from peaktrack_sim.plants.beam import BeamSettings
from peaktrack_sim.plants.instruments import Sensor
from peaktrack_sim.server_process import ServerProcess

# A demo that is left running should neither fill the memory nor take a whole core.
_HISTORY_LIMIT = 100_000
_SECONDS_PER_TRIAL = 0.01
# The lines of the beam's table.
_ROWS = 10

Measure = Callable[[Sequence[float]], float]
# Runs the scored part on a study of that name, and returns how to measure the system from then on.
Show = Callable[[peaktrack.Client, str, Console], Measure]


def run_demo(name: str, show: Show, keep_running: bool) -> None:
    console = Console(highlight=False, markup=False, soft_wrap=True)
    with ServerProcess(":memory:") as server:
        page = f"{server.http_url}/?study={name}"
        console.print(f"A peaktrack server is listening on {server.address}.")
        console.print(f"Watch it on the dashboard: {page}")
        if not keep_running:
            console.print("The server stops with the demo. To keep it, use --keep-running.")
        console.print()
        with peaktrack.connect(server.address) as client:
            measure = show(client, name, console)
        if keep_running:
            with suppress(KeyboardInterrupt), peaktrack.connect(server.address) as client:
                console.print(f"\nThe demo goes on, more slowly, until Ctrl-C: {page}")
                _run_for_ever(client.study(name), measure)


def beam(trials: int, optimizer: str, seed: int) -> Show:
    """A live plant, beside the same plant left at its start."""
    settings = BeamSettings.model_validate({"trials": trials})
    plant = settings.build(seed)
    spec = study_spec(optimizer, plant_parameters(plant, settings), settings.goal, seed)
    sensor = Sensor(plant, settings, seed)

    def read(setting: Sequence[float], trial: int) -> float:
        position = np.array(setting)
        reading = sensor.read(position, plant.value(position, trial), {}, trial).value
        assert reading is not None
        return reading

    def show(client: peaktrack.Client, name: str, console: Console) -> Measure:
        console.print(
            f"A simulated particle beam is steered by {settings.dimensions} magnets. "
            "At their best setting, 100% of it\ngets through. That setting drifts, "
            "and sometimes jumps. peaktrack sees only a noisy\nreading of each setting "
            "that it tries. The table gives the share that got through.\n"
        )
        console.print(f"{'trials':>14}  {'with peaktrack':>14}  {'holding still':>14}")
        loop, tuned = _open_loop(client, spec, name), []
        held = [plant.value(plant.start, trial) for trial in range(trials)]
        for rows in np.array_split(np.arange(trials), min(_ROWS, trials)):
            first, end = int(rows[0]), int(rows[-1]) + 1
            for trial in range(first, end):
                setting = loop.ask(0)
                tuned.append(plant.value(np.array(setting), trial))
                loop.tell(0, read(setting, trial))
            span = f"{first + 1} to {end}"
            console.print(
                f"{span:>14}  {fmean(tuned[first:]):>14.0%}  {fmean(held[first:end]):>14.0%}"
            )
        console.print(
            f"\nWith peaktrack, {fmean(tuned):.0%} of the beam got through, counting every trial.\n"
            f"With the magnets held at their start, {fmean(held):.0%} would have."
        )
        # The plant's path has an end, so it is then played backwards and forwards.
        path = itertools.cycle([*reversed(range(trials)), *range(trials)])
        return lambda setting: read(setting, next(path))

    return show


def moving_peaks(environments: int, period: int, optimizer: str, seed: int) -> Show:
    """The Moving Peaks Benchmark, on which trials are free and only the best one counts."""
    job = Job(optimizer, f"mpb:environments={environments},period={period}", seed)

    def show(client: peaktrack.Client, name: str, console: Console) -> Measure:
        console.print(
            f"Ten peaks in five dimensions move every {period} trials. The server is not told.\n"
        )
        seen = []
        with progress_bar(console) as bar:
            task = bar.add_task("environments", total=environments)

            def report(environment: Environment) -> None:
                console.print(_describe(environment))
                seen.append(environment.landscape)
                bar.advance(task)

            run = run_job(job, lambda spec: _open_loop(client, spec, name), report)
        console.print(
            f"\nOffline error: {run.metrics['offline_error']:.3f}\n"
            "That is the mean gap between the highest peak and the best value since the last "
            "change.\nThe manual's figure is for 100 environments of 5000 trials. A shorter run "
            "tends to a\nlarger error, because the first search and each recovery weigh more in it."
        )
        landscape, trials = seen[-1], itertools.count()

        def measure(setting: Sequence[float]) -> float:
            if not next(trials) % period:
                landscape.change()
            return landscape.value(tuple(setting))

        return measure

    return show


def _open_loop(client: peaktrack.Client, spec: peaktrack.StudySpec, name: str) -> RemoteLoop:
    limited = spec.model_copy(update={"history_limit": _HISTORY_LIMIT})
    return RemoteLoop(client, limited, name=name, stepping=True)


def _run_for_ever(study: peaktrack.Study, measure: Measure) -> None:
    # Not `trials()`, whose clean-up would wait for a server that the same Ctrl-C has stopped.
    trial = study.ask()
    while True:
        time.sleep(_SECONDS_PER_TRIAL)
        trial = study.step(trial, measure(tuple(trial.params.values())))


def _describe(environment: Environment) -> str:
    if environment.alarms:
        delay = environment.alarms[0]
        news = f"change detected after {delay} trial{'s' * (delay > 1)}"
    else:
        news = "change missed" if environment.index else "searching"
    best, optimum = max(environment.values), environment.landscape.optimum()
    return f"environment {environment.index + 1:>2}: {news:<32} best {best:6.2f} of {optimum:5.2f}"
