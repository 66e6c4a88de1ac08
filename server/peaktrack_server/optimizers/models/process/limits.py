"""Predicts where a plant keeps its limits.

Each limited outcome has a Gaussian process over its excess, which is negative within the limit. Its
prior mean is 0, so an unknown place is as likely to be over the limit as not. A point is allowed if

    mean + margin * (deviation + steepening * rise) <= 0        for every limit,

where the rise is that of the mean from the nearest reading. Without the last term this is the rule
of Sui et al., "Safe Exploration for Optimization with Gaussian Processes". No process foresees a
cliff, so the nearest reading must also have kept the limits, and must not be far away.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from peaktrack.spec import Constraint
from peaktrack_server.optimizers.base import HalfSpace, Observation, Point
from peaktrack_server.optimizers.models.change_test import Cusum, Finding, Thresholds
from peaktrack_server.optimizers.models.process.cliffs import Cliffs
from peaktrack_server.optimizers.models.process.outcome import OutcomeModel, prior
from peaktrack_server.optimizers.models.process.posterior import Posterior
from peaktrack_server.optimizers.models.process.window import SIZE, Window
from peaktrack_server.optimizers.models.robust_mean import WARM_UP
from peaktrack_server.optimizers.plain_data import Array

# Sides of the cube: the furthest that a trial goes beyond a reading that kept the limits.
_REACH = 0.1
# Per deviation of margin: an outcome may rise by this share more than predicted, beyond the nearest
# reading. So a limit is approached in ever shorter steps, in case the outcome steepens there.
_STEEPENING = 0.4
# Three readings far from their prediction, all on one side, show that an outcome has jumped.
_JUMP = Thresholds(clip=6.0, slack=3.0, suspicion=0.0, alarm=7.0)
# Places that are tried on a line.
_PLACES = 32


class _Reading(Enum):
    USUAL = auto()
    UNFORESEEN = auto()
    JUMP = auto()


@dataclass
class Limits:
    # A column for each excess, and one that is 1 for a breach that was not foreseen.
    window: Window
    outcomes: list[OutcomeModel]
    # Counted in readings.
    now: float = 0.0
    cliffs: Cliffs = field(default_factory=Cliffs)

    @classmethod
    def unknown(cls, dimensions: int, bounds: Sequence[Constraint]) -> "Limits":
        outcomes = [OutcomeModel.unknown(dimensions, bound) for bound in bounds]
        return cls(Window.empty(dimensions, len(bounds) + 1), outcomes)

    @property
    def has_readings(self) -> bool:
        return len(self.window.times) > 0

    def learn(self, seen: Observation) -> None:
        if all(map(math.isnan, seen.excesses)):
            return
        point, window = np.array(seen.point), self.window
        judged = [self._judge(column, point, excess) for column, excess in enumerate(seen.excesses)]
        if _Reading.JUMP in judged:
            self.cliffs = Cliffs()
        elif _Reading.UNFORESEEN in judged:
            self.cliffs.add(point, window.points[self._kept], self.now)
        is_unforeseen = _Reading.UNFORESEEN in judged
        window.add(seen.point, self.now, (*seen.excesses, is_unforeseen), newest=SIZE // 2)
        window.keep(np.asarray(~np.isnan(window.readings[:, :-1]).all(axis=1)))
        self.now += 1
        self.cliffs.age(self.now)
        for cached in ("_posteriors", "_least_bad", "_kept", "_known_means"):
            vars(self).pop(cached, None)
        for column, (outcome, posterior) in enumerate(zip(self.outcomes, self._posteriors)):
            if posterior:
                better = self._posteriors[column] = posterior.improved(prior(len(point)), 2)
                outcome.hyperparameters = better.hyperparameters

    def excess(self, points: Array, margin: float | None = None) -> Array:
        """The largest excess to be feared at each point, in units of its outcome's scale."""
        inputs, worst = self._inputs(points), np.full(len(points), -np.inf)
        for outcome, posterior in self._fitted():
            means, deviations = posterior.predict(inputs)
            feared = means + (outcome.margin if margin is None else margin) * deviations
            worst = np.maximum(worst, feared)
        return worst

    def allows(self, points: Array) -> NDArray[np.bool_]:
        return np.asarray(self.breaches(points) == 0)

    def breaches(self, points: Array) -> Array:
        """How far each point is from being allowed; 0 if it is."""
        if not self.has_readings:
            return np.zeros(len(points))
        distances = self.window.distances(points)
        # Of two readings at one place, the later counts.
        nearest = -1 - distances[:, ::-1].argmin(axis=1)
        gaps, beyond = distances.min(axis=1), self.cliffs.beyond(points)
        if self._least_bad is not None:
            worsening = np.maximum(self.excess(points, 0.0) - self._least_bad, 0.0)
            return np.asarray(worsening + np.maximum(gaps - _REACH / 3, 0.0) + beyond)
        inputs, excess = self._inputs(points), np.zeros(len(points))
        for (outcome, posterior), known in zip(self._fitted(), self._known_means):
            means, deviations = posterior.predict(inputs)
            steepening = _STEEPENING * outcome.margin * np.maximum(means - known[nearest], 0.0)
            excess = np.maximum(excess, means + outcome.margin * deviations + steepening)
        return np.asarray(excess + np.maximum(gaps - _REACH, 0.0) + beyond + ~self._kept[nearest])

    @cached_property
    def _known_means(self) -> list[Array]:
        inputs = self._inputs(self.window.points)
        return [posterior.predict(inputs)[0] for _, posterior in self._fitted()]

    @cached_property
    def _least_bad(self) -> float | None:
        """If no reading is safely inside: the excess that a trial should not make worse."""
        points = self.window.points
        if (self._kept & (self.excess(points) <= 0)).any():
            return None
        return float(self.excess(points, 1.0).min())

    def towards(
        self, target: Point, origin: Point | None, on_grid: Callable[[Point], Point] | None
    ) -> Point | None:
        """The allowed point nearest the target, on the way from an allowed point if there is one.

        Without an origin, the way begins at the nearest reading that is allowed.
        """

        def settable(points: Array) -> Array:
            return np.array([on_grid(row) for row in points.tolist()]) if on_grid else points

        end = np.array(target)
        origins = settable(self.window.points if origin is None else np.array([origin]))
        origins = origins[self.allows(origins)]
        if not len(origins):
            return None
        begin = origins[np.linalg.norm(origins - end, axis=1).argmin()]
        for _ in range(2):
            line = settable(np.linspace(begin, end, _PLACES))
            last = max(0, int(np.append(self.allows(line), False).argmin()) - 1)
            begin, end = line[last], line[min(last + 1, _PLACES - 1)]
        return tuple(begin.tolist())

    def way_inside(self) -> Point | None:
        """If no reading has kept the limits: a point that is clearly nearer to keeping them."""
        points = self.window.points
        if not self.has_readings or self._least_bad is None:
            return None
        means = self.excess(points, 0.0)
        begin = points[means.argmin()]
        downhill = -sum(slope for slope, excess in self._linearised(begin) if excess > 0)
        if not (length := np.linalg.norm(downhill)):
            return None
        line = np.clip(np.linspace(begin, begin + _REACH * downhill / length, _PLACES), 0, 1)
        feared = self.excess(line, 1.0)
        # The first point that is inside, or else the one that is most likely to be.
        best = int(np.argmin(np.where(self.excess(line) <= 0, -np.inf, feared)))
        return tuple(line[best].tolist()) if best and feared[best] < means.min() else None

    def half_spaces(self, point: Point) -> list[HalfSpace]:
        """The limits that lie within reach of a point, as planes, margins included."""
        here, found = np.array(point), [plane for plane, _ in self.cliffs.planes]
        for slope, excess in self._linearised(here):
            steepness = float(np.linalg.norm(slope))
            if abs(excess) < _REACH * steepness:
                normal = slope / steepness
                bound = float(normal @ here) - excess / steepness
                found.append(HalfSpace(tuple(normal.tolist()), bound))
        return found

    @cached_property
    def _posteriors(self) -> list[Posterior | None]:
        return [model.posterior(self.window, column) for column, model in enumerate(self.outcomes)]

    def _fitted(self) -> list[tuple[OutcomeModel, Posterior]]:
        return [(model, fit) for model, fit in zip(self.outcomes, self._posteriors) if fit]

    @cached_property
    def _kept(self) -> NDArray[np.bool_]:
        return np.asarray(~(self.window.readings > 0).any(axis=1))

    def _inputs(self, points: Array) -> Array:
        return np.column_stack([points, np.full(len(points), self.now)])

    def _linearised(self, point: Array) -> list[tuple[Array, float]]:
        """Each outcome's slope at a point, and its feared excess there."""
        inputs, found = self._inputs(point[None]), []
        for outcome, posterior in self._fitted():
            mean, deviation = posterior.predict(inputs)
            feared = float(mean[0] + outcome.margin * deviation[0])
            found.append((posterior.slope(inputs[0])[:-1], feared))
        return found

    def _judge(self, column: int, point: Array, excess: float) -> _Reading:
        """Also forgets an outcome's readings from before a jump."""
        outcome, posterior = self.outcomes[column], self._posteriors[column]
        if posterior is None or math.isnan(excess):
            return _Reading.USUAL
        readings = self.window.readings
        mean, deviation = posterior.predict(self._inputs(point[None]))
        residual = outcome.targets(np.array([excess]), readings[:, column])[0] - mean[0]
        score = residual / math.hypot(deviation[0], posterior.noise)
        if outcome.test.add(score, _JUMP) is Finding.CHANGED:
            readings[: 1 - WARM_UP, column], readings[1 - WARM_UP :, -1] = np.nan, False
            outcome.test = Cusum()
            return _Reading.JUMP
        return _Reading.UNFORESEEN if excess > 0 and score > _JUMP.clip else _Reading.USUAL
