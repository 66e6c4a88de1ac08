"""The base of all simulator settings, and their one-line form: `name:key=value,key=value`."""

import json
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from peaktrack.errors import InvalidArgument


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # What runs on this problem are judged by, and the axes of a run's curve.
    usual_metric: ClassVar[str] = "offline_error"
    curve_labels: ClassVar[tuple[str, str]] = ("environment", "offline error")


def parse_choice(text: str) -> tuple[str, dict[str, object]]:
    """Split `mpb:shift=2,peaks=20` into a name and its settings. Values are JSON, or else text."""
    name, _, rest = text.partition(":")
    settings: dict[str, object] = {}
    for pair in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InvalidArgument(f"{text!r}: expected key=value, not {pair!r}")
        try:
            settings[key] = json.loads(value)
        except ValueError:
            settings[key] = value
    return name.strip(), settings
