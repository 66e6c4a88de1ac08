"""Hands out batches of points one by one, urgent ones first, and gathers their values."""

from dataclasses import dataclass, field

from peaktrack.records import Purpose
from peaktrack_server.optimizers.auto.multimodal.hedging import Hedging
from peaktrack_server.optimizers.base import FAILED, Point, Proposal

# No batch has this many points.
_TICKETS_PER_BATCH = 2048


@dataclass(slots=True)
class Batch:
    # The peak that it is for, if any.
    owner: int | None
    purpose: Purpose
    is_urgent: bool
    # Where each was asked for, until it is known where it was measured.
    points: list[Point]
    values: list[float]
    missing: int


@dataclass(slots=True)
class Dispatch:
    batches: dict[int, Batch] = field(default_factory=dict)
    last_batch: int = 0
    # Tickets that have yet to be handed out, next last.
    urgent: list[int] = field(default_factory=list)
    routine: list[int] = field(default_factory=list)
    hedging: Hedging = field(default_factory=Hedging)
    # For each copy that is open, the ticket that it stands for.
    originals: dict[int, int] = field(default_factory=dict)

    def post(self, owner: int | None, points: list[Point], purpose: Purpose, urgent: bool) -> int:
        """Returns the number of points."""
        self.last_batch += 1
        count, first = len(points), self.last_batch * _TICKETS_PER_BATCH
        batch = Batch(owner, purpose, urgent, points, [FAILED] * count, count)
        self.batches[self.last_batch] = batch
        (self.urgent if urgent else self.routine).extend(range(first + count - 1, first - 1, -1))
        return count

    def next(self) -> Proposal:
        ticket = (self.urgent or self.routine).pop()
        batch = self.batches[ticket // _TICKETS_PER_BATCH]
        point, hedging = batch.points[ticket % _TICKETS_PER_BATCH], self.hedging
        if batch.is_urgent and hedging.note_urgent(ticket) > 1:
            self.last_batch += 1
            original, ticket = ticket, self.last_batch * _TICKETS_PER_BATCH
            self.originals[ticket] = original
        hedging.asks += 1
        return ticket, point, batch.purpose

    def fill(self, ticket: int, point: Point, value: float) -> Batch | None:
        """Returns the batch if that completed it. One that was cleared away never is."""
        ticket = self.originals.pop(ticket, ticket)
        number, slot = divmod(ticket, _TICKETS_PER_BATCH)
        batch = self.batches.get(number)
        self.hedging.results += 1
        if batch is None or (batch.is_urgent and not self.hedging.waiting.pop(ticket, None)):
            return None
        batch.points[slot], batch.values[slot] = point, value
        batch.missing -= 1
        return None if batch.missing else self.batches.pop(number)

    def slow_tickets(self) -> dict[int | None, int]:
        """For each owner that waits on other workers, the ticket to hand out once more."""
        tickets = reversed(self.hedging.slow_tickets())
        return {self.batches[ticket // _TICKETS_PER_BATCH].owner: ticket for ticket in tickets}

    def send_again(self, ticket: int) -> None:
        ticket = self.originals.pop(ticket, ticket)
        self.hedging.asks -= 1
        batch = self.batches.get(ticket // _TICKETS_PER_BATCH)
        if batch and (not batch.is_urgent or self.hedging.note_loss(ticket)):
            self.urgent.append(ticket)

    def clear(self) -> None:
        self.batches, self.urgent, self.routine, self.originals = {}, [], [], {}
        self.hedging.clear()
