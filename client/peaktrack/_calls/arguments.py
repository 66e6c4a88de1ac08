"""Checks what callers pass before it goes into a message, so that errors name the argument."""

import operator
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, SupportsFloat, TypedDict

from peaktrack._transport import wire
from peaktrack.errors import InvalidArgument
from peaktrack.records import Result, Verdict
from peaktrack.spec import AtLeast, AtMost, Detector, DetectorKind, check_name
from peaktrack.v1 import peaktrack_pb2 as pb

Numbers = Mapping[str, SupportsFloat]


class Evidence(TypedDict, total=False):
    """What may come with any value."""

    stderr: SupportsFloat | None
    outcomes: Numbers | None
    measured_at: float | datetime | None


class Details(Evidence, total=False):
    """What may come with the value of a trial."""

    actual: Numbers | None


class StudyOptions(TypedDict, total=False):
    """The optional part of a StudySpec. None stands for the default."""

    optimizer: str | None
    options: Mapping[str, object] | None
    detector: Detector | DetectorKind | None
    explore: float | None
    constraints: Mapping[str, AtMost | AtLeast] | None
    value_limit: AtMost | AtLeast | None
    seed: int | None
    trial_timeout: float | None
    history_limit: int | None


def measured(
    value: SupportsFloat,
    *,
    stderr: SupportsFloat | None = None,
    actual: Numbers | None = None,
    outcomes: Numbers | None = None,
    measured_at: float | datetime | None = None,
) -> pb.Result:
    # Field by field: even an argument of None costs the message's constructor a look-up.
    result = pb.Result(value=number(value, "value"))
    if stderr is not None:
        result.stderr = number(stderr, "stderr")
    if actual is not None:
        result.actual.update(numbers(actual, "actual"))
    if outcomes is not None:
        result.outcomes.update(numbers(outcomes, "outcomes"))
    if measured_at is not None:
        result.measured_at = _seconds(measured_at)
    return result


def unmeasured(
    verdict: Verdict, actual: Numbers | None = None, outcomes: Numbers | None = None
) -> pb.Result:
    result = Result(
        verdict=verdict,
        actual=None if actual is None else numbers(actual, "actual"),
        outcomes=None if outcomes is None else numbers(outcomes, "outcomes"),
    )
    return wire.result_message(result)


def request_id() -> str:
    return os.urandom(8).hex()


def worker_name(worker: str | None) -> str:
    return "" if worker in (None, "") else check_name(worker, "worker")


def number(given: Any, field: str) -> float:
    try:
        if not isinstance(given, str | bytes):
            return float(given)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InvalidArgument(f"{field} must be a number, not {given!r:.80}")


def _seconds(moment: Any) -> float:
    if isinstance(moment, datetime):
        with suppress(ValueError, OverflowError):
            return moment.timestamp()
    elif type(moment).__name__ == "datetime64":  # As a number, NumPy's counts in its own unit.
        moment = moment.astype("datetime64[us]").item()
        if isinstance(moment, datetime):
            return moment.replace(tzinfo=UTC).timestamp()
    return number(moment, "measured_at")


def numbers(given: Numbers, field: str) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InvalidArgument(f"{field} must map names to numbers, not {given!r:.80}")
    return {
        check_name(name, f"{field}: a name"): number(value, f"{field}.{name}")
        for name, value in given.items()
    }


def whole_number(given: Any, field: str, lowest: int = 1) -> int:
    try:
        if lowest <= operator.index(given) < 2**63:
            return operator.index(given)
    except TypeError:
        pass
    raise InvalidArgument(f"{field} must be a whole number from {lowest} up, not {given!r:.80}")
