"""The ten states. A study is in the first one of the table whose condition holds.

Every transition follows from that: a condition begins or ends. Those that rest on readings begin
and end at different thresholds, so that none flaps.
"""

from collections.abc import Callable
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

from peaktrack.records import Health
from peaktrack_server.study.state import Mode

if TYPE_CHECKING:
    from peaktrack_server.study.study import Study

# Results for which a revert outranks the breach that it may be meant to end.
_REVERT_GRACE = 8
# Results in a row without a value that are blindness, even where no setting is gone back to.
_BLIND_MISSES = 30


class State(NamedTuple):
    health: Health
    holds: Callable[["Study"], bool]
    describe: Callable[["Study"], str]
    # Whether the reason mentions it when another state outranks it.
    is_always_told: bool = True


def _is_reverting(study: "Study") -> bool:
    state = study.state
    return state.mode is Mode.REVERTED and state.vitals.reached != state.held


def _is_blind(study: "Study") -> bool:
    return study.tracker.known.outage.is_blind or study.state.vitals.misses >= _BLIND_MISSES


def _over_limit(study: "Study") -> str:
    spec, readings = study.state.spec, study.state.vitals.breach.readings
    beyond = [reading for reading in readings if reading.broken(spec)]
    parts = [
        f"{'the value' if name is None else repr(name)} was {x:.6g} against a limit of "
        f"{bound.kind.replace('_', ' ')} {bound.limit:.6g}"
        for name, x, bound in beyond[-1].broken(spec)[:3]
    ]
    return (
        f"In trial {beyond[-1].trial_id}, {', and '.join(parts)}; {len(beyond)} of the last "
        f"{len(readings)} readings near the recommendation broke a limit."
    )


def _held(study: "Study") -> str:
    state = study.state
    is_start = state.mode is Mode.REVERTED and state.held == study.space.start
    return "its start" if is_start else "the recommendation"


def _why(study: "Study") -> str:
    reason = study.state.vitals.hold_reason
    return f" ({reason})" if reason else ""


def _reverting(study: "Study") -> str:
    news = "no controller has reported since, so the plant may not have moved"
    if study.state.vitals.held_results:
        news = f"no result has yet shown the plant at {_held(study)}"
    return f"A revert was ordered{_why(study)}, but {news}."


def _paused(study: "Study") -> str:
    state = study.state
    shown = (
        "a result has shown" if state.vitals.reached == state.held else "no result has yet shown"
    )
    order = "Reverted" if state.mode is Mode.REVERTED else "Paused"
    return f"{order}{_why(study)}: {shown} the plant at {_held(study)}."


def _silent(study: "Study") -> str:
    return f"No result has come for over {_duration(patience(study))}: is the controller running?"


def _blind(study: "Study") -> str:
    misses = max(study.state.vitals.misses, study.tracker.known.outage.in_a_row)
    return f"The last {misses} trials gave no value."


def _degraded(study: "Study") -> str:
    collapse, sign = study.state.vitals.collapse, study.tracker.sign
    assert collapse.lost is not None
    present = median(value for _, value in collapse.lows[-5:])
    return (
        f"The value near the recommendation has gone from about {sign * collapse.lost:.6g} to "
        f"about {sign * present + 0.0:.6g} since trial {collapse.since}. If that is the new "
        "normal, signal a change."
    )


def _waiting(study: "Study") -> str:
    what = "its first result" if study.state.open else "a controller to ask for a trial"
    return f"The study waits for {what}."


def _searching(study: "Study") -> str:
    within = " within the limits" if study.tracker.known.limits else ""
    return f"The search has begun, and has not yet had a value{within}."


TABLE = (
    State(Health.FAULT, lambda s: bool(s.fault), lambda s: f"The optimizer stopped: {s.fault}."),
    State(Health.OVER_LIMIT, lambda s: s.state.vitals.breach.is_lasting, _over_limit),
    State(Health.REVERTING, _is_reverting, _reverting),
    State(
        Health.PAUSED, lambda s: s.state.mode is not Mode.RUNNING and not _is_reverting(s), _paused
    ),
    State(Health.SILENT, lambda s: s.state.vitals.rhythm.is_silent, _silent),
    State(Health.BLIND, _is_blind, _blind),
    State(Health.DEGRADED, lambda s: s.state.vitals.collapse.lost is not None, _degraded),
    State(Health.WAITING, lambda s: s.state.last_result_at is None, _waiting, False),
    State(Health.SEARCHING, lambda s: s.state.vitals.is_fresh, _searching, False),
    State(Health.TRACKING, lambda s: True, lambda s: "Results arrive, and all is well.", False),
)


def holding(study: "Study") -> list[State]:
    """The study's state, and then those that it outranks."""
    states = [state for state in TABLE if state.holds(study)]
    is_grace = study.state.vitals.held_results < _REVERT_GRACE
    if is_grace and [one.health for one in states[:2]] == [Health.OVER_LIMIT, Health.REVERTING]:
        states[:2] = states[1], states[0]
    return states


def assess(study: "Study") -> tuple[Health, str]:
    first, *rest = holding(study)
    told = [first, *(state for state in rest if state.is_always_told)]
    return first.health, " ".join(state.describe(study) for state in told)


def patience(study: "Study") -> float:
    """The seconds without a result after which the controller counts as stopped."""
    return study.state.vitals.rhythm.patience or study.state.spec.trial_timeout


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.3g} s"
