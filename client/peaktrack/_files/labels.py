"""The words that mark a row as no measurement: units, and the labels of summaries."""

import re

_TOTALS = (
    r"(grand |sub-?)?totals?|sum|means?|averages?|avg|median|std(\.? ?(dev|err))?|st\.? ?dev"
    r"|standard (deviation|error)|variance|mittelwert|durchschnitt|summe|gesamt|moyenne|promedio"
)
# These are also what people note beside a measurement, so they count only at a row's start.
_EXTREMES = r"min(imum)?|max(imum)?|best|worst|count|range|sd|sem|rms|overall|summary"
_LABEL = r"((daily|overall|weighted) )?({})\.?( values?| (of|for|over) .*| ?\(.*\))? ?[:=]?"
_ANYWHERE = re.compile(_LABEL.format(_TOTALS), re.IGNORECASE)
_LEADING = re.compile(_LABEL.format(f"{_TOTALS}|{_EXTREMES}"), re.IGNORECASE)
_WORD = r"(?:1/)?(?:[^\W\d]|[%°‰$€£])\S{0,15}"
_UNIT = re.compile(rf"[(\[][^\d].{{0,24}}|[(\[]1(/.+)?[)\]]|{_WORD}(?: (?:/ )?{_WORD}){{0,2}}")
_NO_UNIT = re.compile(r"nan|inf|infinity|n/a|null|none", re.IGNORECASE)


def is_summary_label(cell: str, leads_row: bool) -> bool:
    return bool((_LEADING if leads_row else _ANYWHERE).fullmatch(cell))


def are_units(cells: list[str]) -> bool:
    """For the cells that would hold numbers. A quantity with no unit may have a dash or a 1."""
    filled = [cell for cell in cells if cell.strip("-\N{EN DASH}\N{EM DASH}")]
    units = sum(bool(_UNIT.fullmatch(cell)) and not _NO_UNIT.fullmatch(cell) for cell in filled)
    ones = filled.count("1")
    return units > ones and units + ones == len(filled)
