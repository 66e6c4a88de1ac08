"""Following a drift, beside SPSA and extremum seeking that are tuned for each plant."""

from statistics import fmean, geometric_mean

from peaktrack_sim.baselines import BASELINES
from peaktrack_sim.plant_tables.measurements import Measurements, samples
from peaktrack_sim.plants.tables import markdown
from peaktrack_sim.summary import mean_and_error

TUNING = (
    "swing:trials=1000",
    "cone:drift=1,trials=1000",
    "rosenbrock:drift=1,trials=1000",
    # The baselines' grids begin at gains that suit values near 1.
    "williams-otto:drift=1,trials=1000,scale=0.01",
)
HELD_OUT = (
    "servo:drift=1,trials=1000",
    "fibre:drift=1,trials=1000",
    "server:drift=1,trials=1000",
    "wind-farm:rows=5,drift=1,trials=1000",
)


def long_table(measured: Measurements, seeds: range) -> str:
    parts = []
    for group, plants in measured.groups(TUNING, HELD_OUT).items():
        rows, ratios = [], []
        for plant in plants:
            auto, hold = (samples(measured.runs(name, plant, seeds)) for name in ("auto", "hold"))
            baselines = [samples(measured.baseline(name, plant, seeds)) for name in BASELINES]
            ratios.append(fmean(auto) / min(map(fmean, baselines)))
            regrets = map(mean_and_error, (auto, *baselines, hold))
            rows.append([f"`{plant}`", *regrets, f"{ratios[-1]:.2f}"])
        heads = ["plant", "auto", *BASELINES, "hold", "ratio"]
        rows.append(["geometric mean", *[""] * (len(heads) - 2), f"{geometric_mean(ratios):.2f}"])
        parts += [f"{group} families:", markdown(heads, rows)]
    return "\n\n".join(parts)
