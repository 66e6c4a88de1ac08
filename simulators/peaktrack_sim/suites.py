"""The runs behind each table in the docs. Tuning used seeds from 1000 up; these start at 1."""

from peaktrack.errors import InvalidArgument
from peaktrack_sim.benchmarking import grid
from peaktrack_sim.jobs import Job


def _seeds(count: int) -> range:
    return range(1, count + 1)


def _mpb(setting: str, *values: int) -> list[str]:
    return [f"mpb:{setting}={value}" for value in values]


def _gdbg(protocol: str, change_types: int, environments: int) -> list[str]:
    cases = [(1, change) for change in range(1, change_types + 1)]
    cases += [(function, change) for function in range(2, 7) for change in (1, 4)]
    return [
        f"gdbg:protocol={protocol},function={function},change={change},environments={environments}"
        for function, change in cases
    ]


_PAPERS = ["alspt", "dyns3", "hjma", "mmeo", "mlsdo", "dynde", "mqso"]
_DYNS3_VARIANTS = ["crossover=false", "archive=false", "detection=false"]
_DYNS3_VARIANTS += [f"local_search={s}{h}" for s in ("s", "s2") for h in ("", ",halving=false")]
_ALSPT_ORDERS = ["", "order=current,", "order=former,", "order=found,"]
_WCCI = _gdbg("wcci2012", 8, environments=6)

SUITES: dict[str, list[Job]] = {
    "papers": grid(_PAPERS, ["mpb"], _seeds(30)),
    "ablations": [
        *grid(["dyns3", *(f"dyns3:{v}" for v in _DYNS3_VARIANTS)], ["mpb"], _seeds(6)),
        *grid(
            [f"alspt:{order}precision=finest" for order in _ALSPT_ORDERS],
            ["mpb", "mpb:shift=5"],
            _seeds(6),
        ),
    ],
    "sweeps": grid(
        ["alspt", "hjma", "mlsdo"],
        ["mpb", *_mpb("shift", 3, 6), *_mpb("peaks", 30, 100), *_mpb("dimensions", 10, 50)],
        _seeds(5),
    ),
    "gdbg": [
        *grid(["mlsdo:preset=wcci2012"], _WCCI, _seeds(2)),
        *grid(["jde"], _gdbg("cec2009", 7, environments=4), _seeds(2)),
    ],
}


def suite(name: str) -> list[Job]:
    if name not in SUITES:
        raise InvalidArgument(f"suite: {name!r} is none of {', '.join(SUITES)}")
    return SUITES[name]
