"""What the columns of a table are called: as an export writes them, and as people do."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from peaktrack.spec import StudySpec

# The columns of an export that are not named by the user, before and after those that are.
LEADING = ("id", "time", "value")
TRAILING = (
    "stderr",
    "state",
    "purpose",
    "epoch",
    "change_detected",
    "worker",
    "asked_at",
    "other",
    "reason",
)
_TIME_HEADINGS = ("time", "timestamp", "time stamp", "date", "datetime", "date time", "measured at")
_FORMULA_STARTS = tuple("=+-@'")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")


class Column(NamedTuple):
    kind: Literal["param", "actual", "outcome", "context", "time", "fixed"]
    name: str

    def heading(self) -> str:
        """As in an export, where a prefix keeps any name apart from the export's own."""
        is_own = self.kind in ("time", "fixed")
        is_plain = self.kind == "param" and not _needs_prefix(self.name)
        return as_text(self.name) if is_own or is_plain else f"{self.kind}.{self.name}"


VALUE, STDERR = Column("fixed", "value"), Column("fixed", "stderr")
STATE, OTHER = Column("fixed", "state"), Column("fixed", "other")
REASON = Column("fixed", "reason")


def as_text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    is_risky = unicodedata.normalize("NFKC", text).lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_risky else text


def unit_in(heading: str) -> str:
    """What stands in brackets at its end."""
    match = _UNIT.search(heading.strip())
    return match[1][1:-1].strip() if match else ""


class Headings:
    """Recognises the columns for one study."""

    def __init__(self, spec: StudySpec) -> None:
        params = [Column("param", name) for name in spec.parameters]
        outcomes = [Column("outcome", name) for name in spec.constraints]
        readbacks = [Column("actual", name) for name in spec.parameters]
        contexts = [Column("context", name) for name in spec.context]
        # The columns whose cells are users' text.
        self.texts = {REASON} | {
            column for column in params + readbacks if spec.parameters[column.name].kind == "choice"
        }
        fixed = [Column("fixed", name) for name in (*LEADING, *TRAILING) if name != "time"]
        self._exported = {
            column.heading(): column for column in params + readbacks + outcomes + contexts
        }
        self._exported.update({f"param.{column.name}": column for column in params})
        self._loose = _by_loose_name(self._exported.items())
        # In order of precedence: in a logbook, a parameter called time is that parameter.
        self._plain = [
            _by_loose_name([("value", VALUE)]),
            _by_loose_name((column.name, column) for column in params),
            _by_loose_name((column.name, column) for column in outcomes),
            _by_loose_name((column.name, column) for column in contexts),
            _by_loose_name((name, Column("time", name)) for name in _TIME_HEADINGS),
            _by_loose_name((column.name, column) for column in fixed),
        ]

    def recognise(self, cells: Sequence[str]) -> list[Column | None]:
        """One entry per cell; None for a column that means nothing here."""
        exact = [self._as_exported(cell) for cell in cells]
        taken = set(exact)
        return [column or self._as_typed(cell, taken) for cell, column in zip(cells, exact)]

    def _as_exported(self, cell: str) -> Column | None:
        for text in (cell, cell.strip()):
            if text in self._exported:
                return self._exported[text]
        kind, _, name = cell.strip().partition(".")
        return Column("outcome", name) if kind == "outcome" and name.strip() else None

    def _as_typed(self, cell: str, taken: set[Column | None]) -> Column | None:
        loose, fallback = _loosely(cell), None
        for text in (loose, _UNIT.sub("", loose)):
            for known in (self._loose, *self._plain):
                for column in known.get(text, ()):
                    if column not in taken:
                        return column
                    # Only to be refused as a second column of that name.
                    fallback = fallback or column
        return fallback


def _needs_prefix(name: str) -> bool:
    own_names = map(_loosely, (*LEADING, *TRAILING))
    has_prefix = _loosely(name).startswith(("param.", "actual.", "outcome.", "context."))
    would_be_trimmed = as_text(name).startswith(" ")
    return has_prefix or would_be_trimmed or _loosely(name) in own_names


def _by_loose_name(named: Iterable[tuple[str, Column]]) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = {}
    for name, column in named:
        found.setdefault(_loosely(name), []).append(column)
    return found


def _loosely(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().replace("\N{ZERO WIDTH SPACE}", "")
    words = re.sub(r"(?<=\w)[-_/](?=\w)", " ", plain).strip().lstrip("'#").split()
    return " ".join(words) or name
