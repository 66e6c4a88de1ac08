"""A durable step of `auto` while it follows a noisy drift, beside one of `random`."""

import random
from statistics import fmean

import numpy as np

import peaktrack
from peaktrack_sim.plant_run import plant_parameters
from peaktrack_sim.plants.textbook.bump import BumpSettings
from peaktrack_sim.server_process import ServerProcess
from peaktrack_sim.speed.figures import Effort, Figure, Figures, timed
from peaktrack_sim.speed.steps import Step

# By the number of parameters, how many of `random`'s steps one of `auto`'s may take.
_MEAN_STEPS, _P99_STEPS = {5: 6.0, 20: 12.0}, 50
# Short turns, because other load on the machine changes within seconds.
_TURNS_PER_ROUND = 8


def measure_tracking(effort: Effort) -> Figures:
    """Means, not medians: a model that is refitted now and then costs little in most steps."""
    climb, turn, turns = effort.scaled(600), effort.scaled(50), _TURNS_PER_ROUND * effort.rounds
    with (
        ServerProcess(str(effort.folder / "tracking.db")) as server,
        peaktrack.connect(server.address) as client,
    ):
        for size, allowed in _MEAN_STEPS.items():
            settings = BumpSettings.model_validate(
                {"dimensions": size, "drift": 1, "period": 2000, "trials": climb + turn * turns}
            )
            steps = [_following(client, name, settings) for name in ("random", "auto")]
            for step in steps:
                timed(step, climb)
            bare: list[float] = []
            auto: list[float] = []
            for _ in range(turns):
                bare += timed(steps[0], turn)
                auto += timed(steps[1], turn)
            floor, tail, label = fmean(bare), float(np.percentile(auto, 99)), f"{size} parameters"
            yield Figure(f"{label}, random, mean", floor, "ms", p99=float(np.percentile(bare, 99)))
            yield Figure(f"{label}, auto, mean", fmean(auto), "ms", p99=tail)
            yield Figure(f"{label}, auto / random", fmean(auto) / floor, "x", at_most=allowed)
            yield Figure(f"{label}, auto's p99 / random", tail / floor, "x", at_most=_P99_STEPS)


def _following(client: peaktrack.Client, optimizer: str, settings: BumpSettings) -> Step:
    plant, rng = settings.build(1), random.Random(1)
    name, parameters = f"{optimizer}-{settings.dimensions}", plant_parameters(plant, settings)
    explore = 1 if optimizer == "random" else None
    study = client.study(name, parameters, "maximize", optimizer=optimizer, explore=explore, seed=1)
    trial, clock = study.ask(worker="loop"), iter(range(settings.trials))

    def step() -> None:
        nonlocal trial
        value = plant.value(np.array([trial.params[name] for name in parameters]), next(clock))
        trial = study.step(trial, value + rng.gauss(0, settings.noise))

    return step
