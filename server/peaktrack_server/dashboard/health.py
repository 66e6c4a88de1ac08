"""Whether a study is tracking, in a word and a sentence."""

from collections.abc import Sequence
from itertools import pairwise, takewhile
from statistics import median
from typing import Literal, NamedTuple

from peaktrack.records import Recommendation, Status, TrialRecord, TrialState
from peaktrack_server.study.state import Mode

_FAILURES_IN_A_ROW = 5
_SAY_NOTHING = (TrialState.OPEN, TrialState.CANCELLED, TrialState.VOIDED)
# A loop is silent after so many of its usual pauses, but never sooner than so many seconds.
_USUAL_PAUSES, _SHORTEST_SILENCE = 5, 15.0


class Health(NamedTuple):
    level: Literal["good", "busy", "idle", "warning", "bad"]
    title: str
    reason: str


def assess(
    status: Status, mode: Mode, best: Recommendation, recent: Sequence[TrialRecord], now: float
) -> Health:
    """The first thing that is wrong, in order of urgency. `recent` are the newest trials."""
    if status.fault:
        return Health("bad", "Fault", f"The optimizer has stopped: {status.fault}")
    if mode is not Mode.RUNNING:
        held = "start" if mode is Mode.REVERTED else "recommendation"
        return Health("idle", "Paused", f"Trials hold the {held} until the study is resumed.")
    told = [trial for trial in recent if trial.state not in _SAY_NOTHING]
    if told and told[-1].state is TrialState.EXPIRED:
        return Health("warning", "No results", f"Trial {told[-1].id} expired with no result.")
    if status.last_result_at is None:
        what = "its first result" if status.open_trials else "a controller to ask for a trial"
        return Health("idle", "Waiting", f"The study waits for {what}.")
    silence = now - status.last_result_at
    if silence > _longest_usual_silence(recent):
        return Health("warning", "No results", f"The last one came {_duration(silence)} ago.")
    failures = sum(1 for _ in takewhile(lambda trial: trial.value is None, reversed(told)))
    if failures >= _FAILURES_IN_A_ROW:
        return Health("bad", "Failing", f"The last {failures} trials gave no value.")
    if best.value is None:
        since = " since the last change" if status.epoch else " yet"
        return Health("busy", "Searching", f"No setting has given a usable value{since}.")
    return Health("good", "Tracking", "Results arrive, and the recommendation is current.")


def _longest_usual_silence(recent: Sequence[TrialRecord]) -> float:
    # The trials of a batch share one time.
    asks = sorted({trial.asked_at for trial in recent})
    pauses = [later - earlier for earlier, later in pairwise(asks)]
    # With no rhythm to go by, the time that a trial took stands in for it.
    pauses = pauses or [(t.measured_at or t.asked_at) - t.asked_at for t in recent] or [0.0]
    return max(_SHORTEST_SILENCE, _USUAL_PAUSES * median(pauses))


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.0f} s"
