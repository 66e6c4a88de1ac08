"""One flaw at a time, beside SPSA that is tuned with that flaw, and beside holding the start."""

from peaktrack_sim.plant_tables.measurements import Measurements, mean, samples, with_options
from peaktrack_sim.plants.tables import markdown
from peaktrack_sim.summary import mean_and_error

_FLAWS = (
    "",
    "dead_time=1",
    "dead_time=2",
    "dead_time=5",
    "sensor_lag=0.7",
    "backlash=0.03",
    "hum=0.05",
    "blind=200",
    "outage=100",
    "cold_reading=2",
    "setpoint_offset=0.04",
    "outliers=0.02",
)
_STILL, _DRIFTING = (
    "bump:dimensions=2,trials=500",
    "bump:dimensions=2,trials=500,drift=1,period=500",
)
PLANTS = (
    *(with_options(plant, flaw) for plant in (_STILL, _DRIFTING) for flaw in _FLAWS),
    with_options(_STILL, "void_beyond=0.7"),
    with_options(_STILL, "bad_beyond=0.7,noise=0,goal=minimize"),
    "solar:trials=500,drift=0.1,shade=0,cloud=0.25",
)


def misleading_table(measured: Measurements, seeds: range) -> str:
    rows = []
    for plant in PLANTS:
        auto, hold = (measured.runs(name, plant, seeds) for name in ("auto", "hold"))
        spsa = measured.baseline("spsa", plant, seeds)
        regrets = (mean_and_error(samples(runs)) for runs in (auto, spsa, hold))
        ratios = (f"{mean(auto) / mean(other):.2f}" for other in (spsa, hold))
        barred = f"{mean(auto, 'share_barred'):.1%}" if "share_barred" in auto[0].metrics else ""
        rows.append([f"`{plant}`", *regrets, *ratios, barred])
    heads = ["plant", "auto", "spsa", "hold", "over spsa", "over hold", "auto's void or bad trials"]
    return markdown(heads, rows)
