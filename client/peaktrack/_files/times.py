"""Dates and times as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from enum import StrEnum
from functools import cached_property
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

from peaktrack.errors import InvalidArgument

# Three numbers with the year last: the only spelling whose order is in doubt.
_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])")
# 08.15 after a date, which ISO 8601 would take for a fraction of the hour.
_DOTTED_CLOCK = re.compile(r"(?<=\d[ T])\d\d?(?:\.\d\d){1,2}$")
_SPREADSHEET_ORIGIN = datetime(1899, 12, 30)
# The years 1982 to 2064 as a spreadsheet's days, and 1973 to 5138 as seconds.
_DAYS, _SECONDS = (30_000, 60_000), (1e8, 1e11)


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


class TimeReader:
    """Reads the times of one file. The others show what a cell such as 01/02/2024 means."""

    def __init__(
        self, order: DateOrder | None, zone: str | None, samples: Callable[[], Iterable[str]]
    ) -> None:
        self._order, self._samples = order, samples
        # This machine's, once a time has needed it.
        self.assumed_zone: str | None = None
        try:
            self._zone = ZoneInfo(zone) if zone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InvalidArgument(
                f"--timezone: {zone!r} is unknown; give one such as UTC or Europe/Berlin"
            ) from None

    def read(self, cell: str) -> float:
        """Seconds since 1970."""
        cell = re.sub("[\N{HYPHEN}-\N{EN DASH}\N{MINUS SIGN}]", "-", cell)
        if ":" not in cell:
            cell = _DOTTED_CLOCK.sub(lambda clock: clock[0].replace(".", ":"), cell)
        try:
            if re.fullmatch(r"(19|20)\d{10}(\d\d)?", cell):
                # As milliseconds, 202403010815 would be in 1976.
                return self._seconds(datetime.fromisoformat(f"{cell[:8]}T{cell[8:]}"))
            if re.fullmatch(r"\d+([.,]\d+)?", cell) and len(cell) != 8:
                return self._from_number(cell)
            with suppress(ValueError):
                return self._seconds(datetime.fromisoformat(cell))
            with suppress(ValueError):
                return self._from_number(cell)
            return self._seconds(self._from_words(cell))
        except InvalidArgument:
            raise
        except (ValueError, OverflowError, OSError):
            raise InvalidArgument(
                f"{cell[:80]!r} is not a date; write it as in 2024-03-01 14:30, "
                "or give --ignore-times"
            ) from None

    def _from_number(self, cell: str) -> float:
        number = float(cell.replace(",", "."))
        if _DAYS[0] <= number <= _DAYS[1]:
            # Days are saved with too few digits for less than a second.
            return self._seconds(_SPREADSHEET_ORIGIN + timedelta(seconds=round(number * 86400)))
        if seconds := since_1970(number):
            return seconds
        raise ValueError(cell)

    def _from_words(self, cell: str) -> datetime:
        text = _YEAR_LAST.sub(self._with_month_first, " ".join(cell.split()), count=1)
        # People mean UTC+2 as two hours ahead; dateutil reads it the POSIX way, as behind.
        text = re.sub(r"\b(?:UTC|GMT) ?(?=[-+]\d)", "", text)
        # dateutil fills what is missing from a default, so two defaults reveal the gaps.
        one, other = (
            parser.parse(text, default=default, tzinfos=self._zone_named)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
        if one != other:
            raise InvalidArgument(
                f"{cell!r} lacks a day, month or year; complete it, or give --ignore-times"
            )
        return one

    def _with_month_first(self, date: re.Match[str]) -> str:
        first, separator, second, year = date.groups()
        order = self._order or _order_shown(date) or self._order_of_file
        if order is DateOrder.YEAR_FIRST:
            return f"{datetime.strptime(f'{first} {second} {year}', '%y %m %d'):%m/%d/%Y}"
        may_be_short_iso = separator == "-" and len(first) == len(year) == 2
        if may_be_short_iso and not self._order and order is not DateOrder.MONTH_FIRST:
            raise InvalidArgument(
                f"{date[0]!r} may have the year first or last; give --date-order ymd, dmy or mdy"
            )
        if order is None and separator == ".":
            order = DateOrder.DAY_FIRST
        if order is None and int(first) != int(second):
            raise InvalidArgument(
                f"{date[0]!r} may have the day or the month first; "
                "give --date-order dmy or --date-order mdy"
            )
        if not self._order and len(self._orders_shown) > 1:
            raise InvalidArgument(
                f"{date[0]!r} is among dates with the day first and dates with the month first"
            )
        month, day = (second, first) if order is DateOrder.DAY_FIRST else (first, second)
        if int(month) > 12:
            raise InvalidArgument(f"{date[0]!r} has no month {int(month)}")
        return f"{month}/{day}/{year}"

    @cached_property
    def _orders_shown(self) -> set[DateOrder]:
        dates = filter(None, map(_YEAR_LAST.search, self._samples()))
        return set(filter(None, map(_order_shown, dates)))

    @property
    def _order_of_file(self) -> DateOrder | None:
        return min(self._orders_shown, default=None)

    def _zone_named(self, name: str | None, offset: int | None) -> tzinfo | int | None:
        if offset is not None or name is None:
            return offset
        if self._zone and name in {self._zone.tzname(datetime(2024, m, 1)) for m in (1, 7)}:
            return self._zone
        raise InvalidArgument(
            f"the time zone {name!r} is ambiguous; give it as in --timezone America/Chicago"
        )

    def _seconds(self, moment: datetime) -> float:
        if not (moment.tzinfo or self._zone or self.assumed_zone):
            self.assumed_zone = moment.astimezone().tzname()
        return moment.replace(tzinfo=moment.tzinfo or self._zone).timestamp()


def since_1970(number: float) -> float | None:
    """In seconds, from whichever of seconds to nanoseconds gives a likely date."""
    readings = (number / per_second for per_second in (1, 1e3, 1e6, 1e9))
    return next((seconds for seconds in readings if _SECONDS[0] <= seconds < _SECONDS[1]), None)


def _order_shown(date: re.Match[str]) -> DateOrder | None:
    if int(date[1]) > 12:
        return DateOrder.DAY_FIRST
    return DateOrder.MONTH_FIRST if int(date[3]) > 12 else None
