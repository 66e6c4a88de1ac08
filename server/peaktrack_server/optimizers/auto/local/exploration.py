"""Decides when a live system can afford a trial far from its recommendation, and where."""

import math
import random
from dataclasses import dataclass, field

from peaktrack_server.optimizers.base import Domain, Optimum, Point
from peaktrack_server.optimizers.geometry import emptiest_spot

_ARCHIVE_SIZE, _MOST_RECALLS = 20, 8
# Optima nearer than this on a typical axis are the same one.
_SAME_PEAK = 0.05
# Unspent share is kept for so many trials.
_SAVING_TRIALS = 1000
# The parts of the share for single trials and for climbs. The rest is kept for after changes.
_GLANCE_PART, _CLIMB_PART, _RECALL_PART = 0.4, 0.4, 0.2
# Looking in vain makes it look less often: the factor each time, and the largest in all.
_GLANCE_BACKOFF, _MOST_GLANCE_BACKOFF = 1.05, 4.0
_CLIMB_BACKOFF, _MOST_CLIMB_BACKOFF = 2.0, 8.0
_RECALL_BACKOFF, _MOST_RECALL_BACKOFF = 1.5, 8.0
_CANDIDATES = 3


@dataclass
class Allowance:
    """Spaces out one kind of far trial: it waits for its part of the share, and longer in vain."""

    growth: float
    most: float
    backoff: float = 1.0
    saved: float = 0.0

    def allows(self, cost: float) -> bool:
        return self.saved >= cost * self.backoff

    def spend(self) -> None:
        self.saved, self.backoff = 0.0, min(self.backoff * self.growth, self.most)


@dataclass
class Exploration:
    """The archive, and the account of far trials."""

    # Most recently seen last.
    archive: list[Optimum] = field(default_factory=list)
    # Far trials that may still be made.
    credit: float = 0.0
    glances: Allowance = field(
        default_factory=lambda: Allowance(_GLANCE_BACKOFF, _MOST_GLANCE_BACKOFF)
    )
    climbs: Allowance = field(
        default_factory=lambda: Allowance(_CLIMB_BACKOFF, _MOST_CLIMB_BACKOFF)
    )
    recalls: Allowance = field(
        default_factory=lambda: Allowance(_RECALL_BACKOFF, _MOST_RECALL_BACKOFF)
    )
    # Points to measure again, next last.
    to_recall: list[Optimum] = field(default_factory=list)
    # The best glance since the last climb, which is where the next one starts.
    lead: Optimum | None = None

    def earn(self, share: float, dearest: float) -> None:
        """A trial has passed. Enough can always be saved for the `dearest` outing."""
        self.credit = min(self.credit + share, share * _SAVING_TRIALS + dearest)
        self.glances.saved += _GLANCE_PART * share
        self.climbs.saved += _CLIMB_PART * share
        self.recalls.saved += _RECALL_PART * share

    def reward(self) -> None:
        """A better peak has been found, so there may be more."""
        self.glances.backoff = self.climbs.backoff = self.recalls.backoff = 1.0

    def remember(self, optimum: Optimum) -> None:
        others = [known for known in self.archive if not is_same_peak(known.point, optimum.point)]
        self.archive = [*others, optimum][-_ARCHIVE_SIZE:]

    def others(self, centre: Point) -> list[Optimum]:
        return [known for known in self.archive if not is_same_peak(known.point, centre)]

    def plan_recalls(self, centre: Point) -> None:
        self.to_recall = self.others(centre)[-_MOST_RECALLS:]
        self.recalls.spend()

    def glance_point(self, rng: random.Random, centre: Point) -> Point:
        """An archived optimum, which may have risen, or else somewhere new."""
        known = [optimum.point for optimum in self.others(centre)]
        if known and rng.random() < 0.5:
            return rng.choice(known)
        return emptiest_spot(rng, len(centre), [centre, *known], _CANDIDATES)[0]

    def note_glance(self, seen: Optimum, centre: Point) -> None:
        known = [centre, *(optimum.point for optimum in self.archive)]
        is_new = not any(is_same_peak(seen.point, point) for point in known)
        if is_new and (self.lead is None or seen.value > self.lead.value):
            self.lead = seen


def is_same_peak(one: Point, other: Point) -> bool:
    return math.dist(one, other) < _SAME_PEAK * math.sqrt(len(one))


def travel(origin: Point, target: Point, domain: Domain) -> int:
    """The trials that move limits add to a visit, there and back."""
    ways = zip(origin, target, domain.reach)
    return 2 * max(0, math.ceil(max(abs(to - here) / reach for here, to, reach in ways)) - 1)
