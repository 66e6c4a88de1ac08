"""How often, and how far, `auto` truly goes over a limit from a start inside it."""

from peaktrack_sim.plant_tables.measurements import Measurements, mean, samples, with_options
from peaktrack_sim.plants.tables import markdown
from peaktrack_sim.summary import mean_and_error

_TUNING, _HELD_OUT = ("williams-otto",), ("servo", "server")
_CASES = ("trials=80", "trials=80,start=random", "trials=500,drift=1")


def limits_table(measured: Measurements, seeds: range) -> str:
    parts = []
    for group, families in measured.groups(_TUNING, _HELD_OUT).items():
        rows = []
        for plant in (with_options(family, case) for family in families for case in _CASES):
            runs = measured.runs("auto", plant, seeds)
            share, worst = mean(runs, "share_over_limit"), max(samples(runs, "worst_excess"))
            rows.append(
                [f"`{plant}`", f"{share:.1%}", f"{worst:.1%}", mean_and_error(samples(runs))]
            )
        heads = ["plant", "trials over a limit", "worst excess", "regret"]
        parts += [f"{group} families:", markdown(heads, rows)]
    return "\n\n".join(parts)
