"""Landscapes by name."""

from pydantic import ValidationError

from peaktrack.errors import InvalidArgument
from peaktrack.spec import explain
from peaktrack_sim.landscapes.base import LandscapeSettings
from peaktrack_sim.landscapes.gdbg import GdbgSettings
from peaktrack_sim.landscapes.gmpb import GmpbSettings
from peaktrack_sim.landscapes.mpb import MpbSettings
from peaktrack_sim.settings import parse_choice

PROBLEMS: dict[str, type[LandscapeSettings]] = {
    "mpb": MpbSettings,
    "gmpb": GmpbSettings,
    "gdbg": GdbgSettings,
}


def parse_problem(text: str) -> LandscapeSettings:
    name, settings = parse_choice(text)
    if name not in PROBLEMS:
        raise InvalidArgument(f"landscape: {name!r} is none of {', '.join(PROBLEMS)}")
    try:
        return PROBLEMS[name].model_validate(settings)
    except ValidationError as error:
        raise explain(error, name) from None
