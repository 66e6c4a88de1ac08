"""False and missed states of health.

A run is healthy at first. Then its value collapses and comes back, and then its limits break.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from statistics import median
from typing import NamedTuple

import numpy as np

from peaktrack.records import Health
from peaktrack.spec import StudySpec
from peaktrack_sim.jobs import study_spec
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.loops import LocalLoop
from peaktrack_sim.plant_run import Trace, plant_parameters, run_plant
from peaktrack_sim.plant_tables.measurements import with_options
from peaktrack_sim.plants.base import Outcomes, Plant, PlantSettings, Wrapped
from peaktrack_sim.plants.conditions.surroundings import surrounded
from peaktrack_sim.plants.tables import markdown
from peaktrack_sim.plants.variants import varied
from peaktrack_sim.problems import parse_problem

# The first trial of each stage, and the end.
_COLLAPSE, _RECOVERY, _BREACH, _END = 400, 440, 480, 495
_COLLAPSE_ALLOWED, _BREACH_ALLOWED = 30, 10
_ALARMS = (Health.OVER_LIMIT, Health.DEGRADED, Health.BLIND, Health.FAULT)

_FAMILIES = ("beam", "valley", "ridge", "regimes", "solar", "cone", "rosenbrock", "williams-otto")
_FLAWS = (
    "goal=minimize,offset=1e6,scale=100",
    "noise=0.1",
    "outliers=0.02,cold_reading=2",
    "dead_time=2,hum=0.05",
    "lag=0.5,max_step=0.05",
    "outage=50",
)
_CONTEXTS = ("load=1", "source=0.1", "irrelevant=wander", "irrelevant=noise")
_BUMP = "bump:dimensions=2,drift=1"
# Each with its optimizer and plants.
_GROUPS = {
    "tuning families": ("auto", _FAMILIES),
    "flawed instruments": ("auto", tuple(with_options(_BUMP, flaw) for flaw in _FLAWS)),
    "contexts": ("auto", tuple(with_options(_BUMP, context) for context in _CONTEXTS)),
    "tuning families, `explore=1`": ("auto:explore=1", _FAMILIES),
    "tuning families, `alspt`": ("alspt", _FAMILIES),
}
_HELD_OUT = {"held-out families": ("auto", ("servo", "fibre", "server", "wind-farm", "catalyst"))}


class _Stricken(Wrapped):
    """A collapse leaves a flat plant, lower by its best value or by its stake if that is more."""

    def response(self, x: Array, trial: int) -> tuple[float, Outcomes]:
        value, outcomes = self._plant.response(x, trial)
        if _COLLAPSE <= trial < _RECOVERY:
            best = float(self.best_values[_COLLAPSE])
            value = min(0.0, best - max(abs(best), self.usual_regret()))
        if trial >= _BREACH:
            outcomes = {name: 2 * limit.bound.limit for name, limit in self.limits.items()}
        return value, outcomes


class _WatchedLoop(LocalLoop):
    def __init__(self, spec: StudySpec) -> None:
        super().__init__(spec)
        self.healths: list[Health | None] = []

    def tell(
        self,
        worker: int,
        value: float,
        actual: Sequence[float] | None = None,
        outcomes: dict[str, float] | None = None,
    ) -> bool:
        has_changed = super().tell(worker, value, actual, outcomes)
        self.healths.append(self.study.status().health)
        return has_changed


class Verdicts(NamedTuple):
    # Alarms in the healthy stage: those that the plant's truth bears out, and the others.
    true: list[Health]
    false: list[Health]
    # Trials until the state was reached: None if it never was.
    collapse: int | None
    # A run that is degraded already shows nothing about the collapse.
    was_degraded: bool
    has_cleared: bool
    has_limits: bool
    breach: int | None


def judge_run(optimizer: str, problem: str, seed: int) -> Verdicts:
    settings = parse_problem(with_options(problem, f"trials={_END}"))
    assert isinstance(settings, PlantSettings)
    plant = _Stricken(varied(surrounded(settings, seed), settings, seed))
    limits = {} if plant.linear else {name: one.bound for name, one in plant.limits.items()}
    context = {name: signal.range for name, signal in plant.contexts.items()}
    parameters = plant_parameters(plant, settings)
    spec = study_spec(optimizer, parameters, settings.goal, seed, limits, context, plant.linear)
    loop = _WatchedLoop(spec)
    trace, healths = run_plant(loop, plant, settings, seed), loop.healths
    alarms: dict[bool, list[Health]] = {True: [], False: []}
    for trial, health in enumerate(healths[:_COLLAPSE]):
        if health and health in _ALARMS and health != healths[trial - 1]:
            alarms[_is_borne_out(health, trial, trace, plant, settings)].append(health)

    def trials_until(health: Health, begin: int, end: int) -> int | None:
        return next((i + 1 for i, one in enumerate(healths[begin:end]) if one is health), None)

    return Verdicts(
        alarms[True],
        alarms[False],
        trials_until(Health.DEGRADED, _COLLAPSE, _RECOVERY),
        healths[_COLLAPSE - 1] is Health.DEGRADED,
        healths[_BREACH - 1] is Health.TRACKING,
        bool(limits),
        trials_until(Health.OVER_LIMIT, _BREACH, _END),
    )


def _is_borne_out(
    health: Health, trial: int, trace: Trace, plant: Plant, settings: PlantSettings
) -> bool:
    if health is Health.BLIND:
        return 0 <= trial - settings.onset < settings.outage
    if health is Health.OVER_LIMIT and trace.excesses is not None:
        return bool(np.mean(trace.excesses[max(0, trial - 9) : trial + 1] > 0) >= 0.8)
    if health is Health.DEGRADED:
        values = [plant.value(trace.applied[i], i) for i in range(trial + 1)]
        usual = max(median(values[i : i + 20]) for i in range(max(0, trial - 150), trial - 19))
        return median(values[-20:]) < usual - abs(usual) / 2
    return False


def _delays(delays: list[int | None], allowed: int) -> list[str]:
    if not delays:
        return ["", ""]
    found = [delay for delay in delays if delay is not None]
    in_time = sum(delay <= allowed for delay in found)
    times = f"{median(found):g}, {max(found)}" if found else ""
    return [f"{len(delays) - in_time} of {len(delays)}", times]


def health_table(seeds: range, executor: Executor, held_out: bool) -> str:
    """With `held_out`, only those families."""
    rows = []
    for title, (optimizer, problems) in (_HELD_OUT if held_out else _GROUPS).items():
        jobs = [(optimizer, problem, seed) for problem in problems for seed in seeds]
        runs = list(executor.map(judge_run, *zip(*jobs)))
        sound = [run for run in runs if not run.was_degraded]
        rows.append(
            [
                title,
                f"{sum(len(run.false) for run in runs)} in {_COLLAPSE * len(runs):,}",
                str(sum(len(run.true) for run in runs)),
                *_delays([run.collapse for run in sound], _COLLAPSE_ALLOWED),
                str(sum(not run.has_cleared for run in sound)),
                *_delays([run.breach for run in runs if run.has_limits], _BREACH_ALLOWED),
            ]
        )
    heads = ["plants", "false alarms in trials", "true alarms", "collapses missed"]
    heads += ["trials: median, most", "not cleared", "breaches missed", "trials: median, most"]
    return markdown(heads, rows)
