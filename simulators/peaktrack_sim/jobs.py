"""One run of one optimizer on one problem."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from peaktrack.spec import Goal, ParameterLike, StudySpec
from peaktrack_server.optimizers.registry import parse_options
from peaktrack_sim.landscape_run import Environment, parameters_of, run_landscape
from peaktrack_sim.loops import LocalLoop, LoopFactory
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
    # The error of each environment.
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
    landscape = settings.build(job.seed)
    spec = study_spec(job.optimizer, parameters_of(landscape), landscape.goal, job.seed)
    scorecard = run_landscape(open_loop(spec), landscape, settings, job.seed, on_environment)
    cost = 1e6 * (time.process_time() - started) / scorecard.trials
    return Run(job, {**scorecard.summary(), "cpu_us_per_trial": cost}, scorecard.offline_errors)
