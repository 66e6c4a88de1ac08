"""Decides when a live system can afford a trial far from its recommendation, and where."""

import math
import random
from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.base import Domain, Optimum, Point
from peaktrack_server.optimizers.geometry import emptiest_spot


@dataclass
class Allowance:
    """Spaces out one kind of far trial: it waits for its part of the share, and longer in vain."""

    backoff: float = 1.0
    saved: float = 0.0

    def allows(self, cost: float) -> bool:
        return self.saved >= cost * self.backoff

    def spend(self, growth: float = 2.0) -> None:
        self.saved, self.backoff = 0.0, min(self.backoff * growth, tuning.MOST_BACKOFF)


@dataclass
class Exploration:
    """The archive, and the account of far trials."""

    # Most recently seen last.
    archive: list[Optimum] = field(default_factory=list)
    # Far trials that may still be made.
    credit: float = 0.0
    samples: Allowance = field(default_factory=Allowance)
    climbs: Allowance = field(default_factory=Allowance)
    revisits: Allowance = field(default_factory=Allowance)
    # Points to measure again, next last.
    to_revisit: list[Optimum] = field(default_factory=list)
    # The best since the last climb, which is where the next one starts.
    best_sample: Optimum | None = None

    def earn(self, share: float, dearest: float) -> None:
        """A trial has passed. Enough can always be saved for the `dearest` visit."""
        self.credit = min(self.credit + share, share * tuning.SAVING + dearest)
        self.samples.saved += tuning.FAR_PART * share
        self.climbs.saved += tuning.FAR_PART * share
        self.revisits.saved += tuning.FAR_PART * share / 2

    def reward(self) -> None:
        """A better peak has been found, so there may be more."""
        self.samples.backoff = self.climbs.backoff = self.revisits.backoff = 1.0
        self.to_revisit = []

    def remember(self, optimum: Optimum) -> None:
        self.archive = [*self.others(optimum.point), optimum][-tuning.ARCHIVE_SIZE :]

    def forget(self, point: Point) -> None:
        self.archive = [known for known in self.archive if known.point != point]

    def others(self, centre: Point) -> list[Optimum]:
        return [known for known in self.archive if not is_same_peak(known.point, centre)]

    def plan_revisits(self, centre: Point) -> None:
        self.to_revisit = self.others(centre)[-tuning.ARCHIVE_SIZE // 2 :]
        self.revisits.spend()

    def sample(self, rng: random.Random, centre: Point) -> Point:
        """An archived optimum, which may have risen, or else somewhere new."""
        self.samples.spend(tuning.SAMPLE_BACKOFF)
        known = [optimum.point for optimum in self.others(centre)]
        if known and rng.random() < 0.5:
            return rng.choice(known)
        return emptiest_spot(rng, len(centre), [centre, *known], tuning.CANDIDATES)[0]

    def note_sample(self, seen: Optimum, centre: Point) -> None:
        known = [centre, *(optimum.point for optimum in self.archive)]
        is_new = not any(is_same_peak(seen.point, point) for point in known)
        if is_new and (self.best_sample is None or seen.value > self.best_sample.value):
            self.best_sample = seen


def is_same_peak(one: Point, other: Point) -> bool:
    return math.dist(one, other) < tuning.PEAK_WIDTH * math.sqrt(len(one))


def travel(origin: Point, target: Point, domain: Domain) -> int:
    """The trials that move limits add to a visit, there and back."""
    ways = zip(origin, target, domain.reach)
    return 2 * max(0, math.ceil(max(abs(to - here) / reach for here, to, reach in ways)) - 1)
