"""Whether a controller has carried out what the operator asked for. Only a result proves it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from peaktrack.records import Event, Health, Purpose, Status, TrialRecord, TrialState
from peaktrack_server.study.state import Mode

_MEASURED = (TrialState.COMPLETED, TrialState.LATE)
_HOLDS = ("paused", "reverted")


class Order(NamedTuple):
    action: str
    progress: Literal["waiting", "under way", "done", "stopped"]
    detail: str


def follow(
    status: Status,
    mode: Mode,
    held_after: int,
    events: Sequence[Event],
    recent: Sequence[TrialRecord],
) -> list[Order]:
    """The hold that is in force, and the newest other order. Events and trials are oldest first."""
    results = [t for t in recent if t.state in _MEASURED and t.purpose is not Purpose.OBSERVED]
    orders = []
    if mode is not Mode.RUNNING:
        orders.append(_hold(status, mode, [t for t in results if t.id > held_after]))
    for event in reversed(events):
        if event.kind in _HOLDS:
            break
        if order := _other(status, event, any(t.id > event.trial_id for t in results)):
            orders.append(order)
            break
    if status.comparing and all(order.action != "Compare" for order in orders):
        orders.append(Order("Compare", "under way", _readings_left(status)))
    return orders


def _hold(status: Status, mode: Mode, results: Sequence[TrialRecord]) -> Order:
    is_revert = mode is Mode.REVERTED
    action, target = ("Revert", "start") if is_revert else ("Pause", "held setting")
    if not results:
        return Order(action, "waiting", f"No result has come from the {target} yet.")
    newest = results[-1]
    has_arrived = newest.purpose is Purpose.HOLD
    if is_revert:
        # Whether a read-back is near enough to the start is for the study to say.
        is_believed = not newest.actual and status.health is not Health.REVERTING
        has_arrived = has_arrived and (status.health is Health.PAUSED or is_believed)
    if has_arrived:
        return Order(action, "done", f"A controller has measured at the {target}.")
    return Order(action, "under way", f"Results arrive, but none shows the plant at the {target}.")


def _other(status: Status, event: Event, has_result: bool) -> Order | None:
    if event.kind == "compared":
        return Order("Compare", "done", event.reason)
    if event.kind == "comparison_ended":
        return Order("Compare", "stopped", event.reason)
    if event.kind == "comparing" and status.comparing:
        return Order("Compare", "under way" if has_result else "waiting", _readings_left(status))
    if event.kind == "resumed":
        action = "Resume"
    elif event.kind == "change" and event.reason.startswith("signalled"):
        action = "Signal a change"
    else:
        return None
    if has_result:
        return Order(action, "done", "A controller has measured a trial since.")
    return Order(action, "waiting", "No trial has been measured since.")


def _readings_left(status: Status) -> str:
    return f"Readings still to take: {status.comparing}."
