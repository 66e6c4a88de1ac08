"""Measures a study with choices: `PYTHONPATH=tests python -m support.pumps [SEEDS]`."""

import math
import random
import sys
from itertools import pairwise
from statistics import fmean, stdev

from peaktrack import Choice, Float, Int
from peaktrack_server import embedded

TRIALS, NOISE = 400, 0.01
# The pumps, `max_step`, and by how much the worst pump improves half way.
CASES = {
    "3 pumps": (3, None, 0.0),
    "3 pumps, `max_step=0.05`": (3, 0.05, 0.0),
    "3 pumps, the worst becomes the best": (3, None, 0.6),
    "8 pumps": (8, None, 0.0),
}


def measure(count, max_step, rise, seed, is_choice):
    """The mean regret, the regret of the last recommendation, and the switches."""
    rng = random.Random(seed)
    tops = [1 - 0.4 * rank / (count - 1) for rank in range(count)]
    rng.shuffle(tops)
    places = [(rng.uniform(0.3, 0.7), rng.uniform(0.3, 0.7)) for _ in tops]
    start = rng.choice([pump for pump in range(count) if tops[pump] < 1])
    names = [str(pump) for pump in range(count)]
    space = {name: Float(0, 1, start=0.3, max_step=max_step) for name in "xy"}
    space["pump"] = Choice(names, start=str(start)) if is_choice else Int(0, count - 1, start=start)

    def regret(params):
        pump = int(params["pump"])
        return max(tops) - tops[pump] + 3 * math.dist((params["x"], params["y"]), places[pump]) ** 2

    regrets, pumps = [], []
    with embedded() as client:
        study = client.study("pumps", space, "maximize", explore=0, seed=seed)
        for index in range(TRIALS):
            if index == TRIALS // 2:
                tops[tops.index(min(tops))] += rise
            trial = study.ask()
            regrets.append(regret(trial.params))
            pumps.append(trial.params["pump"])
            trial.tell(max(tops) - regrets[-1] + rng.gauss(0, NOISE))
        last = regret(study.recommendation().params)
    return fmean(regrets), last, sum(one != other for one, other in pairwise(pumps))


def main(seeds):
    print("| plant | declared as | regret | last recommendation | switches |")
    print("|---|---|---|---|---|")
    for title, case in CASES.items():
        for kind in (Choice, Int):
            runs = [measure(*case, seed, kind is Choice) for seed in range(1, seeds + 1)]
            *regrets, switches = zip(*runs)
            cells = [f"{fmean(one):.3f} ± {stdev(one) / math.sqrt(seeds):.3f}" for one in regrets]
            row = [title, f"`{kind.__name__}`", *cells, f"{fmean(switches):.1f}"]
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
