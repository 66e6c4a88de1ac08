"""One block of trials at a rival: a climb of its numbers if that is due, and then a test."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import groupby
from statistics import fmean, median

from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.auto.choices.advantages import Comparison
from peaktrack_server.optimizers.auto.choices.follower import Follower
from peaktrack_server.optimizers.base import Observation, Point
from peaktrack_server.optimizers.layout import Combination


class Step(Enum):
    """What follows a reading."""

    STAY = auto()
    LEAVE = auto()
    WIN = auto()
    # The alternative numbers are the better ones, so the rival's search begins again there.
    RESTART = auto()


@dataclass
class Visit:
    combination: Combination
    # Where a test measures, if the rival has no search of its own. Or where a stage began.
    numbers: Point
    # When it began, and when it last had a result.
    began_at: float
    heard_at: float
    # The rival's deficit before.
    deficit: float
    # The largest standard deviation of a reading that was learned or stated.
    noise: float
    is_climbing: bool = False
    stages: int = 0
    # Other numbers to read once before the climb, which begins at the better place.
    alternative: Point | None = None
    # The trials to hand out before the next decision, and the tickets that are out.
    to_ask: int = 1
    tickets: list[int] = field(default_factory=list)
    # In a row.
    failures: int = 0
    # The readings of this stage or test against the level at home. Their `stderr` is that level's.
    readings: list[Comparison] = field(default_factory=list)

    def climb(self, start: Point) -> None:
        self.is_climbing, self.stages, self.alternative = True, self.stages + 1, None
        self.numbers, self.to_ask, self.readings = start, stage_length(len(start)), []

    def take(self, reading: Comparison, follower: Follower | None, drift: float) -> Step:
        """`drift` is how much the level at home may have risen unseen."""
        self.readings.append(reading)
        self.failures = 0
        if self.alternative:
            return self._choose_start(self.alternative)
        if follower and self.is_climbing:
            return self._steer_climb(follower, drift)
        return self._steer_test(follower, drift)

    def take_failure(self, seen: Observation, follower: Follower | None) -> Step:
        """A breach is not risked again, and neither is a failure where nothing has worked yet."""
        self.failures += 1
        has_worked = self.readings or self.stages > 1 or self.deficit < math.inf
        if seen.breaks_limit or not has_worked or self.failures >= tuning.FAILURES:
            return Step.LEAVE
        if self.alternative and self.readings and follower:
            self.climb(self.numbers)
        else:
            self.to_ask += 1
        return Step.STAY

    def gap(self) -> float:
        return self._typical(self.readings)

    def comparisons(self) -> list[Comparison]:
        """One for each context that the test has met."""
        groups = [list(alike) for _, alike in groupby(self.readings, lambda known: known.context)]
        return [
            alike[-1]._replace(gap=self._typical(alike), stderr=self._stderr(alike))
            for alike in groups
        ]

    def _choose_start(self, alternative: Point) -> Step:
        """The rival's top may have moved with that at home, or have stayed."""
        if len(self.readings) == 1:
            self.to_ask = 1
            return Step.STAY
        has_moved = self.readings[-1].gap > self.readings[0].gap
        self.climb(alternative if has_moved else self.numbers)
        return Step.RESTART if has_moved else Step.STAY

    def _steer_climb(self, follower: Follower, drift: float) -> Step:
        if self._leads_by(drift):
            return Step.WIN
        gaps = [reading.gap for reading in self.readings]
        spread = max(max(gaps) - min(gaps), self.noise)
        if len(gaps) > len(self.numbers) + 2 and -max(gaps) > tuning.HOPELESS * spread:
            self.to_ask = 0
        if self.to_ask or self.tickets:
            return Step.STAY
        # By the model, since a drift or a context moves the readings too.
        start = follower.search.outlook(self.numbers)
        gain = start.loss if start else max(gaps) - gaps[0]
        is_rising = gain > max(self.noise / 2, abs(fmean(gaps[len(gaps) // 2 :])) / tuning.HOPE)
        if is_rising and self.stages < tuning.HOPE:
            self.climb(follower.numbers())
        else:
            self.is_climbing, self.to_ask, self.readings = False, 1, []
        return Step.STAY

    def _steer_test(self, follower: Follower | None, drift: float) -> Step:
        if self._leads_by(drift):
            return Step.WIN
        gap, error = self.gap(), tuning.CLEAR * self._stderr(self.readings)
        if gap + error > 0 and len(self.readings) < (tuning.LONGEST_TEST if error else 2):
            self.to_ask = 1
            return Step.STAY
        # If its value has changed, and no context explains that, so may its best numbers.
        has_changed = abs(gap + self.deficit) > 2 * error + self.deficit / tuning.HOPE
        if has_changed and follower and self.numbers and not (self.stages or follower.context):
            self.climb(follower.numbers())
            return Step.STAY
        return Step.LEAVE

    def _leads_by(self, margin: float) -> bool:
        """Clearly, and in more than one reading, since one may be an outlier."""
        ahead = sum(reading.gap > margin for reading in self.readings)
        return ahead > 1 and self.gap() > margin + tuning.CLEAR * self._stderr(self.readings)

    def _typical(self, readings: list[Comparison]) -> float:
        """The mean gap, with outliers drawn in to the median."""
        gaps = [reading.gap for reading in readings]
        middle, reach = median(gaps), tuning.CLEAR * self.noise
        return middle + fmean(min(max(gap - middle, -reach), reach) for gap in gaps)

    def _stderr(self, readings: list[Comparison]) -> float:
        return math.hypot(self.noise / math.sqrt(len(readings)), readings[-1].stderr)


def stage_length(axes: int) -> int:
    return tuning.STAGE * (1 + min(axes, tuning.MOST_AXES))
