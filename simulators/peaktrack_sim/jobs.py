"""One run of one optimizer on one problem."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from peaktrack.spec import Goal, ParameterLike, StudySpec
from peaktrack_server.optimizers.registry import parse_options
from peaktrack_sim.landscape_run import Environment, parameters_of, run_landscape
from peaktrack_sim.loops import LocalLoop, LoopFactory
from peaktrack_sim.plant_run import Trace, plant_parameters, run_plant
from peaktrack_sim.plants.base import Plant, PlantSettings
from peaktrack_sim.problems import parse_problem
from peaktrack_sim.settings import parse_choice


@dataclass(frozen=True)
class Job:
    """Such as Job("alspt:order=former", "mpb:shift=5", 1).

    Besides its own options, an optimizer takes the study's `detector`, `every` and `explore`.
    The seed sets both the optimizer and the landscape, which have separate generators.
    """

    optimizer: str
    landscape: str
    seed: int


@dataclass(frozen=True)
class Run:
    job: Job
    metrics: dict[str, float]
    # The error of each environment, or on a plant the regret of each hundred trials.
    curve: list[float]


def study_spec(
    optimizer: str, parameters: Mapping[str, ParameterLike], goal: Goal, seed: int
) -> StudySpec:
    name, options = parse_choice(optimizer)
    detector = {"kind": options.pop("detector", None), "every": options.pop("every", None)}
    explore = options.pop("explore", None)
    parse_options(name, options)
    return StudySpec.build(
        parameters=parameters,
        goal=goal,
        optimizer=name,
        options=options,
        detector=detector,
        explore=explore,
        seed=seed,
    )


def run_job(
    job: Job,
    open_loop: LoopFactory = LocalLoop,
    on_environment: Callable[[Environment], None] | None = None,
) -> Run:
    settings, started = parse_problem(job.landscape), time.process_time()
    if isinstance(settings, PlantSettings):
        trace = trace_plant(job, settings, open_loop)
        metrics, curve, trials = trace.summary(), trace.curve(), settings.trials
    else:
        landscape = settings.build(job.seed)
        spec = study_spec(job.optimizer, parameters_of(landscape), landscape.goal, job.seed)
        card = run_landscape(open_loop(spec), landscape, settings, job.seed, on_environment)
        metrics, curve, trials = card.summary(), card.offline_errors, card.trials
    cost = 1e6 * (time.process_time() - started) / trials
    return Run(job, {**metrics, "cpu_us_per_trial": cost}, curve)


def trace_plant(job: Job, settings: PlantSettings, open_loop: LoopFactory = LocalLoop) -> Trace:
    plant = _built(settings, job.seed)
    spec = study_spec(job.optimizer, plant_parameters(plant, settings), settings.goal, job.seed)
    return run_plant(open_loop(spec), plant, settings, job.seed)


@lru_cache(maxsize=8)
def _built(settings: PlantSettings, seed: int) -> Plant:
    """A plant never changes once built, and tuning runs the same few again and again."""
    return settings.build(seed)
