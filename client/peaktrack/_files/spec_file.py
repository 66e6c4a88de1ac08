"""A study's spec as TOML."""

import difflib
import json
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from peaktrack._text_files import read_text
from peaktrack.errors import InvalidArgument
from peaktrack.spec import DEFAULT_RISK, AtLeast, AtMost, Float, Int, StudySpec, check_name

_PARAMETER_KEYS = ("low", "high", "start", "max_step", "resolution", "log", "integer")
_BOUNDS: dict[str, type[AtMost] | type[AtLeast]] = {"at_most": AtMost, "at_least": AtLeast}
# Editors and web pages put these where TOML wants a space or a straight quote.
_LOOK_ALIKES = {
    "\N{NO-BREAK SPACE}": "a no-break space",
    "\N{LEFT DOUBLE QUOTATION MARK}": "curly quotes",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "curly quotes",
    "\N{MINUS SIGN}": "a typographic minus sign",
}


def read_spec_file(path: Path) -> tuple[str | None, dict[str, Any]]:
    """The study's name, if the file gives one, and the other fields."""
    # Comments may be in any code page. Names may not: a wrong guess would be stored for good.
    text = read_text(path, fallback="latin-1")
    try:
        fields = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        odd = next((f"; it holds {what}" for c, what in _LOOK_ALIKES.items() if c in text), "")
        raise InvalidArgument(f"{path} is not valid TOML: {error}{odd}") from None
    if not json.dumps(fields, ensure_ascii=False, default=str).isascii():
        read_text(path)  # Raises, naming the line, unless the file is Unicode.
    try:
        _check_keys(fields, ["name", *StudySpec.model_fields])
        for key in ("parameters", "constraints", "options"):
            if not isinstance(fields.get(key, {}), dict):
                raise InvalidArgument(f"{key} must be a table, under the line [{key}]")
        name = check_name(fields.pop("name")) if "name" in fields else None
    except InvalidArgument as error:
        raise InvalidArgument(f"{path}: {error}") from None
    return name, fields


def spec_from_tables(fields: Mapping[str, Any]) -> StudySpec:
    built = dict(fields)
    for key, build in (("parameters", _parameter), ("constraints", _constraint)):
        built[key] = {}
        for name, table in fields.get(key, {}).items():
            try:
                built[key][name] = build(table)
            except InvalidArgument as error:
                is_astray = name in StudySpec.model_fields and not isinstance(table, dict | list)
                problem = "this line belongs above the first [table]" if is_astray else error
                raise InvalidArgument(f"{key}.{name}: {problem}") from None
    if "value_limit" in fields:
        try:
            built["value_limit"] = _constraint(fields["value_limit"])
        except InvalidArgument as error:
            raise InvalidArgument(f"value_limit: {error}") from None
    if isinstance(built.get("goal"), str):
        built["goal"] = built["goal"].strip().lower().replace("mise", "mize")
    return StudySpec.build(**built)


def _parameter(table: object) -> Float | Int:
    if isinstance(table, list) and len(table) == 2:
        table = dict(zip(("low", "high"), table))
    if not isinstance(table, dict):
        raise InvalidArgument("give [LOW, HIGH], or a table with low and high")
    _check_keys(table, _PARAMETER_KEYS)
    for key in ("low", "high"):
        if key not in table:
            raise InvalidArgument(f"{key} is missing")
    for key, given in table.items():
        if isinstance(given, bool) != (key in ("log", "integer")):
            wanted = "a number" if isinstance(given, bool) else "true or false"
            raise InvalidArgument(f"{key} must be {wanted}")
    arguments = dict(table)
    if not arguments.pop("integer", False):
        return Float(**arguments)
    if "resolution" in arguments:
        raise InvalidArgument("an integer has no resolution")
    return Int(**arguments)


def _constraint(table: object) -> AtMost | AtLeast:
    if isinstance(table, dict):
        _check_keys(table, [*_BOUNDS, "risk"])
    if not (isinstance(table, dict) and len(table.keys() & _BOUNDS) == 1):
        raise InvalidArgument("give either at_most or at_least, as in { at_most = 5.0 }")
    [side] = table.keys() & _BOUNDS
    return _BOUNDS[side](table[side], risk=table.get("risk", DEFAULT_RISK))


def _check_keys(table: Mapping[str, object], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            advice = f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
            raise InvalidArgument(f"{key!r} is unknown; {advice}")
