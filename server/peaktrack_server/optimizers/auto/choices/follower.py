"""The searches over the numbers: one for each of a few combinations."""

from dataclasses import dataclass, field

import numpy as np

from peaktrack.records import Purpose
from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.auto.choices.level import Level
from peaktrack_server.optimizers.auto.local.search import LocalSearch
from peaktrack_server.optimizers.base import Observation, Point
from peaktrack_server.optimizers.geometry import nearest_turn, walls, wrapped
from peaktrack_server.optimizers.layout import Combination
from peaktrack_server.optimizers.plain_data import Array


@dataclass
class Follower:
    combination: Combination
    search: LocalSearch | Level
    # When it last had a reading, and the best numbers at home when it was last visited.
    read_at: float
    home_numbers: Point
    # The context that the search was last told of, and its model's count of jumps.
    context: Point = ()
    jumps: int = 0
    # The tickets of its search that are out, by those of the search among choices.
    tickets: dict[int, int] = field(default_factory=dict)

    def numbers(self) -> Point:
        estimate = self.search.estimate()
        return estimate.point if estimate else self.search.domain.start

    def level(self) -> tuple[float, float] | None:
        """The last known value of the best numbers and its error, even from before a change."""
        top = self.search.estimate()
        if top and top.value is not None:
            return top.value, top.stderr
        outlook = self.search.outlook(self.numbers())
        return outlook and (outlook.value, top.stderr if top else outlook.noise)

    def noise(self) -> float:
        outlook = self.search.outlook(self.numbers())
        return outlook.noise if outlook else self.search.noise

    def meet(self, context: Point) -> None:
        if context != self.context:
            self.context = context
            self.search.meet(context)

    def resume(self, now: float) -> None:
        """A search that has been idle knows neither the level nor the top as well as it did."""
        if now - self.read_at > tuning.TOUR and not self.tickets and self.level():
            self.search.pass_time(now - self.read_at + 1)
            self.search.change()
            self.read_at = now

    def ask(self, ticket: int, now: float) -> tuple[Point, Purpose] | None:
        self.resume(now)
        if (proposal := self.search.ask()) is None:
            return None
        self.tickets[ticket] = proposal[0]
        return proposal[1:]

    def tell(self, ticket: int | None, seen: Observation, now: float) -> bool:
        """Returns whether the model has met a jump."""
        self.resume(now)
        self.search.tell_observation(self.tickets.pop(ticket or 0, None), seen)
        outlook, before = self.search.outlook(self.numbers()), self.jumps
        self.read_at, self.jumps = now, outlook.jumps if outlook else before
        return self.jumps != before

    def retract(self, ticket: int) -> None:
        if ticket in self.tickets:
            self.search.retract(self.tickets.pop(ticket))

    def way(self, origin: Point, target: Point) -> Array:
        """The short one, where there are angles."""
        periodic, start = self.search.domain.periodic, np.array(origin)
        return np.asarray(nearest_turn(np.array(target), start, periodic) - start)

    def shifted(self, way: Array) -> Point:
        domain = self.search.domain
        point = np.clip(self.numbers() + way, *walls(domain.dimensions, domain.periodic))
        return wrapped(tuple(point.tolist()), domain.periodic)
