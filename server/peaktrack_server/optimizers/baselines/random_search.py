"""Uniform random search: the floor that every other optimizer must beat."""

from dataclasses import dataclass

from peaktrack.records import Purpose
from peaktrack_server.optimizers.base import FAILED, Optimizer, Optimum, Point, Proposal


@dataclass(kw_only=True)
class RandomSearch(Optimizer):
    name = "random"

    best: Optimum | None = None
    tickets: int = 0

    def ask(self) -> Proposal:
        self.tickets += 1
        return self.tickets, self.start_point(), Purpose.EXPLORE

    def tell(self, ticket: int, point: Point, value: float) -> None:
        best = self.best
        if value > (best.value if best and best.epoch == self.epoch else FAILED):
            self.best = Optimum(point, value, self.epoch)

    def retract(self, ticket: int) -> None:
        """No point matters more than another."""

    def change(self) -> None:
        """The best point's epoch already shows that it is out of date."""

    def optima(self) -> list[Optimum]:
        return [self.best] if self.best else []
