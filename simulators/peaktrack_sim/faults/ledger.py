"""What clients were told about one study, and where the store disagrees with that."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import peaktrack
from peaktrack.records import Params, TrialState

_TROUBLE = ("diverged", "recovered", "fault", "expired")


@dataclass
class Ledger:
    """Threads only append to it, and only what was acknowledged."""

    # Each id that an ask or an observation was given, with its parameters.
    given: list[tuple[int, Params]] = field(default_factory=list)
    told: list[tuple[int, float]] = field(default_factory=list)
    # Each signal's own reason, and the epoch that it began.
    signals: list[tuple[str, int]] = field(default_factory=list)
    # The finished trials that a watcher saw, if there was one.
    watched: list[tuple[int, float | None]] | None = None
    # The newest event when an upgrade ended. Until then, an old replica reports each new snapshot
    # that it passes over.
    upgraded_at_event: int = 0

    def violations(self, study: peaktrack.Study) -> Iterator[str]:
        """Every call must have been answered, so the store may hold neither less nor more."""
        history = {row.id: row for row in study.history()}
        times_given, values = Counter(id for id, _ in self.given), dict(self.told)
        for id, params in self.given:
            if id not in history or history[id].params != params:
                yield f"lost: trial {id} was handed out, and the store has none or another"
        for id, value in self.told:
            row = history.get(id)
            if row is None or (row.state, row.value) != (TrialState.COMPLETED, value):
                yield f"lost: the value of trial {id} was acknowledged, and is not stored"
        for id, row in history.items():
            if id not in times_given or (row.value is not None and id not in values):
                yield f"counted twice: trial {id} is stored, and no client knows of it"
        for id, times in times_given.items():
            if times > 1:
                yield f"given twice: id {id} went to {times} calls"
        if (counted := study.status().trials) != len(times_given):
            yield f"miscounted: the study counts {counted} trials, clients {len(times_given)}"
        yield from self._event_violations(list(study.events()))
        if self.watched is not None and Counter(self.watched) != Counter(self.told):
            yield "watched wrongly: the watcher did not see each finished trial exactly once"

    def _event_violations(self, events: list[peaktrack.Event]) -> Iterator[str]:
        for reason, epoch in self.signals:
            epochs = [event.epoch for event in events if event.reason == f"signalled: {reason}"]
            if epochs != [epoch]:
                verdict = "counted twice" if len(epochs) > 1 else "lost"
                yield f"{verdict}: {reason} began epoch {epoch}, and is stored for {epochs}"
        for event in events:
            is_old_replicas = event.kind == "recovered" and event.id <= self.upgraded_at_event
            if event.kind in _TROUBLE and not is_old_replicas:
                yield f"{event.kind}: {event.reason}"
