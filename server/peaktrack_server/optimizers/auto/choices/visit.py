"""One block of trials at a rival: a climb of its numbers if that is due, and then a test."""

import math
from dataclasses import dataclass, field
from itertools import groupby
from statistics import fmean, median

from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.auto.choices.advantages import Comparison
from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.layout import Combination


@dataclass
class Visit:
    combination: Combination
    # Where a test measures, if the rival has no search of its own. Or where a stage began.
    numbers: Point
    # When it last had a result.
    heard_at: float
    is_climbing: bool = False
    has_climbed: bool = False
    # Other numbers to read once before the climb, which begins at the better place.
    alternative: Point | None = None
    # The trials to hand out before the next decision, and those that are out.
    to_ask: int = 1
    owed: int = 0
    # In a row.
    failures: int = 0
    # The readings of this stage or test against the level at home. Their `stderr` is that level's.
    readings: list[Comparison] = field(default_factory=list)
    # The largest standard deviation of a reading that was stated or learned meanwhile.
    noise: float = 0.0

    def climb(self, start: Point, trials: int) -> None:
        self.is_climbing = self.has_climbed = True
        self.numbers, self.to_ask, self.readings = start, trials, []

    def test(self) -> None:
        self.is_climbing, self.to_ask, self.readings = False, 1, []

    def gap(self) -> float:
        return _typical([reading.gap for reading in self.readings], self.noise)

    def stderr(self) -> float:
        return _stderr(self.readings, self.noise)

    def is_hopeless(self) -> bool:
        gaps = [reading.gap for reading in self.readings]
        return -max(gaps) > tuning.HOPELESS * max(max(gaps) - min(gaps), self.noise)

    def leads_by(self, margin: float) -> bool:
        """Clearly, and in more than one reading, since one may be an outlier."""
        ahead = sum(reading.gap > margin for reading in self.readings)
        return ahead > 1 and self.gap() > margin + tuning.CLEAR * self.stderr()

    def comparisons(self) -> list[Comparison]:
        """One for each context that the test has met."""
        found = []
        for _, group in groupby(self.readings, key=lambda reading: reading.context):
            alike = list(group)
            gap = _typical([reading.gap for reading in alike], self.noise)
            found.append(alike[-1]._replace(gap=gap, stderr=_stderr(alike, self.noise)))
        return found


def _typical(gaps: list[float], noise: float) -> float:
    """The mean, with outliers drawn in to the median."""
    middle, reach = median(gaps), tuning.CLEAR * noise
    return middle + fmean(min(max(gap - middle, -reach), reach) for gap in gaps)


def _stderr(readings: list[Comparison], noise: float) -> float:
    return math.hypot(noise / math.sqrt(len(readings)), readings[-1].stderr)
