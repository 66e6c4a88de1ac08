"""The archive of optima, and the account from which a live system pays for far trials."""

import math
from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.base import Domain, Optimum, Point


@dataclass
class Exploration:
    # Most recently seen last.
    archive: list[Optimum] = field(default_factory=list)
    # Far trials that may still be made; and the part of that which has been saved for a search.
    credit: float = 0.0
    saved: float = 0.0
    # The factor by which searches in vain have lengthened the wait for the next.
    backoff: float = 1.0
    # Points to measure again, next last.
    to_revisit: list[Optimum] = field(default_factory=list)

    def earn(self, domain: Domain) -> None:
        """A trial has passed. Enough can always be saved for the longest way."""
        share, dearest = domain.explore, 2 / min(domain.reach)
        self.credit = min(self.credit + share, share * tuning.SAVING + dearest)
        self.saved += tuning.SEARCHING_PART * share

    def pay(self, cost: float) -> bool:
        if self.credit < cost:
            return False
        self.credit -= cost
        return True

    def may_search(self, cost: float) -> bool:
        return self.saved >= cost * self.backoff and self.credit >= cost

    def searched(self) -> None:
        self.saved, self.backoff = 0.0, min(self.backoff * tuning.BACKOFF, tuning.MOST_BACKOFF)

    def reward(self) -> None:
        """A better peak has been found, so there may be more."""
        self.backoff, self.to_revisit = 1.0, []

    def remember(self, optimum: Optimum, domain: Domain) -> None:
        self.archive = [*self.others(optimum.point, domain), optimum][-tuning.ARCHIVE_SIZE :]

    def others(self, centre: Point, domain: Domain) -> list[Optimum]:
        return [known for known in self.archive if not is_same_peak(known.point, centre, domain)]

    def plan_revisits(self, centre: Point, domain: Domain) -> None:
        self.to_revisit = self.others(centre, domain)[-tuning.ARCHIVE_SIZE // 2 :]
        self.backoff = 1.0


def is_same_peak(one: Point, other: Point, domain: Domain) -> bool:
    is_near = math.hypot(*_ways(one, other, domain)) < tuning.PEAK_WIDTH * math.sqrt(len(one))
    return is_near and domain.combination(one) == domain.combination(other)


def travel(origin: Point, target: Point, domain: Domain) -> int:
    """The trials that move limits add to a visit, there and back."""
    steps = max(way / reach for way, reach in zip(_ways(origin, target, domain), domain.reach))
    return 2 * max(0, math.ceil(steps) - 1)


def _ways(one: Point, other: Point, domain: Domain) -> list[float]:
    ways = (abs(x - y) for x, y in zip(one, other))
    return [min(way, 1 - way) if axis in domain.periodic else way for axis, way in enumerate(ways)]
