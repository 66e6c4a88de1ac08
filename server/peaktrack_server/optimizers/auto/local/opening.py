"""The first trials on a live system: how far must the knobs turn to show?"""

import math
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.base import FAILED, Domain, Point
from peaktrack_server.optimizers.geometry import clip

_FIRST_PROBE, _WIDEST_PROBE = tuning.USUAL_PROBE / 2, tuning.PEAK_WIDTH * 2


class Guess(NamedTuple):
    """A first idea of a peak: its top is `distance` away, and higher than `level` by `gain`."""

    level: float
    gain: float
    distance: float


@dataclass
class Opening:
    """Repeats the centre, then probes in opposite pairs, further each time until they answer."""

    centre: Point
    length: float = _FIRST_PROBE
    # The repeats, then the pairs.
    readings: list[tuple[Point, float]] = field(default_factory=list)
    unsent: list[Point] = field(default_factory=list)
    owed: int = 0
    failed_rounds: int = 0
    # As the study last gave it. The repeats are there for the study to learn it from.
    noise: float = 0.0

    def ask(self, rng: np.random.Generator, domain: Domain) -> Point | None:
        if not self.owed:
            self.unsent = self._pair(rng, domain) if self.readings else self._repeats(rng, domain)
            self.owed = len(self.unsent)
        return self.unsent.pop() if self.unsent else None

    def tell(self, point: Point, value: float, noise: float) -> Guess | None:
        """Take the result of an ask. Returns a guess once there is one."""
        if self.owed == len(self.unsent):  # It was asked before this opening began.
            return None
        self.readings.append((point, value))
        self.owed, self.noise = self.owed - 1, noise
        if self.owed:
            return None
        level = self.level()
        if level is None or len(self._good_repeats()) < 2:
            self.readings, self.failed_rounds = [], self.failed_rounds + 1
            return None
        if len(self.readings) == tuning.REPEATS:
            self.failed_rounds = 0
            return None
        return self._judge_pair(level, noise)

    def observe(self, point: Point, value: float, noise: float) -> None:
        """A reading at the centre, such as the study's first trial, spares one of the repeats."""
        is_repeat = value > FAILED and math.dist(point, self.centre) < tuning.NEGLIGIBLE
        if not is_repeat or len(self.readings) >= tuning.REPEATS:
            return
        if not self.owed:
            self.unsent, self.owed = [self.centre] * tuning.REPEATS, tuning.REPEATS
        if self.unsent:
            self.tell(self.unsent.pop(), value, noise)

    def retract(self, point: Point) -> None:
        if self.owed > len(self.unsent):
            self.unsent.append(point)

    def level(self) -> float | None:
        repeats = self._good_repeats()
        return median_low(repeats) if repeats else None

    def _good_repeats(self) -> list[float]:
        return [value for _, value in self.readings[: tuning.REPEATS] if value > FAILED]

    def _repeats(self, rng: np.random.Generator, domain: Domain) -> list[Point]:
        if self.failed_rounds > 1:
            # The centre itself fails: look for solid ground, further off each time.
            radius = min(_FIRST_PROBE * self.failed_rounds, 1.0)
            self.centre = clip(rng.normal(domain.start, radius).tolist())
        return [self.centre] * tuning.REPEATS

    def _pair(self, rng: np.random.Generator, domain: Domain) -> list[Point]:
        size, centre = domain.dimensions, np.array(self.centre)
        lengths = np.minimum(self.length / self._widening(), np.array(domain.reach) / 2)
        step = np.maximum(lengths * rng.uniform(0.9, 1.0), domain.grain) * rng.choice([-1, 1], size)
        return [clip((centre + step).tolist()), clip((centre - step).tolist())]

    def _widening(self) -> float:
        """A step's length grows with the axes, but more slowly than the cube's diagonal."""
        return math.pow(len(self.centre), 0.25)

    def _judge_pair(self, level: float, noise: float) -> Guess | None:
        (ahead, first), (behind, second) = self.readings[-2:]
        size, half = len(self.centre), max(math.dist(ahead, behind) / 2, self.length / 10)
        if min(first, second) == FAILED:
            self.failed_rounds += 1
            if self.failed_rounds <= tuning.REPEATS:
                del self.readings[-2:]
                self.length /= 2
                return None
            # At the edge of what fails, one side has to do.
            first = max(first, second) if max(first, second) > FAILED else level
            second = 2 * level - first
        rise, cost = abs(first / 2 - second / 2), abs(level - first / 2 - second / 2)
        if max(rise, cost) <= tuning.NOTABLE * noise and self.length < _WIDEST_PROBE:
            self.length = min(2 * self.length, _WIDEST_PROBE)
            return None
        # On a flank there is no curvature to see, so the distance to the top is assumed.
        distance = tuning.USUAL_PROBE * self._widening()
        ratio = distance / half
        gain = max(max(cost, noise) * ratio * ratio, rise * ratio * math.sqrt(size) / 2)
        if not 0 < gain < math.inf:  # All is flat so far: listen again.
            self.readings, self.failed_rounds = [], 0
            return None
        return Guess(level, gain, distance)
