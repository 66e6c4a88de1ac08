"""Random plants, flaws and starts, to find where `auto` is worse than doing nothing."""

import random
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from peaktrack_sim.jobs import Job
from peaktrack_sim.plant_tables.measurements import Measurements, plant_settings
from peaktrack_sim.plants.tables import markdown

_TUNING = (
    "beam", "valley", "ridge", "regimes", "solar", "bump", "swing", "cone", "rosenbrock",
    "williams-otto",
)  # fmt: skip
_HELD_OUT = ("servo", "fibre", "server", "wind-farm")
_TRIALS, _ONSET = 150, 40
# Clearly worse is by this share of the regret at stake, and by so many noise deviations.
_CLEAR_SHARE, _CLEAR_DEVIATIONS = 0.1, 2.0


def draw_case(families: Sequence[str], seed: int) -> Job:
    rng = random.Random(seed)
    family = rng.choice(families)
    usual = plant_settings(family)
    flaws: dict[str, Sequence[float]] = {
        "dead_time": (1, 2, 3, 5),
        "sensor_lag": (0.4, 0.8),
        "lag": (0.3, 0.6),
        "max_step": (0.02, 0.05),
        "backlash": (0.01, 0.04),
        "setpoint_offset": (-0.04, 0.04),
        "hum": (2 * usual.noise, 5 * usual.noise),
        "outliers": (0.01, 0.05),
        "cold_reading": (1, 2, 5),
        "blind": (20, 60),
        "outage": (20, 60),
        "cloud": (0.1, 0.25),
        "void_beyond": (0.7, 1.2),
        "bad_beyond": (0.7, 1.2),
    }
    options = {
        "trials": _TRIALS,
        "onset": _ONSET,
        # The solar plant's day would otherwise pass within these few trials.
        "drift": rng.choice((0, 0.05 if family == "solar" else 1)),
        "noise": usual.noise * rng.choice((0, 1, 1, 3)),
        **{
            flaw: rng.choice(flaws[flaw])
            for flaw in rng.sample(list(flaws), rng.choice((0, 1, 1, 2)))
        },
    }
    if hasattr(usual, "dimensions"):
        options["dimensions"] = rng.choice((2, 2, 3, 4, 6, 10, 20))
    spelled = ",".join(f"{name}={number:g}" for name, number in options.items())
    return Job("auto", f"{family}:{spelled},start={rng.choice(('usual', 'random'))}", seed)


def random_table(measured: Measurements, seeds: range) -> str:
    """With the held-out families, they get a case for every third seed."""
    parts = []
    for group, families in measured.groups(_TUNING, _HELD_OUT).items():
        jobs = [draw_case(families, seed) for seed in (seeds if group == "tuning" else seeds[::3])]
        holds = measured.reference([replace(job, optimizer="hold") for job in jobs])
        rows, ratios = [], []
        for job, auto, hold in zip(jobs, measured.auto(jobs), holds):
            ours, held = auto.metrics["regret"], hold.metrics["regret"]
            ratios.append(ours / max(held, 1e-12))
            if ours - held > _margin(job, held):
                regrets = (ours, auto.metrics["recommendation_error"], held)
                rows.append([f"`{job.landscape}`", str(job.seed), *(f"{r:.3g}" for r in regrets)])
        parts.append(
            f"{group} families: {len(rows)} of {len(jobs)} cases are clearly worse than holding "
            f"the start. The median regret is {median(ratios):.2f} times that of holding."
        )
        if rows:
            parts.append(markdown(["plant", "seed", "auto", "its recommendation", "hold"], rows))
    return "\n\n".join(parts)


def _margin(job: Job, held: float) -> float:
    """From a start at the optimum every trial loses something, so a ratio alone would not do."""
    settings = plant_settings(job.landscape)
    stake = max(held, settings.build(job.seed).usual_regret())
    return max(_CLEAR_SHARE * stake, _CLEAR_DEVIATIONS * settings.noise)
