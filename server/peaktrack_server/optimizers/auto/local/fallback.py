"""The last defence, which needs no model: go back to a setting that gave more, and measure it."""

from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise
from operator import add
from statistics import median, median_low

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.base import Point


class Outcome(Enum):
    """What the check of the known setting has shown."""

    # It still gives more, so the search had strayed.
    BETTER = auto()
    # It is as low as the rest, and far below what it gave: the peak has gone, or the sensor has.
    COLLAPSED = auto()
    # The whole plant gives a little less now.
    NO_BETTER = auto()


@dataclass
class Fallback:
    """Scatter, the typical difference between successive readings, stands in for the noise."""

    # A setting, and the level and the scatter that the readings had around it.
    point: Point | None = None
    level: float = 0.0
    scatter: float = 0.0
    # The latest values, and the centres at which they were told.
    values: list[float] = field(default_factory=list)
    centres: list[Point] = field(default_factory=list)
    low_trials: int = 0
    # While the setting is measured again: the trials still to hand out, and the values so far.
    to_ask: int = 0
    check: list[float] | None = None

    def watch(self, centre: Point, value: float) -> None:
        self.values = [*self.values, value][-tuning.RECENT :]
        self.centres = [*self.centres, centre][-tuning.RECENT :]
        level, scatter = median_low(self.values), self._scatter()
        if self.point is None or level >= self.level:
            self.level, self.scatter = level, scatter
        if level >= self.level - self.scatter:
            self.point, self.low_trials = self.centres[len(self.centres) // 2], 0
        elif level < self.level - tuning.LOST * min(self.scatter or scatter, scatter):
            self.low_trials += 1

    def displace(self, shift: Point, rise: float) -> None:
        """The context has moved the top and the level. A check that is under way stays put."""
        if self.point and self.check is None:
            self.point, *self.centres = (
                tuple(map(add, x, shift)) for x in (self.point, *self.centres)
            )
        self.level, self.values = self.level + rise, [value + rise for value in self.values]
        self.check = self.check and [value + rise for value in self.check]

    def ask(self, lag: int) -> Point | None:
        """The model first gets a sweep to recover by itself. `lag` readings will be passed over."""
        if self.point and self.low_trials > tuning.PATIENCE + 2 * len(self.point):
            self.to_ask, self.check, self.low_trials = lag + 2, [], 0
        if not self.to_ask:
            return None
        self.to_ask -= 1
        return self.point

    def judge(self, value: float, lag: int) -> Outcome | None:
        """Take a reading of the check. Two must agree, since one may be an outlier."""
        assert self.check is not None
        self.check.append(value)
        if len(self.check) < lag + 2:
            return None
        level, scatter = median(self.values), self._scatter()
        if min(self.check[lag:]) > level + tuning.NOTABLE * scatter:
            return Outcome.BETTER
        is_alike = max(self.check[lag:]) >= level - tuning.NOTABLE * scatter
        has_collapsed = is_alike and level < self.level - tuning.COLLAPSE * scatter
        return Outcome.COLLAPSED if has_collapsed else Outcome.NO_BETTER

    def _scatter(self) -> float:
        gaps = [abs(after - before) for before, after in pairwise(self.values)]
        return median(gaps) if gaps else 0.0
