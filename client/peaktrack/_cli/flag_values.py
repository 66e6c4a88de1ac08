"""Reads the small languages of flags, such as NAME=NUMBER."""

import re
from collections.abc import Iterable

from peaktrack._transport.wire_spec import unique
from peaktrack.errors import InvalidArgument

_PARAMETER = re.compile(r"(?P<name>.+)=(?P<low>[^=:,]+):(?P<high>[^=:,]+)(?P<more>,.*)?")
_BOUND = r"(?P<side>[<>])=(?P<limit>[^=]+?)(,\s*risk\s*=(?P<risk>[^=]+))?"
_CONSTRAINT = re.compile(rf"(?P<name>.+){_BOUND}")
_VALUE_LIMIT = re.compile(rf"\s*(value\s*)?{_BOUND}")
_SWITCHES = {"int": "integer", "integer": "integer", "log": "log"}
_SIDES = {"<": "at_most", ">": "at_least"}


def numbers_by_name(flag: str, words: Iterable[str]) -> dict[str, float]:
    pairs = []
    for word in words:
        name, _, text = word.rpartition("=")
        if not name:
            raise InvalidArgument(f"{flag}: {word!r} is not NAME=NUMBER")
        pairs.append((name, read_number(f"{flag} {name}", text)))
    return unique(pairs, flag)


def parameter_tables(words: Iterable[str]) -> dict[str, dict[str, object]]:
    """In the shape that a spec file gives them."""
    return unique(map(_parameter, words), "--param")


def constraint_tables(words: Iterable[str]) -> dict[str, dict[str, float]]:
    pairs = []
    for word in words:
        if not (match := _CONSTRAINT.fullmatch(word)):
            raise InvalidArgument(
                f"--constraint: {word!r} is not NAME<=LIMIT or NAME>=LIMIT, with or without ,risk=X"
            )
        pairs.append((match["name"].strip(), _bound("--constraint", match)))
    return unique(pairs, "--constraint")


def value_limit_table(word: str) -> dict[str, float]:
    if not (match := _VALUE_LIMIT.fullmatch(word)):
        raise InvalidArgument(
            f"--value-limit: {word!r} is not >=LIMIT or <=LIMIT, with or without ,risk=X"
        )
    return _bound("--value-limit", match)


def optimizer_options(words: Iterable[str]) -> dict[str, object]:
    """The optimizer's own model turns the texts into numbers and switches."""
    pairs: list[tuple[str, object]] = []
    for word in words:
        name, sign, text = word.partition("=")
        if not (name and sign):
            raise InvalidArgument(f"--option: {word!r} is not NAME=VALUE")
        pairs.append((name, text))
    return unique(pairs, "--option")


def read_number(field: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        advice = "; write a decimal point" if "," in text else ""
        raise InvalidArgument(f"{field}: {text!r} is not a number{advice}") from None


def _bound(flag: str, match: re.Match[str]) -> dict[str, float]:
    table = {_SIDES[match["side"]]: read_number(flag, match["limit"])}
    if match["risk"]:
        table["risk"] = read_number(f"{flag}: risk", match["risk"])
    return table


def _parameter(word: str) -> tuple[str, dict[str, object]]:
    if not (match := _PARAMETER.fullmatch(word)):
        raise InvalidArgument(f"--param: {word!r} is not NAME=LOW:HIGH, such as quad=-2:2.5")
    name = match["name"].strip()
    field = f"--param {name}"
    table: dict[str, object] = {end: read_number(field, match[end]) for end in ("low", "high")}
    for part in (match["more"] or "").split(",")[1:]:
        key, sign, text = part.strip().partition("=")
        if sign:
            table[key] = read_number(f"{field}: {key}", text)
        elif key in _SWITCHES:
            table[_SWITCHES[key]] = True
        else:
            raise InvalidArgument(f"{field}: {part!r} is none of int, log and KEY=NUMBER")
    return name, table
