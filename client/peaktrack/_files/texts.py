"""Choices and reasons in a table's cells: text to a spreadsheet, and the same when read again."""

import json
import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

from peaktrack._files.json_text import json_text

# What begins with a letter, and is still no text to a spreadsheet or to a reader of numbers.
_NO_TEXT = re.compile(
    r"true|false|nan|inf|infinity|n/?a|null|none"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]*\d[-/., \d]*",
    re.IGNORECASE,
)
# Where the decimal mark is a comma, a spreadsheet begins a new cell at each semicolon.
# One that is set to tabs does so at each tab, and both do at a line break.
_FORMULA_WITHIN = re.compile(r"""[;\t\r\n][\s"]*[-=+@]""")


def text_cell(text: str) -> str:
    """An apostrophe in front keeps it text. What a cell would lose is written as a JSON string."""
    is_fragile = text != text.strip() or not text.isprintable() or text.startswith('"')
    if is_fragile or _splits_into_formula(text):
        return f"'{json_cell(text)}"
    return text if text[:1].isalpha() and not _NO_TEXT.fullmatch(text) else f"'{text}"


def unsplittable(cell: str) -> str:
    """Quotes alone would not do: set to semicolons, a spreadsheet ignores those within a line."""
    return f"'{json_cell(cell)}" if _splits_into_formula(cell) else cell


def _splits_into_formula(text: str) -> bool:
    return bool(_FORMULA_WITHIN.search(unicodedata.normalize("NFKC", text)))


def json_cell(data: object) -> str:
    return json_text(data).replace(";", r"\u003b")


def cell_text(cell: str) -> str:
    """Undoes `text_cell`."""
    if cell.startswith("'\""):
        with suppress(ValueError):
            return str(json.loads(cell[1:]))
    return cell.removeprefix("'")


class ChoiceReader:
    """Finds the choice that a cell means, also after a spreadsheet has made 007 into 7."""

    def __init__(self, choices: Sequence[str]) -> None:
        self._exact = {text: text for text in choices} | {text_cell(text): text for text in choices}
        self._likenesses: list[tuple[Callable[[str], Hashable], dict[Hashable, list[str]]]] = []
        for likeness in (str, _folded, _as_number):
            alike: dict[Hashable, list[str]] = {}
            for text in choices:
                alike.setdefault(likeness(text), []).append(text)
            self._likenesses.append((likeness, alike))

    def candidates(self, cell: str) -> list[str]:
        """More than one if the cell is ambiguous."""
        if cell in self._exact:
            return [self._exact[cell]]
        text = cell_text(cell)
        found = (alike.get(likeness(text)) for likeness, alike in self._likenesses)
        return next(filter(None, found), [])


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _as_number(text: str) -> float | str:
    # 1,000 may be one or a thousand.
    plain = text if re.search(r",\d{3}$", text) else text.replace(",", ".")
    try:
        return float(plain)
    except ValueError:
        return text
