"""Counts which urgent points are worth asking for again, because results overtake each other."""

from dataclasses import dataclass, field

_MOST_COPIES = 4
_DISORDERLY_EPOCHS = 2


@dataclass(slots=True)
class Hedging:
    """A climb waits for the last of its results, and a second worker may well be quicker.

    Results that come in order, or a whole batch at a time, never cause a copy.
    """

    asks: int = 0
    results: int = 0
    # For each urgent ticket with no result: the asks before it, and how many workers hold it.
    waiting: dict[int, tuple[int, int]] = field(default_factory=dict)
    # For how many more epochs results count as out of order.
    disorder: int = 0

    def note_urgent(self, ticket: int) -> int:
        """Returns how many workers hold it now."""
        asks, copies = self.waiting.get(ticket, (self.asks, 0))
        self.waiting[ticket] = asks, copies + 1
        return copies + 1

    def note_loss(self, ticket: int) -> bool:
        """Returns whether that leaves an urgent ticket with no result and no worker."""
        asks, copies = self.waiting.pop(ticket, (0, 0))
        if copies > 1:
            self.waiting[ticket] = asks, copies - 1
        return copies == 1

    def slow_tickets(self) -> list[int]:
        """Those that may have another copy, the least copied first."""
        waiting = self.waiting
        if any(self.results > asks for asks, _ in waiting.values()):
            self.disorder = _DISORDERLY_EPOCHS
        slow = [ticket for ticket, (_, copies) in waiting.items() if copies < _MOST_COPIES]
        return sorted(slow, key=lambda ticket: waiting[ticket][1]) if self.disorder else []

    def clear(self) -> None:
        self.asks, self.results, self.waiting = 0, 0, {}
        self.disorder = max(0, self.disorder - 1)
