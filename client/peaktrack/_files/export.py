"""Writes a history as it arrives, so that its length costs no memory."""

import csv
import itertools
from collections.abc import Iterator
from dataclasses import fields
from datetime import UTC, datetime
from typing import TextIO

from peaktrack import _limits
from peaktrack._files.columns import LEADING, TRAILING, Column, as_text
from peaktrack._files.json_text import json_text
from peaktrack.records import TrialRecord
from peaktrack.spec import StudySpec


def write_json_lines(history: Iterator[TrialRecord], stream: TextIO) -> None:
    names = [field.name for field in fields(TrialRecord)]
    for trial in history:
        stream.write(json_text({name: getattr(trial, name) for name in names}) + "\n")


def write_csv(
    spec: StudySpec, history: Iterator[TrialRecord], stream: TextIO, for_spreadsheet: bool
) -> None:
    """The spec and the first trials decide the columns. What has none goes into `other`."""
    first_trials = list(itertools.islice(history, _limits.PAGE))
    known = [Column("param", name) for name in spec.parameters]
    known += [Column("outcome", name) for name in spec.constraints]
    seen = {column for trial in first_trials for column in _numbers(trial)}
    columns = known + sorted(seen.difference(known))
    headings = [*LEADING, *(column.heading() for column in columns), *TRAILING]
    if for_spreadsheet and not "".join([*headings, *(t.worker for t in first_trials)]).isascii():
        # Without this mark, Excel reads the file in the machine's code page.
        stream.write("\ufeff")
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(headings)
    for trial in itertools.chain(first_trials, history):
        numbers = _numbers(trial)
        leading = [trial.id, _time(trial.measured_at), trial.value]
        named = [numbers.pop(column, None) for column in columns]
        other = {f"{kind}.{name}": number for (kind, name), number in numbers.items()}
        about = [trial.stderr, trial.state, trial.purpose, trial.epoch, int(trial.change_detected)]
        origin = [as_text(trial.worker), _time(trial.asked_at)]
        writer.writerow([*leading, *named, *about, *origin, json_text(other) if other else None])


def _numbers(trial: TrialRecord) -> dict[Column, float]:
    return {
        **{Column("param", name): number for name, number in trial.params.items()},
        **{Column("actual", name): number for name, number in (trial.actual or {}).items()},
        **{Column("outcome", name): number for name, number in trial.outcomes.items()},
    }


def _time(seconds: float | None) -> str | float | None:
    if seconds is None:
        return None
    try:
        return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
    except (OverflowError, OSError, ValueError):
        return seconds
