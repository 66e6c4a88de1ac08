"""Several populations that keep off each other's peaks. One round is one generation of all."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import dist
from operator import attrgetter
from typing import Generic, TypeVar

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, Optimum, Point
from peaktrack_server.optimizers.papers.paper import PaperOptimizer

_by_value = attrgetter("value")


@dataclass(kw_only=True, slots=True)
class Member:
    point: Point
    value: float = FAILED
    # If not, its slot in the next generation measures the point itself.
    measured: bool = False
    is_new: bool = True


M = TypeVar("M", bound=Member)


def best_of(members: Sequence[M]) -> M:
    return max(members, key=_by_value)


def peak_radius(populations: int, dimensions: int) -> float:
    """Half the side of a peak's share of the cube, if there are as many peaks as populations."""
    return float(0.5 / populations ** (1 / dimensions))


@dataclass(kw_only=True)
class Populations(PaperOptimizer, Generic[M]):
    """Subclasses declare `populations` again with their own kind of member, so that it loads."""

    populations: list[list[M]] = field(default_factory=list)
    # The optima of the last epoch, shown while the members wait to be measured again.
    former: list[Optimum] = field(default_factory=list)

    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """How many populations, and how many members each."""

    @abstractmethod
    def new_member(self, population: int, index: int) -> M: ...

    @abstractmethod
    def offspring(self, members: list[M], index: int) -> Point: ...

    @abstractmethod
    def select(self, member: M, point: Point, value: float) -> None:
        """Take the value of a member's offspring."""

    def default_detector(self) -> Detector:
        count, size = self.shape()
        return Detector(kind="best", every=count * size)

    def plan(self) -> int:
        count, size = self.shape()
        if not self.populations:
            self.populations = [[] for _ in range(count)]
            for population in range(count):
                self.restart(population)
        elif self.hints:
            self.restart(self.worst_population())
        return count * size

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        population, index = divmod(slot, len(self.populations[0]))
        members = self.populations[population]
        member = members[index]
        if member.measured:
            return self.offspring(members, index), Purpose.REFINE
        return member.point, Purpose.EXPLORE if member.is_new else Purpose.REMEASURE

    def accept(self, slot: int, point: Point, value: float) -> None:
        population, index = divmod(slot, len(self.populations[0]))
        member = self.populations[population][index]
        if member.measured:
            self.select(member, point, value)
        else:
            member.point, member.value, member.measured, member.is_new = point, value, True, False

    def respond_to_change(self) -> None:
        self.former = self._bests(self.epoch - 1) or self.former
        for members in self.populations:
            for member in members:
                member.value, member.measured = FAILED, False

    def optima(self) -> list[Optimum]:
        return self._bests(self.epoch) or self.former

    def restart(self, population: int) -> None:
        members = [self.new_member(population, index) for index in range(self.shape()[1])]
        if self.hints:
            members[0].point = self.start_point()
        self.populations[population] = members

    def worst_population(self) -> int:
        values = [best_of(members).value for members in self.populations]
        return values.index(min(values))

    def exclude(self, radius: float) -> None:
        """Of two populations whose bests are within the radius, restart the worse."""
        bests = [best_of(members) for members in self.populations]
        losers = {
            one if bests[one].value < bests[other].value else other
            for one, other in combinations(range(len(bests)), 2)
            if dist(bests[one].point, bests[other].point) < radius
        }
        for population in sorted(losers):
            self.restart(population)

    def _bests(self, epoch: int) -> list[Optimum]:
        bests = map(best_of, self.populations)
        return [Optimum(best.point, best.value, epoch) for best in bests if best.value > FAILED]
