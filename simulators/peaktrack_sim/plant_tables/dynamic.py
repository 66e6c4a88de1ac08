"""Plants that lag, beside holding the start and an extremum seeker that is tuned for each."""

from collections.abc import Iterator

from peaktrack_sim.jobs import Run
from peaktrack_sim.plant_tables.measurements import (
    Measurements,
    mean,
    plant_settings,
    samples,
    with_options,
)
from peaktrack_sim.plants.tables import markdown
from peaktrack_sim.seeker_tuning import SeekerTuning
from peaktrack_sim.summary import mean_and_error

TUNING = ("chemostat", "williams-otto-dynamic", "heater")
HELD_OUT = ("van-de-vusse", "column", "furnace", "reversible")
RATES = (1, 5)
_HEADS = (
    *("plant", "rate", "hint", "auto", "worst run", "hold", "seeker"),
    *("auto over a limit", "worst excess", "seeker over a limit", "worst excess"),
)


def dynamic_table(measured: Measurements, seeds: range) -> str:
    parts = []
    for group, families in measured.groups(TUNING, HELD_OUT).items():
        rows = [row for family in families for row in _rows(measured, family, seeds)]
        parts += [f"{group} families, shortfall in percent:", markdown(_HEADS, rows)]
    return "\n\n".join(parts)


def tuned_seekers(measured: Measurements, family: str) -> Iterator[tuple[int, str, str]]:
    """Each rate, its plant and its seeker. Fast rates are dear, so each starts from the last."""
    plant, node = plant_settings(family).build(0), None
    tuning = SeekerTuning(plant, measured.tuning_folder(family), measured.executor)
    for rate in RATES:
        problem = with_options(family, f"rate={rate}")
        node = tuning.best(problem, node)
        yield rate, problem, tuning.choice(node)


def _rows(measured: Measurements, family: str, seeds: range) -> Iterator[list[str]]:
    for rate, problem, choice in tuned_seekers(measured, family):
        hold, seeker = (measured.runs(name, problem, seeds) for name in ("hold", choice))
        for hint, options in (("no", ""), ("yes", "hint=true")):
            auto = measured.runs("auto", with_options(problem, options), seeds)
            yield [
                *(f"`{family}`", str(rate), hint),
                *(mean_and_error(_percents(auto)), f"{max(_percents(auto)):.3g}"),
                *(f"{100 * mean(hold, 'shortfall'):.3g}", mean_and_error(_percents(seeker))),
                *_breaches(auto),
                *_breaches(seeker),
            ]


def _percents(runs: list[Run]) -> list[float]:
    return [100 * share for share in samples(runs, "shortfall")]


def _breaches(runs: list[Run]) -> tuple[str, str]:
    if "share_over_limit" not in runs[0].metrics:
        return "-", "-"
    return f"{mean(runs, 'share_over_limit'):.1%}", f"{max(samples(runs, 'worst_excess')):.1%}"
