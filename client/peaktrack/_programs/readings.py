"""Finds the result in what a program printed."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from peaktrack._files.spelling import unknown
from peaktrack.records import Params
from peaktrack.spec import StudySpec

# Fortran writes 1.5D+03.
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+|d[-+]\d+)?"
_NUMBER = rf"[-+]?(?:{_DIGITS}|(?:nan|inf|infinity)\b)"
# Not the 2 of "cm2", "cm^2", "run-2" or "v1.2".
_STANDING_ALONE = re.compile(rf"(?<![\w.^])(?<![\w^][-+]){_NUMBER}", re.IGNORECASE)
_NAMED = re.compile(rf"\s*(.+?)\s*=\s*({_NUMBER})\s*", re.IGNORECASE)
_LONGEST_LINE = 1000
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
    actual: Params = field(default_factory=dict)
    outcomes: dict[str, float] = field(default_factory=dict)
    context: dict[str, float] = field(default_factory=dict)


def read_result(printed: str, spec: StudySpec) -> Reading:
    """The value is the last number outside of lines such as loss=1, stderr=1 and actual.x=1."""
    reading, other_lines = Reading(), []
    readbacks = {f"actual.{name}": name for name in spec.parameters}
    contexts = _context_keys(spec)
    for line, named in _lines(printed):
        key = named[1] if named else line.partition("=")[0].strip()
        if chosen := _choice_read_back(line, spec):
            reading.actual.update(chosen)
        elif named and (key in spec.constraints or key in contexts):
            if key in spec.constraints:
                reading.outcomes[key] = _to_float(named[2])
            if key in contexts:
                reading.context[contexts[key]] = _to_float(named[2])
        elif named and key in readbacks:
            reading.actual[readbacks[key]] = _to_float(named[2])
        elif named and key == "stderr":
            reading.stderr = _to_float(named[2])
        elif named and key.startswith("actual."):
            raise Unreadable(f"{key} names no parameter")
        elif named and key.startswith("context."):
            raise Unreadable(f"{key} names no context")
        elif key in contexts and "=" in line:
            reading.context[contexts[key]] = _context_with_unit(line, contexts[key], spec)
        else:
            other_lines.append(line)
    reading.value = _last_number("\n".join(other_lines))
    for outcome in spec.constraints:
        if outcome not in reading.outcomes and math.isfinite(reading.value):
            raise Unreadable(f"it printed no line {outcome}=NUMBER, which a constraint needs")
    return reading


def read_before_failure(printed: str, spec: StudySpec) -> Reading:
    """The outcomes and context that a program printed before it failed, whatever else it did."""
    reading, contexts = Reading(math.nan), _context_keys(spec)
    for _, named in _lines(printed):
        if named and named[1] in spec.constraints:
            reading.outcomes[named[1]] = _to_float(named[2])
        if named and named[1] in contexts:
            reading.context[contexts[named[1]]] = _to_float(named[2])
    return reading


def read_context(printed: str, spec: StudySpec) -> dict[str, float]:
    """From lines such as load=0.7. The only context of a study may be a bare number."""
    keys, context = _context_keys(spec), {}
    for line, named in _lines(printed):
        key = named[1] if named else line.partition("=")[0].strip()
        if key in keys and "=" in line:
            name = keys[key]
            context[name] = _to_float(named[2]) if named else _context_with_unit(line, name, spec)
    if len(spec.context) == 1 and not context and "=" not in printed:
        context = dict.fromkeys(
            spec.context, _last_number("\n".join(x for x, _ in _lines(printed)))
        )
    if not context:
        raise Unreadable(f"it printed no line such as {next(iter(spec.context), 'NAME')}=NUMBER")
    for name, number in context.items():
        if not math.isfinite(number):
            raise Unreadable(f"it printed {number} for {name}")
    return context


def read_number(printed: str) -> float:
    return _last_number(_TERMINAL_CODE.sub("", printed))


def read_keys(printed: str) -> dict[str, float | str]:
    """From lines such as heat=3.5 and pump=south. The last line of a key counts."""
    keys: dict[str, float | str] = {}
    for line, named in _lines(printed):
        key, sign, text = (part.strip() for part in line.partition("="))
        if sign:
            keys[key] = _to_float(named[2]) if named and named[1] == key else text
    return keys


def _context_keys(spec: StudySpec) -> dict[str, str]:
    return {prefix + name: name for prefix in ("", "context.") for name in spec.context}


def _context_with_unit(line: str, name: str, spec: StudySpec) -> float:
    """Such a line must not be left to be taken for the value."""
    if named := _NAMED.fullmatch(
        line[:_LONGEST_LINE].rstrip().removesuffix(spec.context[name].unit)
    ):
        return _to_float(named[2])
    raise Unreadable(f"{line.strip()!r:.80} is not {name}=NUMBER")


def _choice_read_back(line: str, spec: StudySpec) -> dict[str, str]:
    if "actual." not in line:
        return {}
    for name, parameter in spec.parameters.items():
        if parameter.kind != "choice":
            continue
        if match := re.fullmatch(rf"\s*actual\.{re.escape(name)}\s*=(.*)", line):
            for text in (match[1], match[1].strip()):
                if text in parameter.choices:
                    return {name: text}
            raise Unreadable(f"actual.{name}: {unknown(match[1].strip(), parameter.choices)}")
    return {}


def _lines(printed: str) -> Iterator[tuple[str, re.Match[str] | None]]:
    """Each with its match as NAME=NUMBER."""
    for line in _TERMINAL_CODE.sub("", printed).splitlines():
        yield line, _NAMED.fullmatch(_plain_minus(line)) if len(line) < _LONGEST_LINE else None


def _plain_minus(text: str) -> str:
    return _TYPESET_MINUS.sub("-", text)


def _last_number(printed: str) -> float:
    text = _plain_minus(printed)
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
