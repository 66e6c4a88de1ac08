"""How things look in a terminal. Users' names are never markup or control codes."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from peaktrack._command_line import printable, warn
from peaktrack._files.json_text import json_text
from peaktrack.records import Event, Recommendation, Status, TrialRecord


def say(line: str = "") -> None:
    print(printable(line), flush=True)


def note(message: str) -> None:
    warn("peaktrack", message)


def print_json(data: object) -> None:
    print(json_text(data), flush=True)


def print_table(headings: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> None:
    columns = [Column(Text(printable(heading)), overflow="fold") for heading in headings or "ab"]
    table = Table(*columns, box=None, pad_edge=False, show_header=headings is not None)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # In a pipe, a row stays on one line for grep.
    console = Console(width=None if sys.stdout.isatty() else 10**6)
    with console.capture() as drawn:
        console.print(table)
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()))


def print_news(item: Event | TrialRecord, as_json: bool) -> None:
    if as_json:
        print_json({"type": "event" if isinstance(item, Event) else "trial", **asdict(item)})
    elif isinstance(item, Event):
        say(f"{moment(item.at)}  {item.kind:<9} at trial {item.trial_id}: {item.reason}")
    else:
        outcome = item.state if item.value is None else number(item.value)
        at = item.asked_at if item.measured_at is None else item.measured_at
        say(f"{moment(at)}  {trial_line(item.id, item.purpose, item.params, outcome)}")


def trial_line(trial_id: int, purpose: str, params: Mapping[str, float], outcome: str) -> str:
    return f"{purpose:<9} trial {trial_id}: {setting(params)} -> {outcome}"


def setting(params: Mapping[str, float]) -> str:
    return " ".join(f"{name}={number(given)}" for name, given in params.items())


def number(given: float | None) -> str:
    """For reading. What is meant to be applied is printed whole."""
    return "-" if given is None else str(given) if isinstance(given, int) else f"{given:.10g}"


def estimate(best: Recommendation) -> str:
    if best.value is None:
        return "not measured yet"
    return number(best.value) + (f" +/- {best.stderr:.2g}" if best.stderr else "")


def moment(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    try:
        return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"
    except (OverflowError, OSError, ValueError):
        return number(seconds)


def state(status: Status) -> str:
    return "fault" if status.fault else "paused" if status.paused else "running"
