"""What a study gains from context, clock time, angles, choices and linear limits.

Each run is set beside the same run with `told=false`.
"""

from collections.abc import Mapping, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from peaktrack_sim.benchmarking import grid
from peaktrack_sim.jobs import Run
from peaktrack_sim.plant_tables.measurements import Measurements, mean, samples, with_options
from peaktrack_sim.plants.tables import markdown
from peaktrack_sim.summary import mean_and_error


class Case(NamedTuple):
    title: str
    options: str
    needs_limits: bool = False


_CASES = {
    "load": Case("A known load moves the optimum", "trials=600,load=1"),
    "source": Case("The level follows a measured source", "trials=200,drift=1,source=0.1"),
    "pauses": Case("Bursts of trials, with long pauses", "trials=300,drift=1,pauses=1"),
    "irrelevant": Case("An irrelevant context", "trials=150,drift=1"),
    "late": Case(
        "The source is known only at the tell", "trials=200,drift=1,source=0.1,context_at=tell"
    ),
    "limit": Case("A known load moves a limit", "trials=200,load_limit=1", needs_limits=True),
}
CASES = tuple(_CASES)
_TUNING = ("bump", "cone", "rosenbrock", "williams-otto")
_HELD_OUT = ("servo", "fibre", "server", "wind-farm")
# The families on which a load can move a limit.
_LIMITED = ("bump", "williams-otto", "servo", "server")
_IRRELEVANT = ("wander", "jump", "noise")

# With the offset every profit is positive, which Xopt's UCB needs where there are limits.
_PRICED = "williams-otto:trials=80,prices=0.2,offset=400"
_PEERS = ("xopt-ucb", "xopt-ei-turbo")
_SOLAR = ("solar:trials=500,irradiance=true,shade=0", "solar:trials=500,irradiance=true")
_SPACES, _HELD_OUT_SPACES = ("phase", "blend:trials=100", "blend:drift=1"), ("catalyst",)

_HEADS = ("regret", "without", "ratio", "recommendation's ratio", "changes", "over a limit")


def context_table(measured: Measurements, seeds: range, cases: Sequence[str] = CASES) -> str:
    """With held-out families, it shows only those: the two tables take equally long."""
    families = _HELD_OUT if measured.held_out else _TUNING
    tables = {_CASES[name].title: _plants(name, families) for name in cases}
    return _comparisons(measured, tables, seeds)


def solar_table(measured: Measurements, seeds: range) -> str:
    return _comparisons(measured, {"Solar, with its irradiance": _SOLAR}, seeds)


def spaces_table(measured: Measurements, seeds: range) -> str:
    plants = _SPACES + (_HELD_OUT_SPACES if measured.held_out else ())
    rows = []
    for plant in plants:
        told, untold = _pair(measured, plant, seeds)
        rows.append([*_row(plant, told, untold), _both(told, untold, "switches", ".1f")])
    return markdown(["plant", *_HEADS, "switches"], rows)


def prices_table(measured: Measurements, seeds: range) -> str:
    rows = []
    for optimizer in ("auto", *_PEERS):
        for prices, plant in (("told", _PRICED), ("not told", _untold(_PRICED))):
            runs = measured.runs(optimizer, plant, seeds)
            late = [2 * run.metrics["regret"] - run.metrics["regret_at_40"] for run in runs]
            regrets = (samples(runs), late, samples(runs, "recommendation_at_80"))
            rows.append(
                [
                    f"`{optimizer}`",
                    prices,
                    *map(mean_and_error, regrets),
                    f"{mean(runs, 'share_over_limit'):.1%}",
                    f"{mean(runs, 'optimizer_us_per_trial') / 1000:.1f}",
                ]
            )
    heads = ["regret", "from trial 41", "recommendation at 80", "over a limit", "ms per trial"]
    return markdown(["contender", "prices", *heads], rows)


def _plants(case: str, families: Sequence[str]) -> list[str]:
    _, options, needs_limits = _CASES[case]
    plants = [with_options(f, options) for f in families if f in _LIMITED or not needs_limits]
    if case == "irrelevant":
        return [f"{plant},irrelevant={kind}" for plant in plants for kind in _IRRELEVANT]
    return plants


def _untold(plant: str) -> str:
    """Options that an untold study cannot notice are left out, so that rows share their runs."""
    kept = [part for part in plant.split(",") if not part.startswith(("irrelevant", "context_at"))]
    return with_options(",".join(kept), "told=false")


def _pair(measured: Measurements, plant: str, seeds: range) -> tuple[list[Run], list[Run]]:
    untold = measured.runs("auto", _untold(plant), seeds)
    return measured.runs("auto", plant, seeds), untold


def _comparisons(measured: Measurements, tables: Mapping[str, Sequence[str]], seeds: range) -> str:
    every = [plant for plants in tables.values() for plant in plants]
    measured.auto(grid(["auto"], [*map(_untold, every), *every], seeds))
    parts = []
    for title, plants in tables.items():
        pairs = [_pair(measured, plant, seeds) for plant in plants]
        rows = [_row(plant, *pair) for plant, pair in zip(plants, pairs)]
        overall = [f"{geometric_mean(ratios):.2f}" for ratios in zip(*(_ratios(*p) for p in pairs))]
        rows.append(["geometric mean", "", "", *overall, "", ""])
        parts += [f"{title}:", markdown(["plant", *_HEADS], rows)]
    return "\n\n".join([*parts, "A pair of figures is with the feature / without it."])


def _ratios(told: list[Run], untold: list[Run]) -> list[float]:
    return [mean(told, name) / mean(untold, name) for name in ("regret", "recommendation_error")]


def _row(plant: str, told: list[Run], untold: list[Run]) -> list[str]:
    return [
        f"`{plant}`",
        mean_and_error(samples(told)),
        mean_and_error(samples(untold)),
        *(f"{ratio:.2f}" for ratio in _ratios(told, untold)),
        _both(told, untold, "changes_detected", ".1f"),
        _both(told, untold, "share_over_limit", ".1%"),
    ]


def _both(told: list[Run], untold: list[Run], metric: str, form: str) -> str:
    if metric not in told[0].metrics:
        return ""
    return f"{mean(told, metric):{form}} / {mean(untold, metric):{form}}"
