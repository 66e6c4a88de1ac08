"""Drives one loop over one landscape."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from peaktrack.spec import ParameterLike
from peaktrack_sim.landscapes.base import Landscape, LandscapeSettings
from peaktrack_sim.loops import Loop
from peaktrack_sim.metrics import Scorecard


@dataclass(frozen=True)
class Environment:
    """What happened in one environment, for whoever watches a run."""

    index: int
    landscape: Landscape
    settings: list[Sequence[float]]
    values: list[float]
    # After how many of its trials each change was reported.
    alarms: list[int]
    scorecard: Scorecard


def parameters_of(landscape: Landscape) -> dict[str, ParameterLike]:
    return {f"x{axis}": (landscape.low, landscape.high) for axis in range(landscape.dimensions)}


def run_landscape(
    loop: Loop,
    landscape: Landscape,
    protocol: LandscapeSettings,
    seed: int,
    on_environment: Callable[[Environment], None] | None = None,
) -> Scorecard:
    """With several workers, each holds a trial and a random one of them finishes next."""
    rng, scorecard = random.Random(f"harness {seed}"), Scorecard()
    lengths = random.Random(f"lengths {seed}")
    workers = protocol.workers
    held: list[Sequence[float] | None] = [None] * workers
    ask, tell, true_value, noise = loop.ask, loop.tell, landscape.value, protocol.noise
    for index in range(protocol.environments):
        is_hidden = index > 0 and not protocol.told
        if index:
            dimensions = landscape.dimensions
            landscape.change()
            if landscape.dimensions != dimensions:
                loop.update(parameters_of(landscape))
                held, is_hidden = [None] * workers, False
            elif protocol.told:
                loop.signal_change()
        length = landscape.period
        if protocol.irregular:
            length = 1 + int(lengths.expovariate(1 / length))
        settings, values, alarms = [], [], []
        worker = 0
        for count in range(1, length + 1):
            if workers == 1:
                setting = ask(0)
            else:
                held = [setting or ask(idle) for idle, setting in enumerate(held)]
                worker = rng.randrange(workers)
                setting, held[worker] = held[worker] or (), None
            value = true_value(setting)
            settings.append(setting)
            values.append(value)
            if tell(worker, value + rng.gauss(0, noise) if noise else value):
                alarms.append(count)
        scorecard.add_environment(landscape, settings, values)
        scorecard.add_alarms(alarms, is_hidden)
        if on_environment:
            on_environment(Environment(index, landscape, settings, values, alarms, scorecard))
    return scorecard
