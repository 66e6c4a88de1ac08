"""The ways to find the value in what a program printed."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from peaktrack._programs.numbers import first_quantity, has_number, is_number, last_quantity
from peaktrack._programs.units import Quantity, Unreadable
from peaktrack.errors import InvalidArgument

_STEP = re.compile(r"""\.([^.\[\]]+)|\[(-?\d+)\]|\[["'](.*?)["']\]""")
_AFTERWORD = re.compile(
    r"\W*(warn|warning|note|debug|exit (code|status)|std|std[ _]?dev|sd|sem|uncertainty)\b",
    re.IGNORECASE,
)
# These may be the value, but hardly after a bare number.
_REMARK = re.compile(r"\s*\(|\W*(sigma|elapsed|took|done|finished|seed|info)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Finder:
    """Finds the value by key, pattern or JSON path. With none, it is the last number."""

    key: str | None = None
    pattern: str | None = None
    path: str | None = None
    decimal_mark: str | None = None

    def __post_init__(self) -> None:
        ways = [way for way in (self.key, self.pattern, self.path) if way is not None]
        if len(ways) > 1 or "" in ways:
            raise InvalidArgument("name the value in one way: by a key, a pattern or a JSON path")
        if self.decimal_mark not in (None, ".", ","):
            raise InvalidArgument(f"the decimal mark is '.' or ',', not {self.decimal_mark!r}")
        if self.path:
            _steps(self.path)
        try:
            groups = re.compile(self.pattern or "").groups
        except re.error as error:
            raise InvalidArgument(f"the pattern {self.pattern!r} is not valid: {error}") from None
        if groups > 1:
            raise InvalidArgument("the pattern may have one group; write the others as (?:...)")

    @property
    def is_named(self) -> bool:
        return bool(self.key or self.pattern or self.path)

    def find(self, printed: str, parameters: Collection[str] = ()) -> Quantity:
        if self.key:
            return first_quantity(_after_key(printed, self.key), self.decimal_mark)
        if self.pattern:
            return first_quantity(_matched(printed, self.pattern), self.decimal_mark)
        if self.path:
            found = _at_path(printed, self.path)
            if isinstance(found, str):
                return first_quantity(found, self.decimal_mark)
            return Quantity(Decimal(found))
        *earlier, last = [line for line in printed.splitlines() if has_number(line)] or [""]
        if earlier and _is_afterword(last, earlier, parameters):
            raise Unreadable(f"its last number, in {last.strip()!r:.80}, may not be the value")
        return last_quantity(last, self.decimal_mark)


def _is_afterword(line: str, earlier: list[str], parameters: Collection[str]) -> bool:
    label = re.split("[=:]", line)[0].strip()
    is_remark = label in parameters or _REMARK.match(line)
    is_from_time = line.startswith("sys") and any(x.startswith("real") for x in earlier[-2:])
    may_be_time_of_day = ":" in line and is_number(line)
    return bool(
        _AFTERWORD.match(line)
        or is_from_time
        or may_be_time_of_day
        or (is_remark and any(map(is_number, earlier)))
    )


def _after_key(printed: str, key: str) -> str:
    start = rf"""(?<![\w.-])["']?{re.escape(key)}["']?"""
    # A bare space counts only before a digit, or prose that mentions the key would.
    joint = r"""(?:[ \t]*[=:][ \t]*["']?|[ \t]+(?=[-+.]*\d|(?i:nan|inf)\b))"""
    matches = list(re.finditer(start + joint, printed))
    if not matches:
        raise Unreadable(f"it printed no {key}=NUMBER, {key}: NUMBER or {key} NUMBER")
    text = printed[matches[-1].end() :].partition("\n")[0]
    # The next pair's key is no unit.
    return re.split(r"[,;\s]\s*[^\W\d][\w.]*[=:]", text)[0]


def _matched(printed: str, pattern: str) -> str:
    matches = list(re.finditer(pattern, printed, re.MULTILINE))
    if not matches:
        raise Unreadable(f"nothing that it printed matches {pattern!r:.80}")
    last = matches[-1]
    return last[last.re.groups] or ""


def _steps(path: str) -> list[str | int]:
    text = path.removeprefix("$")
    text = text if text[:1] in ("", ".", "[") else f".{text}"
    if _STEP.sub("", text):
        raise InvalidArgument(f"{path!r} is no JSON path such as results[0].mean")
    return [int(index) if index else name or quoted for name, index, quoted in _STEP.findall(text)]


def _at_path(printed: str, path: str) -> Decimal | str:
    """From the last JSON document that has the path. Other lines may stand around them."""
    decoder = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal, parse_constant=Decimal)
    steps, found, end = _steps(path), [], 0
    for start in re.finditer(r"^[ \t\ufeff]*(?=[\[{])", printed, re.MULTILINE):
        if start.end() < end:
            continue
        with suppress(ValueError, LookupError, TypeError, RecursionError, ArithmeticError):
            node, end = decoder.raw_decode(printed, start.end())
            for step in steps:
                node = ({} if isinstance(node, str) else node)[step]
            found.append(node)
    if not found:
        raise Unreadable(f"it printed no JSON with {path}")
    if not isinstance(found[-1], Decimal | str):
        raise Unreadable(f"{path} is {json.dumps(found[-1], default=float):.80}, not a number")
    return found[-1]
