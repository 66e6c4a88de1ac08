"""Finds the result in what a program printed."""

import re
from dataclasses import dataclass, field

from peaktrack.spec import StudySpec

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = rf"[-+]?(?:{_DIGITS}|(?:nan|inf|infinity)\b)"
# Not the 2 of "cm2", "cm^2", "run-2" or "v1.2".
_STANDING_ALONE = re.compile(rf"(?<![\w.^])(?<![\w^][-+]){_NUMBER}", re.IGNORECASE)
_NAMED = re.compile(rf"\s*(.+?)\s*=\s*({_NUMBER})\s*", re.IGNORECASE)
# Colour codes hold digits.
_TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\(B)")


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
    for line in _TERMINAL_CODE.sub("", printed).replace("\N{MINUS SIGN}", "-").splitlines():
        named = _NAMED.fullmatch(line) if len(line) < 1000 else None
        if named and named[1] in spec.constraints:
            reading.outcomes[named[1]] = float(named[2])
        elif named and named[1] in readbacks:
            reading.actual[readbacks[named[1]]] = float(named[2])
        elif named and named[1] == "stderr":
            reading.stderr = float(named[2])
        elif named and named[1].startswith("actual."):
            raise Unreadable(f"{named[1]} names no parameter")
        else:
            other_lines.append(line)
    reading.value = _last_number("\n".join(other_lines))
    for outcome in spec.constraints:
        if outcome not in reading.outcomes:
            raise Unreadable(f"it printed no line {outcome}=NUMBER, which a constraint needs")
    return reading


def _last_number(text: str) -> float:
    matches = list(_STANDING_ALONE.finditer(text))
    if not matches:
        raise Unreadable("it printed no number")
    last = matches[-1]
    if len(matches) > 1 and last[0][0].isdigit():
        before = matches[-2]
        joint, both = text[before.end() : last.start()], text[before.start() : last.end()]
        if joint == "," and not re.search(r"\.(?!\d{3},)|e", before[0] + ",", re.IGNORECASE):
            raise Unreadable(f"{both!r} may be one number or two; print the value as in 1234.5")
        if joint == ":":
            raise Unreadable(f"its last number is part of the time {both!r}; print the value last")
    return float(last[0])
