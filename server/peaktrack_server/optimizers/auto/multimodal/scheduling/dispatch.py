"""Hands out batches of points one by one, urgent ones first, and gathers their values.

A climb waits for the last of its results. If results overtake each other, an urgent point may go to
several workers, and the first answer counts: the hedged requests of Dean and Barroso, "The Tail at
Scale". Results that come in order, or a whole batch at a time, never cause a copy.
"""

from dataclasses import dataclass, field

from peaktrack.records import Purpose
from peaktrack_server.optimizers.auto.multimodal import tuning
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
    background: list[int] = field(default_factory=list)
    asks: int = 0
    results: int = 0
    # For each urgent ticket with no result: the asks before it, and how many workers hold it.
    waiting: dict[int, tuple[int, int]] = field(default_factory=dict)
    # For how many more epochs results count as out of order.
    disorder: int = 0
    # For each copy that is open, the ticket that it stands for.
    originals: dict[int, int] = field(default_factory=dict)

    def post(self, owner: int | None, points: list[Point], purpose: Purpose, urgent: bool) -> int:
        """Returns the number of points."""
        self.last_batch += 1
        count, first = len(points), self.last_batch * _TICKETS_PER_BATCH
        batch = Batch(owner, purpose, urgent, points, [FAILED] * count, count)
        self.batches[self.last_batch] = batch
        (self.urgent if urgent else self.background).extend(range(first + count - 1, first - 1, -1))
        return count

    def next(self) -> Proposal:
        ticket = (self.urgent or self.background).pop()
        batch = self.batches[ticket // _TICKETS_PER_BATCH]
        point = batch.points[ticket % _TICKETS_PER_BATCH]
        if batch.is_urgent:
            asks, copies = self.waiting.get(ticket, (self.asks, 0))
            self.waiting[ticket] = asks, copies + 1
            if copies:
                self.last_batch += 1
                original, ticket = ticket, self.last_batch * _TICKETS_PER_BATCH
                self.originals[ticket] = original
        self.asks += 1
        return ticket, point, batch.purpose

    def fill(self, ticket: int, point: Point, value: float) -> Batch | None:
        """Returns the batch if that completed it. One that was cleared away never is."""
        ticket = self.originals.pop(ticket, ticket)
        number, slot = divmod(ticket, _TICKETS_PER_BATCH)
        batch = self.batches.get(number)
        self.results += 1
        if batch is None or (batch.is_urgent and not self.waiting.pop(ticket, None)):
            return None
        batch.points[slot], batch.values[slot] = point, value
        batch.missing -= 1
        return None if batch.missing else self.batches.pop(number)

    def slow_tickets(self) -> dict[int | None, int]:
        """For each owner that waits on other workers, its least copied ticket."""
        waiting = self.waiting
        if any(self.results > asks for asks, _ in waiting.values()):
            self.disorder = 2  # This epoch and the next.
        if not self.disorder:
            return {}
        slow = [ticket for ticket, (_, copies) in waiting.items() if copies < tuning.MAX_COPIES]
        slow.sort(key=lambda ticket: waiting[ticket][1])
        return {self.batches[t // _TICKETS_PER_BATCH].owner: t for t in reversed(slow)}

    def send_again(self, ticket: int) -> None:
        ticket = self.originals.pop(ticket, ticket)
        self.asks -= 1
        batch = self.batches.get(ticket // _TICKETS_PER_BATCH)
        asks, copies = self.waiting.pop(ticket, (0, 0))
        if copies > 1:
            self.waiting[ticket] = asks, copies - 1
        elif batch and (copies or not batch.is_urgent):
            self.urgent.append(ticket)

    def clear(self) -> None:
        self.batches, self.urgent, self.background, self.originals = {}, [], [], {}
        self.asks, self.results, self.waiting = 0, 0, {}
        self.disorder = max(0, self.disorder - 1)
