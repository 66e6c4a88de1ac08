"""Finds the result in what a program printed."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from peaktrack.spec import StudySpec

# Fortran writes 1.5D+03.
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+|d[-+]\d+)?"
_NUMBER = rf"[-+]?(?:{_DIGITS}|(?:nan|inf|infinity)\b)"
# Not the 2 of "cm2", "cm^2", "run-2" or "v1.2".
_STANDING_ALONE = re.compile(rf"(?<![\w.^])(?<![\w^][-+]){_NUMBER}", re.IGNORECASE)
_NAMED = re.compile(rf"\s*(.+?)\s*=\s*({_NUMBER})\s*", re.IGNORECASE)
# Colour codes hold digits.
_TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\(B)")

_TYPESET_MINUS = re.compile(r"\N{MINUS SIGN}|\N{EN DASH}(?=[\d.])")
_THOUSANDS_MARKS = set("'\N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}")
_PLUS_MINUS = re.compile(r"(?:\N{PLUS-MINUS SIGN}|\+/?-) *$")


class Unreadable(Exception):
    """The output holds no usable result."""


@dataclass
class Reading:
    value: float = 0.0
    stderr: float | None = None
    actual: dict[str, float] = field(default_factory=dict)
    outcomes: dict[str, float] = field(default_factory=dict)


def read_result(printed: str, spec: StudySpec) -> Reading:
    """The value is the last number outside of lines such as loss=1, stderr=1 and actual.x=1."""
    reading, other_lines = Reading(), []
    readbacks = {f"actual.{name}": name for name in spec.parameters}
    for line, named in _lines(printed):
        if named and named[1] in spec.constraints:
            reading.outcomes[named[1]] = _to_float(named[2])
        elif named and named[1] in readbacks:
            reading.actual[readbacks[named[1]]] = _to_float(named[2])
        elif named and named[1] == "stderr":
            reading.stderr = _to_float(named[2])
        elif named and named[1].startswith("actual."):
            raise Unreadable(f"{named[1]} names no parameter")
        else:
            other_lines.append(line)
    reading.value = _last_number("\n".join(other_lines))
    for outcome in spec.constraints:
        if outcome not in reading.outcomes and math.isfinite(reading.value):
            raise Unreadable(f"it printed no line {outcome}=NUMBER, which a constraint needs")
    return reading


def read_outcomes(printed: str, spec: StudySpec) -> dict[str, float]:
    """Those that a program printed before it failed, whatever else it printed."""
    matches = (named for _, named in _lines(printed) if named and named[1] in spec.constraints)
    return {named[1]: _to_float(named[2]) for named in matches}


def _lines(printed: str) -> Iterator[tuple[str, re.Match[str] | None]]:
    """Each with its match as NAME=NUMBER."""
    for line in _TYPESET_MINUS.sub("-", _TERMINAL_CODE.sub("", printed)).splitlines():
        yield line, _NAMED.fullmatch(line) if len(line) < 1000 else None


def _last_number(text: str) -> float:
    matches = list(_STANDING_ALONE.finditer(text))
    if not matches:
        raise Unreadable("it printed no number")
    last = matches[-1]
    digits_start = last.start() + (last[0][0] in "+-")
    if _PLUS_MINUS.search(text[:digits_start][-20:]):
        raise Unreadable("its last number is an uncertainty; print that on a line stderr=NUMBER")
    if len(matches) > 1 and last[0][0].isdigit():
        before = matches[-2]
        joint, both = text[before.end() : last.start()], text[before.start() : last.end()]
        is_list = re.search(r"\.(?!\d{3},)|[ed]", before[0] + ",", re.IGNORECASE)
        if joint in _THOUSANDS_MARKS or (joint == "," and not is_list):
            raise Unreadable(f"{both!r} may be one number or two; print the value as in 1234.5")
        if joint == ":":
            raise Unreadable(f"its last number is part of the time {both!r}; print the value last")
    return _to_float(last[0])


def _to_float(number: str) -> float:
    return float(number.lower().replace("d", "e"))
