"""Small noisy systems on the unit cube, and a loop over them."""

import math
import random

from peaktrack import Float


def knobs(count, start=0.4, **details):
    return {f"x{axis}": Float(0, 1, start=start, **details) for axis in range(count)}


def bump(centre, width=0.2, height=1.0):
    def objective(params):
        return height * math.exp(-0.5 * sum((x - centre) ** 2 for x in params.values()) / width**2)

    return objective


def run(study, objective, trials, noise=0.01, batch=1):
    """Returns the trials. Those of one batch are told in a random order."""
    rng, seen = random.Random(study.status().trials), []
    while len(seen) < trials:
        asked = study.ask_batch(batch)
        seen += asked
        for trial in rng.sample(asked, batch):
            trial.tell(objective(trial.params) + rng.gauss(0, noise))
    return seen


def distance(params, others):
    """On the axis where they differ most."""
    return max(abs(params[name] - others[name]) for name in params)


class Lag:
    """Exact for an input that is held between readings. Its dead time is in readings."""

    def __init__(self, time_constant, dead_time=0):
        self.time_constant, self.dead_time, self.inputs, self.state = (
            time_constant,
            dead_time,
            [],
            0,
        )

    def read(self, steady, elapsed):
        if not self.inputs:
            self.inputs, self.state = [steady] * (1 + self.dead_time), steady
        self.inputs.append(steady)
        acting = self.inputs[-1 - self.dead_time]
        rest = math.exp(-elapsed / self.time_constant) if self.time_constant else 0.0
        self.state = acting + rest * (self.state - acting)
        return self.state
