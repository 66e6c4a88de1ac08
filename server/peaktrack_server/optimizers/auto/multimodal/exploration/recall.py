"""Remembers where the best point has been, for regimes that come back."""

import math
from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.base import Optimum, Point


@dataclass(slots=True)
class Recall:
    # Oldest first.
    bests: list[Optimum] = field(default_factory=list)
    # Where peaks were expected when this epoch began.
    expected: list[Point] = field(default_factory=list)
    # How often of late the best was where it had once been, and not where any peak was expected.
    hit_rate: float = 0.5

    def add(self, best: Optimum) -> None:
        """Take the best point of the epoch that has ended."""
        radius = tuning.NEAR * math.sqrt(len(best.point))
        surprise = min((math.dist(best.point, top) for top in self.expected), default=0.0)
        distances = [math.dist(best.point, old.point) for old in self.bests]
        is_hit = (
            surprise > radius and min(distances, default=math.inf) < surprise / tuning.SIGNIFICANCE
        )
        self.hit_rate += (is_hit - self.hit_rate) / tuning.SHORT_MEMORY
        others = [old for old, distance in zip(self.bests, distances) if distance > radius]
        self.bests = [*others[1 - tuning.MEMORY :], best]

    def worth_trying(self, expected: list[Point]) -> list[Optimum]:
        """The former bests to measure again in an epoch that begins with peaks expected there."""
        self.expected = expected
        if self.hit_rate < tuning.MIN_RECALL_RATE or not self.bests:
            return []
        radius = tuning.NEAR * math.sqrt(len(self.bests[0].point))
        return [o for o in self.bests if all(math.dist(o.point, top) > radius for top in expected)]
