"""The base of local searches that try one point at a time."""

import random
from abc import ABC, abstractmethod
from dataclasses import dataclass

from peaktrack_server.optimizers.base import FAILED, Optimum, Point


@dataclass(kw_only=True)
class Climber(ABC):
    """Climbs from `point`. Unless its value is given, it measures that point first."""

    point: Point
    value: float = FAILED
    measured: bool = False
    # Set by a result that ends a sweep, the unit in which the papers count progress.
    swept: bool = False

    def ask(self, rng: random.Random) -> Point:
        return self.neighbour(rng) if self.measured else self.point

    def tell(self, point: Point, value: float) -> None:
        if self.measured:
            self.swept = self.judge(point, value)
        else:
            self.point, self.value, self.measured = point, value, True

    def optimum(self, epoch: int) -> Optimum:
        return Optimum(self.point, self.value, epoch)

    @abstractmethod
    def neighbour(self, rng: random.Random) -> Point:
        """The next point to try."""

    @abstractmethod
    def judge(self, point: Point, value: float) -> bool:
        """Take the neighbour's value, and return whether that ended a sweep."""
