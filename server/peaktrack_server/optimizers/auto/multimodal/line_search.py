"""Finds the top along one line, from the slope at its start and a few values."""

from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from peaktrack_server.optimizers.base import FAILED

# It stops when the next trial promises less than this share of what it has gained.
_WORTHWHILE = 0.02
_MOST_FITS, _MOST_SETBACKS = 6, 3
# A stretch whose slope is above this share of the one before shows no top yet.
_STRAIGHT = 0.9
# On a smooth peak the gain is at least half of what the first slope promised.
_LEAST_YIELD = 0.2


class Top(NamedTuple):
    """A tent or a parabola through three neighbouring values."""

    at: float
    height: float
    steepness: float
    power: int

    def predict(self, distance: float) -> float:
        return self.height - self.steepness * abs(distance - self.at) ** self.power


@dataclass(slots=True)
class LineSearch:
    """Values are gains over the start. Of two shapes it uses the one that last predicted better."""

    slope: float
    # The next distance to try, or None when the search is over.
    next: float | None
    longest: float
    is_pointed: bool
    distances: list[float]
    gains: list[float]
    fits: int = 0

    @classmethod
    def begin(cls, slope: float, guess: float, longest: float, is_pointed: bool) -> "LineSearch":
        return cls(slope, min(guess, longest), longest, is_pointed, [0.0], [0.0])

    def take(self, gain: float) -> None:
        distance = self.next
        assert distance is not None
        if gain == FAILED:
            gain = -self.slope * distance
        elif tops := self._tops():
            tent, parabola = (abs(top.predict(distance) - gain) for top in tops)
            self.is_pointed = tent <= parabola
        index = bisect(self.distances, distance)
        self.distances.insert(index, distance)
        self.gains.insert(index, gain)
        self.next = self._choose()
        if self.next in self.distances:
            self.next = None

    def best(self) -> tuple[float, float]:
        """The best distance and its gain."""
        gain = max(self.gains)
        return self.distances[self.gains.index(gain)], gain

    def is_ragged(self) -> bool:
        """Whether the values cannot have come from one smooth peak."""
        distance, gain = self.best()
        rises = [later > earlier for earlier, later in pairwise(self.gains)]
        has_dip = any(later and not earlier for earlier, later in pairwise(rises))
        return has_dip or gain < _LEAST_YIELD * self.slope * distance

    def _choose(self) -> float | None:
        (distance, gain), tops = self.best(), self._tops()
        if not tops:
            if distance < self.distances[-1]:
                return None
            return min(self.longest, distance * (2 if len(self.gains) == 2 else 3))
        top = tops[not self.is_pointed]
        if self.fits >= (_MOST_FITS if gain else _MOST_SETBACKS):
            return None
        if top.height - gain <= _WORTHWHILE * gain:
            return None
        self.fits += 1
        if not gain and self.fits > 1:  # The peak is narrower than either shape can tell.
            return min(top.at, self.distances[1] / 4)
        return min(top.at, 3 * self.distances[-1], self.longest)

    def _tops(self) -> tuple[Top, Top] | None:
        """Both shapes through the values round the best, if those bend downwards."""
        if len(self.gains) < 2:
            return None
        index = min(self.gains.index(max(self.gains)), len(self.gains) - 2)
        left, middle, right = (self.distances[max(0, index + side)] for side in (-1, 0, 1))
        height = self.gains[index]
        before = (height - self.gains[index - 1]) / (middle - left) if index else self.slope
        after = (self.gains[index + 1] - height) / (right - middle)
        if before <= 0 or after > _STRAIGHT * before:
            return None
        bend = (before - after) / (right - left)
        at = (left + middle) / 2 + before / (2 * bend)
        parabola = Top(at, height + bend * (at - middle) ** 2, bend, 2)
        if -after <= before:
            at, steepness = middle + (right - middle) * (1 + after / before) / 2, before
        elif index:
            at, steepness = middle - (middle - left) * (1 + before / after) / 2, -after
        else:
            return parabola, parabola
        return Top(at, height + steepness * abs(at - middle), steepness, 1), parabola
