"""Finds the table in a file's text: its delimiter, its header and its rows."""

import csv
import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from peaktrack._files.columns import OTHER, REASON, STATE, STDERR, VALUE, Column, Headings, unit_in
from peaktrack._files.texts import text_cell
from peaktrack.errors import InvalidArgument
from peaktrack.spec import Parameter, StudySpec

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 100
# Under the header of a Markdown table, or of a database's printout.
_RULE = re.compile(r"[-=:+\s]*")
_IN_UTC = re.compile(r"[(\[](UTC|GMT)[)\]]", re.IGNORECASE)
_JSON_MAPS = {"param": "params", "actual": "actual", "outcome": "outcomes", "context": "context"}
# A time that is a JSON number, and so needs no guessing.
SECONDS = Column("fixed", "measured_at")


class Row(NamedTuple):
    line: int
    # Empty cells are left out. Numbers are those that JSON has already read.
    cells: dict[Column, str | float]


class BadLine(InvalidArgument):
    def __init__(self, line: int, problem: object) -> None:
        super().__init__(f"line {line}: {problem}")


class MissingColumn(BadLine):
    """The header lacks a parameter or the value."""


class Table(Protocol):
    delimiter: str
    ignored: list[str]
    # What headings have in brackets.
    units: dict[Column, str]
    # The time zone that a heading names.
    zone: str | None
    # The lines of the comments that look like rows, as far as the table has been read.
    commented_out: set[int]

    def rows(self) -> Iterator[Row]:
        """From the first, as often as it is called."""


def find_table(text: str, spec: StudySpec) -> Table:
    if not text.strip():
        raise BadLine(1, "the file is empty")
    first = next((line.strip() for line in io.StringIO(text) if not _is_aside(line)), "")
    if re.match(r"\[\s*(\{|$)", first):
        raise BadLine(1, "this is a JSON array; give one object per line, as jq -c '.[]' does")
    return JsonLines(text, spec) if re.match(r'\{\s*("|$)', first) else Delimited(text, spec)


class Delimited:
    def __init__(self, text: str, spec: StudySpec) -> None:
        self._text, self._headings = text, Headings(spec)
        needed = [Column("param", n) for n, p in spec.parameters.items() if not _is_constant(p)]
        needed.append(VALUE)
        self._header_line, self.delimiter, self._header = self._find_header(set(needed))
        self._columns = self._headings.recognise(self._header)
        self._check_header(needed)
        named = zip(self._header, self._columns)
        self.ignored = [cell.strip() for cell, column in named if cell.strip() and not column]
        self.units = {
            col: unit_in(cell)
            for cell, col in zip(self._header, self._columns)
            if col and not cell.strip().endswith(col.name)
        }
        times = (
            cell for cell, col in zip(self._header, self._columns) if col and col.kind == "time"
        )
        self.zone = "UTC" if any(map(_IN_UTC.search, times)) else None
        self.commented_out: set[int] = set()
        # Between spaces an empty cell leaves no trace, and the later ones would slip to the left.
        filled = filter(None, self._columns) if self.delimiter == " " else needed
        self._width_needed = 1 + max(map(self._columns.index, filled))

    def rows(self) -> Iterator[Row]:
        lines = itertools.islice(io.StringIO(self._text), self._header_line, None)
        reader = csv.reader(self._tidied(lines), **_dialect(self.delimiter))
        line = self._header_line + 1
        try:
            for cells in reader:
                if self._is_comment(cells):
                    if self._looks_like_row(self.delimiter.join(cells)):
                        self.commented_out.add(line)
                elif self._holds_data(cells):
                    yield self._row(line, [cell.strip() for cell in cells])
                line = self._header_line + reader.line_num + 1
        except csv.Error as error:
            raise BadLine(line, f"a quotation mark is not closed ({error})") from None

    def _tidied(self, lines: Iterator[str]) -> Iterator[str]:
        for line in lines:
            yield line.strip() if self.delimiter == " " else line
        # An open quote swallows the rest of the file without complaint, and with it this mark.
        yield "\n"
        yield "\0"

    def _find_header(self, needed: set[Column]) -> tuple[int, str, list[str]]:
        """The line that names the most columns, with whichever delimiter brings them out."""
        best: tuple[int, str, list[str]] = (1, ",", [])
        most = -1
        lines = itertools.islice(io.StringIO(self._text), _MOST_TITLE_LINES)
        for (number, line), delimiter in itertools.product(enumerate(lines, 1), _DELIMITERS):
            if delimiter == " " and any(other in line for other in _DELIMITERS[:-1]):
                continue
            try:
                text = line.strip().lstrip("# ") if delimiter == " " else line.rstrip("\n")
                cells = next(csv.reader([text], **_dialect(delimiter)))
            except csv.Error:
                continue
            found = len(needed.intersection(self._headings.recognise(cells)))
            # A title may well mention every column, with spaces between them.
            score = 2 * found + (delimiter != " ") if found else 0
            if score > most and any(cells):
                best, most = (number, delimiter, cells), score
            if found == len(needed) and delimiter != " ":
                break
        return best

    def _check_header(self, needed: list[Column]) -> None:
        if missing := [column for column in needed if column not in self._columns]:
            names = ", ".join(repr(column.heading()) for column in missing[:5])
            found = ", ".join(repr(cell.strip()[:40]) for cell in self._header[:20])
            raise MissingColumn(
                self._header_line, f"there is no column {names}; the header has {found}"
            )
        for column, count in Counter(filter(None, self._columns)).items():
            if count > 1:
                raise BadLine(self._header_line, f"{count} columns are called {column.name!r}")

    def _holds_data(self, cells: list[str]) -> bool:
        """Not an empty row, a ruled line, or the header again where files were joined."""
        return not (_RULE.fullmatch("".join(cells).strip("\0")) or cells == self._header)

    def _is_comment(self, cells: list[str]) -> bool:
        first = cells[0].lstrip() if cells else ""
        is_short = first.startswith("#") and len([*filter(None, cells)]) < self._width_needed
        return is_short or first.startswith(("# ", "```"))

    def _row(self, line: int, cells: list[str]) -> Row:
        width = len(self._header)
        # A stray quote runs on to the end of the file or to the next quote, taking rows with it.
        inner_lines = (inner for cell in cells if "\n" in cell for inner in cell.split("\n")[1:])
        if cells[-1].endswith("\0") or any(map(self._looks_like_row, inner_lines)):
            raise BadLine(line, "a quotation mark is not closed")
        # A decimal comma pushes digits into the last column, and that column's blank beyond it.
        is_pushed = self.delimiter == "," and len(cells) > width and not self._columns[-1]
        if any(cells[width:]) or (is_pushed and cells[width - 1].isdigit()):
            advice = "; a decimal comma needs quotes" if self.delimiter == "," else ""
            raise BadLine(line, f"it has {len(cells)} cells, but the header has {width}{advice}")
        if len(cells) < self._width_needed:
            raise BadLine(line, f"it has {len(cells)} cell(s), but the header has {width}")
        row = Row(line, {col: cell for col, cell in zip(self._columns, cells) if col and cell})
        other = str(row.cells.get(OTHER, ""))
        if other.startswith("{"):
            named = _json_object(line, other)
            row.cells.update(_recognised(self._headings, named))
        return row

    def _looks_like_row(self, line: str) -> bool:
        cells = line.split(self.delimiter)
        return len(cells) >= self._width_needed and sum(c.strip()[-1:].isdigit() for c in cells) > 1


class JsonLines:
    """An export, or one object per line with the keys that a logbook's columns would have."""

    delimiter = ","

    def __init__(self, text: str, spec: StudySpec) -> None:
        self._text, self._headings = text, Headings(spec)
        self.ignored: list[str] = []
        self.units: dict[Column, str] = {}
        self.zone: str | None = None
        self.commented_out: set[int] = set()

    def rows(self) -> Iterator[Row]:
        for line, text in enumerate(io.StringIO(self._text), 1):
            if not _is_aside(text):
                yield Row(line, self._cells(line, _json_object(line, text)))

    def _cells(self, line: int, fields: dict[str, Any]) -> dict[Column, str | float]:
        if not isinstance(fields.get("params"), dict):
            return _recognised(self._headings, fields)
        cells = {column: fields.get(column.name) for column in (VALUE, STDERR, STATE)}
        at = fields.get("measured_at", fields.get("time"))
        cells[Column("time", "time") if isinstance(at, str) else SECONDS] = at
        found = {column: _cell(given) for column, given in cells.items() if given not in (None, "")}
        if isinstance(reason := fields.get("reason"), str) and reason:
            found[REASON] = text_cell(reason)
        for kind, key in _JSON_MAPS.items():
            entries = fields.get(key) or {}
            if not isinstance(entries, dict):
                raise BadLine(line, f"{key} must map names to numbers")
            named = {f"{kind}.{name}": given for name, given in entries.items()}
            found.update(_recognised(self._headings, named))
        return found


def _is_constant(parameter: Parameter) -> bool:
    if parameter.kind == "choice":
        return len(parameter.choices) == 1
    return parameter.low == parameter.high


def _is_aside(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith(("#", "//", "```"))


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _json_object(line: int, text: str) -> dict[str, Any]:
    try:
        fields = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise BadLine(line, f"this is not JSON ({getattr(error, 'msg', error)})") from None
    if not isinstance(fields, dict):
        raise BadLine(line, "this is not a JSON object")
    return fields


def _recognised(headings: Headings, named: dict[str, Any]) -> dict[Column, str | float]:
    cells: dict[Column, str | float] = {}
    for column, given in zip(headings.recognise(list(named)), named.values()):
        if column and column in headings.texts and isinstance(given, str):
            cells[column] = text_cell(given)
        elif column and given not in (None, ""):
            cells[column] = _cell(given)
    return cells


def _cell(given: object) -> str | float:
    return given if isinstance(given, float) else str(given).strip()
