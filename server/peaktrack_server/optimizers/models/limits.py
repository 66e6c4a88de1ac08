"""Predicts where a plant keeps its limits.

Each limited outcome has a Gaussian process over its excess, which is negative within the limit. Its
prior mean is 0, so an unknown place is as likely to be over the limit as not. A point is allowed if

    mean + margin * deviation <= 0        for every limit,

as in Sui et al., "Safe Exploration for Optimization with Gaussian Processes". No process foresees a
cliff, so the nearest reading must also have kept the limits, and must not be far away.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from peaktrack.spec import DEFAULT_RISK, Constraint
from peaktrack_server.optimizers.base import HalfSpace, Observation, Point
from peaktrack_server.optimizers.models.change_test import Cusum, Finding, Thresholds
from peaktrack_server.optimizers.models.gaussian_process import Belief, Posterior, Prior, prior_of
from peaktrack_server.optimizers.models.robust_mean import LARGEST, WARM_UP
from peaktrack_server.optimizers.models.window import Window
from peaktrack_server.optimizers.plain_data import Array

# Sides of the cube: the furthest that a trial goes beyond a reading that kept the limits.
_REACH = 0.15
# Lengths in sides of the cube and in trials; signal and noise in units of the outcome's scale.
_LENGTH, _MEMORY = Belief(0.7, 1.0), Belief(3000.0, 1.5)
_SIGNAL, _NOISE = Belief(2.0, 1.0), Belief(0.01, 2.0)
# Three readings far from their prediction, all on one side, show that an outcome has jumped.
_JUMP = Thresholds(clip=6.0, slack=3.0, suspicion=0.0, alarm=7.0)
# Places that are tried on a line.
_PLACES = 32


def _margin(risk: float) -> float:
    return -NormalDist().inv_cdf(risk)


@dataclass
class OutcomeModel:
    """One limited outcome."""

    # The size of the limit itself, which hints at how much the outcome varies.
    size: float
    hyperparameters: Array
    test: Cusum = field(default_factory=Cusum)
    # Standard deviations that a trial stays back from the limit.
    margin: float = _margin(DEFAULT_RISK)

    def scale(self, excesses: Array) -> float:
        """A typical distance from the limit."""
        finite = excesses[np.isfinite(excesses)]
        within = finite[finite <= 0]
        typical = abs(within).max() if len(within) else finite.min(initial=LARGEST)
        return min(max(float(typical), self.size / _SIGNAL.median**2), LARGEST) or 1.0

    def posterior(self, window: Window, column: int) -> Posterior | None:
        excesses = window.readings[:, column]
        known = ~np.isnan(excesses)
        if not known.any():
            return None
        targets = _compressed(excesses[known], self.scale(excesses))
        inputs = window.inputs()[known]
        return Posterior(inputs, targets, np.zeros(len(targets)), self.hyperparameters)


@dataclass
class Limits:
    window: Window
    outcomes: list[OutcomeModel]
    # Counted in readings.
    now: float = 0.0

    @classmethod
    def unknown(cls, dimensions: int, bounds: Sequence[Constraint]) -> "Limits":
        outcomes = [
            OutcomeModel(abs(bound.limit), _prior(dimensions).mean, margin=_margin(bound.risk))
            for bound in bounds
        ]
        return cls(Window.empty(dimensions, len(bounds)), outcomes)

    @property
    def has_readings(self) -> bool:
        return len(self.window.times) > 0

    def learn(self, seen: Observation) -> None:
        if all(map(math.isnan, seen.excesses)):
            return
        point = np.array(seen.point)
        for column, excess in enumerate(seen.excesses):
            self._test_for_jump(column, point, excess)
        self.window.add(point, self.now, np.array(seen.excesses))
        self.window.keep(np.asarray(~np.isnan(self.window.readings).all(axis=1)))
        self.now += 1
        vars(self).pop("_posteriors", None)
        for column, (outcome, posterior) in enumerate(zip(self.outcomes, self._posteriors)):
            if posterior:
                better = self._posteriors[column] = posterior.improved(_prior(len(point)), 2)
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
        if not self.has_readings:
            return np.ones(len(points), bool)
        # Newest first, so that of two readings at one place the later counts.
        distances = self.window.distances(points)[:, ::-1]
        is_backed = self._kept()[::-1][distances.argmin(axis=1)] & (distances.min(axis=1) <= _REACH)
        return np.asarray(is_backed & (self.excess(points) <= 0))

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
        if not self.has_readings or self._kept().any():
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
        here, found = np.array(point), []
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

    def _test_for_jump(self, column: int, point: Array, excess: float) -> None:
        outcome, posterior = self.outcomes[column], self._posteriors[column]
        if posterior is None or math.isnan(excess):
            return
        excesses = self.window.readings[:, column]
        mean, deviation = posterior.predict(self._inputs(point[None]))
        residual = _compressed(np.array([excess]), outcome.scale(excesses))[0] - mean[0]
        finding = outcome.test.add(residual / math.hypot(deviation[0], posterior.noise), _JUMP)
        if finding is Finding.CHANGED:
            excesses[: 1 - WARM_UP], outcome.test = np.nan, Cusum()


def _compressed(excesses: Array, scale: float) -> Array:
    """In units of the scale. How far a reading is over a cliff, even infinitely, matters little."""
    return np.asarray(np.clip(excesses, -2 * scale, 2 * scale) / scale)


@cache
def _prior(dimensions: int) -> Prior:
    return prior_of(dimensions, _LENGTH, _MEMORY, _SIGNAL, _NOISE)
