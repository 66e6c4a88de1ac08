"""Measures the change detector on a still, noisy bump, whose level is then made to jump."""

import math
import random
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

from peaktrack.records import Purpose
from peaktrack.spec import Float
from peaktrack_sim.jobs import study_spec
from peaktrack_sim.loops import LocalLoop
from peaktrack_sim.plants.tables import markdown

_DEVIATION, _JUMP, _PROBES_ALLOWED = 0.01, 5.0, 5
_OUTLIER_SHARE, _OUTLIER_SIZE = 0.01, 30.0
# Jumps come after a random rest, so that they meet young baselines as well as old ones.
_SHORTEST_REST, _LONGEST_REST = 100, 400

# What each sensor makes of a value with Gaussian noise on it, in noise deviations.
SENSORS: dict[str, Callable[[float, random.Random], float]] = {
    "Gaussian": lambda value, rng: value,
    "1% outliers": lambda value, rng: (
        value + (rng.gauss(0, _OUTLIER_SIZE) if rng.random() < _OUTLIER_SHARE else 0.0)
    ),
    "quantized": lambda value, rng: 2.0 * round(value / 2),
}
# The optimizer, its sensor, and each run's still trials and jumps. `auto` is dearer to run.
_CASES = (
    *(("auto", sensor, 3000, 8) for sensor in SENSORS),
    *(("alspt", sensor, 20_000, 25) for sensor in SENSORS),
)


class Alarms(NamedTuple):
    false: int
    caught: int


def count_alarms(optimizer: str, sensor: str, trials: int, jumps: int, seed: int) -> Alarms:
    """Alarms in so many still trials, and how many of the jumps after them were caught in time."""
    parameters = {name: Float(0, 1, start=0.4) for name in "xy"}
    loop, rng = LocalLoop(study_spec(optimizer, parameters, "maximize", seed)), random.Random(seed)
    level = 0.0

    def turn() -> tuple[bool, bool]:
        """Whether one more trial was a probe, and whether it raised an alarm."""
        height = math.exp(-20 * math.dist(loop.ask(0), (0.5, 0.5)) ** 2) / _DEVIATION
        [trial] = loop.study.state.open.values()
        reading = _DEVIATION * SENSORS[sensor](level + height + rng.gauss(0, 1), rng)
        return trial.order.purpose is Purpose.PROBE, loop.tell(0, reading)

    false, caught = sum(turn()[1] for _ in range(trials)), 0
    for _ in range(jumps):
        level += rng.choice((-_JUMP, _JUMP))
        probes, alarmed = 0, False
        while probes < _PROBES_ALLOWED and not alarmed:
            is_probe, alarmed = turn()
            probes += is_probe
        caught += alarmed
        for _ in range(rng.randint(_SHORTEST_REST, _LONGEST_REST)):
            turn()
    return Alarms(false, caught)


def detector_table(seeds: range, executor: Executor) -> str:
    rows = []
    for optimizer, sensor, trials, jumps in _CASES:
        counts = list(executor.map(partial(count_alarms, optimizer, sensor, trials, jumps), seeds))
        false, caught = map(sum, zip(*counts))
        alarms = f"{false} in {trials * len(seeds):,}"
        rows.append([f"`{optimizer}`", sensor, alarms, f"{caught} of {jumps * len(seeds)}"])
    heads = ["optimizer", "sensor", "false alarms in trials", "jumps caught within 5 probes"]
    return markdown(heads, rows)
