"""Line search by interpolation, for pointed tops as well as round ones.

A parabola and a symmetric tent are fitted to the best value and its two neighbours; at the start,
the derivative stands in for one. The next trial is the top of whichever predicted the last value
better. The parabola and Armijo's condition are those of Nocedal and Wright, "Numerical
Optimization", chapter 3.
"""

from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.base import FAILED


class LineModel(NamedTuple):
    """gain(t) = height - slope |t - at|^power: a tent or a parabola."""

    at: float
    height: float
    slope: float
    power: int

    def predict(self, distance: float) -> float:
        return self.height - self.slope * abs(distance - self.at) ** self.power


@dataclass(slots=True)
class LineSearch:
    """Values are gains over the start, where the derivative along the line is `slope`."""

    slope: float
    # The next distance to try, or None when the search is over.
    next: float | None
    longest: float
    is_pointed: bool
    distances: list[float]
    gains: list[float]
    fits: int = 0
    noise: float = 0.0

    @classmethod
    def begin(
        cls, slope: float, guess: float, longest: float, is_pointed: bool, noise: float = 0.0
    ) -> "LineSearch":
        return cls(slope, min(guess, longest), longest, is_pointed, [0.0], [0.0], noise=noise)

    def take(self, gain: float) -> None:
        distance = self.next
        assert distance is not None
        if gain == FAILED:
            gain = -self.slope * distance
        elif tops := self._models():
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

    def is_rough(self) -> bool:
        """Whether the values cannot have come from one smooth peak."""
        distance, gain = self.best()
        blur = tuning.SIGNIFICANCE * self.noise
        steps = [later - earlier for earlier, later in pairwise(self.gains)]
        rises = [step > 0 for step in steps if abs(step) >= blur]
        has_dip = any(later and not earlier for earlier, later in pairwise(rises))
        return has_dip or gain < tuning.SUFFICIENT_GAIN * self.slope * distance

    def _choose(self) -> float | None:
        (distance, gain), tops = self.best(), self._models()
        if not tops:
            if distance < self.distances[-1]:
                return None
            return min(self.longest, distance * (2 if len(self.gains) == 2 else tuning.EXPANSION))
        top = tops[not self.is_pointed]
        if self.fits >= (tuning.MAX_FITS if gain else tuning.MAX_BACKTRACKS):
            return None
        if top.height - gain <= tuning.LINE_TOLERANCE * gain + self.noise:
            return None
        self.fits += 1
        if not gain and self.fits > 1:  # The peak is narrower than either model can tell.
            return min(top.at, self.distances[1] / tuning.EXPANSION)
        return min(top.at, tuning.EXPANSION * self.distances[-1], self.longest)

    def _models(self) -> tuple[LineModel, LineModel] | None:
        """The tent and the parabola through the values round the best, if those bend downwards."""
        if len(self.gains) < 2:
            return None
        index = min(self.gains.index(max(self.gains)), len(self.gains) - 2)
        left, middle, right = (self.distances[max(0, index + side)] for side in (-1, 0, 1))
        height = self.gains[index]
        before = (height - self.gains[index - 1]) / (middle - left) if index else self.slope
        after = (self.gains[index + 1] - height) / (right - middle)
        if before <= 0 or after > tuning.STRAIGHT * before:
            return None
        bend = (before - after) / (right - left)
        at = (left + middle) / 2 + before / (2 * bend)
        parabola = LineModel(at, height + bend * (at - middle) ** 2, bend, 2)
        if -after <= before:
            at, slope = middle + (right - middle) * (1 + after / before) / 2, before
        elif index:
            at, slope = middle - (middle - left) * (1 + before / after) / 2, -after
        else:
            return parabola, parabola
        return LineModel(at, height + slope * abs(at - middle), slope, 1), parabola
