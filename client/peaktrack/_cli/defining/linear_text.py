"""A linear limit as people write it, such as 0 <= a + 2*b <= 1."""

import re
from collections.abc import Collection

from peaktrack._cli.flag_values import read_number
from peaktrack._files.spec_file import Table
from peaktrack._files.spelling import unknown
from peaktrack.errors import InvalidArgument

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_WEIGHT = rf"\s*(?P<sign>[-+]?)\s*(?:(?P<weight>{_NUMBER})\s*\*?\s*)"
_LIMIT = re.compile(
    rf"(?:\s*(?P<lowest>[-+]?{_NUMBER})\s*<=)?(?P<sum>.+?)(?P<side><=|>=|==?)(?P<limit>[^=]+)"
)
_SIDES = {"<=": "at_most", ">=": "at_least", "=": "equals", "==": "equals"}


def linear_table(text: str, names: Collection[str]) -> Table:
    match = _LIMIT.fullmatch(text)
    if not match or (match["lowest"] and match["side"] != "<="):
        raise InvalidArgument(f"{text!r} is not a sum and a limit, such as 'a + 2*b <= 1'")
    table: Table = {"weights": read_weights(match["sum"], names)}
    table[_SIDES[match["side"]]] = read_number("the limit", match["limit"].strip())
    if match["lowest"]:
        table["at_least"] = float(match["lowest"])
    return table


def weights_of(text: str, names: Collection[str]) -> dict[str, float]:
    """Of a sum, with or without its limit."""
    match = _LIMIT.fullmatch(text)
    return read_weights(match["sum"] if match else text, names)


def read_weights(text: str, names: Collection[str]) -> dict[str, float]:
    """Names may hold digits, spaces and signs, so only the known ones can tell the terms apart."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    term = re.compile(rf"{_WEIGHT}??(?P<name>{known})\s*(?=[-+]|$)")
    weights: dict[str, float] = {}
    while text:
        if not (match := term.match(text)):
            typed = re.split(r"[-+]", re.sub(rf"^{_WEIGHT}?", "", text))[0].strip()
            raise InvalidArgument(unknown(typed or text.strip(), names))
        weight = float(match["sign"] + (match["weight"] or "1"))
        weights[match["name"]] = weights.get(match["name"], 0.0) + weight
        text = text[match.end() :]
    return weights
