"""A whole simulated run through the real study, beside bare evaluations of DEAP's landscape."""

import random
import time
from statistics import median

from peaktrack._extras import require
from peaktrack_sim.jobs import Job, run_job


def measure_in_process(rounds: int, environments: int = 100) -> dict[str, float]:
    """Microseconds per trial on Scenario 2: medians over alternating rounds."""
    moving_peaks = require("deap.benchmarks.movingpeaks", "speed")
    trials, rng = 5000 * environments, random.Random(0)
    points = [[rng.uniform(0, 100) for _ in range(5)] for _ in range(5000)]
    costs: dict[str, list[float]] = {"DEAP evaluation": [], "alspt": [], "auto": []}
    for seed in range(1, rounds + 1):
        scenario = {**moving_peaks.SCENARIO_2, "lambda_": 0}
        landscape = moving_peaks.MovingPeaks(5, random=random.Random(seed), **scenario)
        for name, measured in costs.items():
            started = time.perf_counter()
            if name == "DEAP evaluation":
                for point in points * environments:
                    landscape(point)
            else:
                run_job(Job(name, f"mpb:environments={environments}", seed))
            measured.append(1e6 * (time.perf_counter() - started) / trials)
    return {name: median(measured) for name, measured in costs.items()}
