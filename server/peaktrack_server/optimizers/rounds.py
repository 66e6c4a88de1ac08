"""The bookkeeping of optimizers that work in rounds."""

from abc import abstractmethod
from dataclasses import dataclass, field

from peaktrack.records import Purpose
from peaktrack_server.optimizers.base import Optimizer, Point, Proposal


@dataclass(kw_only=True)
class RoundOptimizer(Optimizer):
    """Hands out a round of slots, all at once if asked, and goes on when all are answered.

    A round is one point for a local search and a generation for a population. A slot's point is
    made only when it is asked for, so with one worker it sees every earlier result, as in the
    papers. A retracted point is handed out again.
    """

    round_size: int = 0
    issued: int = 0
    first_ticket: int = 0
    waiting: dict[int, Proposal] = field(default_factory=dict)
    retracted: list[int] = field(default_factory=list)

    @abstractmethod
    def plan(self) -> int:
        """Prepare the next round and return its number of slots, at least 1."""

    @abstractmethod
    def propose(self, slot: int) -> tuple[Point, Purpose]:
        """The point for a slot."""

    @abstractmethod
    def accept(self, slot: int, point: Point, value: float) -> None:
        """Take a slot's result. Slots come back in any order."""

    def conclude(self) -> None:
        """Act on a round whose results are all in."""

    @abstractmethod
    def respond_to_change(self) -> None:
        """Act on a change. The round under way has been dropped."""

    def ask(self) -> Proposal | None:
        if self.retracted:
            return self.waiting[self.retracted.pop()]
        slot = self.issued
        if slot == self.round_size:
            if self.waiting:
                return None
            self.first_ticket += slot
            self.round_size = self.plan()
            slot = 0
        self.issued = slot + 1
        ticket = self.first_ticket + slot
        point, purpose = self.propose(slot)
        proposal = self.waiting[ticket] = (ticket, point, purpose)
        return proposal

    def tell(self, ticket: int, point: Point, value: float) -> None:
        del self.waiting[ticket]
        self.accept(ticket - self.first_ticket, point, value)
        if self.issued == self.round_size and not self.waiting:
            self.conclude()

    def retract(self, ticket: int) -> None:
        self.retracted.append(ticket)

    def change(self) -> None:
        self.issued = self.round_size
        self.waiting.clear()
        self.retracted.clear()
        self.respond_to_change()
