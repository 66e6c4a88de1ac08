"""ALSPT's local search (Algorithm 1): random neighbours in a shrinking hypercube."""

import random
from dataclasses import dataclass

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.geometry import clip
from peaktrack_server.optimizers.papers.parts.climber import Climber


@dataclass(kw_only=True)
class CubeSearch(Climber):
    step_length: float
    neighbours: int
    misses: int = 0

    def neighbour(self, rng: random.Random) -> Point:
        side, draw = 2 * self.step_length, rng.random
        return clip([x + side * (draw() - 0.5) for x in self.point])

    def judge(self, point: Point, value: float) -> bool:
        if value > self.value:
            self.point, self.value = point, value
        else:
            self.misses += 1
            if self.misses < self.neighbours:
                return False
            self.step_length /= 2  # Algorithm 7, line 13
        self.misses = 0
        return True
