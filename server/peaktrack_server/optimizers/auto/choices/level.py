"""Stands in for the local search in a study that has choices and no numbers."""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from peaktrack.records import Purpose
from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.auto.local.tuning import JUMP_TEST
from peaktrack_server.optimizers.base import (
    FAILED,
    Estimate,
    Observation,
    Optimizer,
    Optimum,
    Outlook,
    Point,
    Proposal,
)
from peaktrack_server.optimizers.models.change_test import Cusum, Finding
from peaktrack_server.optimizers.models.process.window import SIZE

# The median size of a difference between two normal readings, in their standard deviations.
_MEDIAN_DIFFERENCE = 0.954
# In squared ranges of a context: a slope counts once the context has moved by about a tenth.
_RIDGE = 0.01


@dataclass(kw_only=True)
class Level(Optimizer):
    """The level is the median of the readings nearest in time and context, less a linear trend.

    The trend and the noise come from successive differences, which a drift hardly enters.
    """

    name = "auto"

    values: list[float] = field(default_factory=list)
    contexts: list[Point] = field(default_factory=list)
    context: Point = ()
    # The readings since the last change. Older ones still show the trend and the noise.
    fresh: int = 0
    test: Cusum = field(default_factory=Cusum)
    jumps: int = 0

    def ask(self) -> Proposal:
        return 0, (), Purpose.REFINE

    def tell_observation(self, ticket: int | None, observation: Observation) -> None:
        if observation.value > FAILED and not observation.breaks_limit:
            self._test_for_jump(observation.value)
            self.values = [*self.values, observation.value][-SIZE:]
            self.contexts = [*self.contexts, observation.context or self.context][-SIZE:]
            self.fresh += 1

    def tell(self, ticket: int, point: Point, value: float) -> None:
        self.tell_observation(ticket, Observation(point, point, value))

    def retract(self, ticket: int) -> None:
        """It waits for nothing."""

    def change(self) -> None:
        self.fresh = 0

    def meet(self, context: Point) -> None:
        self.context = context

    def withdraw(self, observation: Observation) -> bool:
        if observation.value in self.values:
            row = self.values.index(observation.value)
            self.fresh -= len(self.values) - row <= self.fresh
            del self.values[row], self.contexts[row]
        return True

    def optima(self) -> list[Optimum]:
        return [Optimum((), self._fit()[0], self.epoch)] if self.fresh and self.values else []

    def estimate(self) -> Estimate | None:
        if not self.values:
            return None
        level, stderr, _ = self._fit()
        return Estimate((), level if self.fresh else None, stderr)

    def outlook(self, point: Point) -> Outlook | None:
        if not self.values:
            return None
        level, _, noise = self._fit()
        return Outlook(level, noise, 0.0, self.jumps)

    def _test_for_jump(self, value: float) -> None:
        if self.fresh < tuning.LONGEST_TEST:
            self.test = Cusum()
            return
        level, stderr, noise = self._fit()
        gap, deviation = value - level, math.hypot(stderr, noise)
        score = gap / deviation if deviation else gap and math.copysign(math.inf, gap)
        if self.test.add(score, JUMP_TEST) is Finding.CHANGED:
            self.fresh, self.jumps = 1, self.jumps + 1

    def _fit(self) -> tuple[float, float, float]:
        """The level, its standard error, and the noise."""
        values, rows = np.array(self.values), slice(-self.fresh, None)
        distances, bias = np.arange(len(values))[::-1] / SIZE, 0.0
        if self.context:
            offsets = np.array([known or self.context for known in self.contexts]) - self.context
            steps, lengths = np.diff(offsets, axis=0), np.linalg.norm(offsets, axis=1)
            normal = steps.T @ steps + _RIDGE * np.eye(len(self.context))
            values = values - offsets @ np.linalg.solve(normal, steps.T @ np.diff(values))
            distances = distances + lengths
            # What the trend leaves out grows with the way to the nearest reading.
            bias = float(np.ptp(self.values) * lengths[rows].min() + np.std(values[rows]))
        noise = median(abs(np.diff(values)).tolist() or [0.0]) / _MEDIAN_DIFFERENCE
        nearest = values[rows][distances[rows].argsort()[: tuning.LONGEST_TEST]].tolist()
        error = noise * math.sqrt(math.pi / 2 / len(nearest))
        return median(nearest), math.hypot(error, max(0.0, bias - noise)), noise
