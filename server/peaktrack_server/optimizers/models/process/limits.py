"""Predicts where a plant keeps its limits.

Each limited outcome has a Gaussian process over its excess, which is negative within the limit. Its
prior mean is 0, so an unknown place is as likely to be over the limit as not. A point is allowed if

    mean + margin * (deviation + steepening * rise) <= 0        for every limit,

where the rise is that of the mean from the nearest reading. Without the last term this is the rule
of Sui et al., "Safe Exploration for Optimization with Gaussian Processes". No process foresees a
cliff, so the nearest reading must also have kept the limits, and must not be far away.

The context is an input like the setting, so what broke a limit under one load does not bar that
setting under another. On a periodic axis, all is kept within half a turn of the newest reading.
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
from peaktrack_server.optimizers.geometry import nearest_turn, walls, wrapped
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
    # Its points are the setting followed by the context.
    # A column for each excess, and one that is 1 for a breach that was not foreseen.
    window: Window
    outcomes: list[OutcomeModel]
    # Counted in readings; and how far the controller's clock is ahead of that, in usual trials.
    now: float = 0.0
    cliffs: Cliffs = field(default_factory=Cliffs)
    ahead: float = 0.0
    context: Point = ()
    periodic: tuple[int, ...] = ()

    @classmethod
    def unknown(
        cls,
        dimensions: int,
        bounds: Sequence[Constraint],
        contexts: int = 0,
        periodic: tuple[int, ...] = (),
    ) -> "Limits":
        outcomes = [OutcomeModel.unknown(dimensions, bound, contexts) for bound in bounds]
        window = Window.empty(dimensions + contexts, len(bounds) + 1)
        return cls(window, outcomes, context=(0.5,) * contexts, periodic=periodic)

    @property
    def has_readings(self) -> bool:
        return len(self.window.times) > 0

    @property
    def settings(self) -> Array:
        """Of the readings."""
        return self.window.points[:, : self.window.points.shape[1] - len(self.context)]

    def meet(self, context: Point) -> None:
        """Predict for this context from now on."""
        self.context = context
        self._drop_cached("_least_bad", "_known_means")

    def pass_time(self, trials: float) -> None:
        """The next reading is so many usual trials after the last."""
        if self.has_readings:
            self.ahead = float(self.window.times[-1]) + trials - self.now
            self._drop_cached("_least_bad", "_known_means")

    def learn(self, seen: Observation) -> None:
        if all(map(math.isnan, seen.excesses)):
            return
        point, window = self._turned(np.array(seen.point)), self.window
        judged = [self._judge(column, point, excess) for column, excess in enumerate(seen.excesses)]
        if _Reading.JUMP in judged:
            self.cliffs = Cliffs()
        elif _Reading.UNFORESEEN in judged:
            self.cliffs.add(point, self.settings[self._kept], self.now)
        is_unforeseen = _Reading.UNFORESEEN in judged
        row = (*seen.excesses, is_unforeseen)
        window.add((*point, *self.context), self.now + self.ahead, row, newest=SIZE // 2)
        if self.periodic:
            window.points = nearest_turn(window.points, window.points[-1], self.periodic)
        window.keep(np.asarray(~np.isnan(window.readings[:, :-1]).all(axis=1)))
        self.now += 1
        self.cliffs.age(self.now)
        self._drop_cached("_posteriors", "_least_bad", "_kept", "_known_means")
        belief = prior(len(point), len(self.context))
        for column, (outcome, posterior) in enumerate(zip(self.outcomes, self._posteriors)):
            if posterior:
                better = self._posteriors[column] = posterior.improved(belief, 2)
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
        points = self._turned(points)
        distances = self._distances(points)
        # Of two readings at one place, the later counts.
        nearest = -1 - distances[:, ::-1].argmin(axis=1)
        gaps, beyond = distances.min(axis=1), self.cliffs.beyond(points)
        if self.context:  # No step can shorten the way to another context.
            gaps = np.linalg.norm(points[:, None] - self.settings, axis=2).min(axis=1)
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
        inputs = self._inputs(self.settings)
        return [posterior.predict(inputs)[0] for _, posterior in self._fitted()]

    @cached_property
    def _least_bad(self) -> float | None:
        """If no reading is safely inside: the excess that a trial should not make worse."""
        points = self.settings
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
            if on_grid is None:
                return points
            nodes = np.array([on_grid(row) for row in points.tolist()])
            return nearest_turn(nodes, points, self.periodic)

        end = np.array(target)
        origins = self.settings if origin is None else np.array([origin])
        origins = settable(nearest_turn(origins, end, self.periodic))
        origins = origins[self.allows(origins)]
        if not len(origins):
            return None
        begin = origins[np.linalg.norm(origins - end, axis=1).argmin()]
        for _ in range(2):
            line = settable(np.linspace(begin, end, _PLACES))
            last = max(0, int(np.append(self.allows(line), False).argmin()) - 1)
            begin, end = line[last], line[min(last + 1, _PLACES - 1)]
        return wrapped(tuple(begin.tolist()), self.periodic)

    def way_inside(self) -> Point | None:
        """If no reading has kept the limits: a point that is clearly nearer to keeping them."""
        points = self.settings
        if not self.has_readings or self._least_bad is None:
            return None
        means = self.excess(points, 0.0)
        begin = points[means.argmin()]
        downhill = -sum(slope for slope, excess in self._linearised(begin) if excess > 0)
        if not (length := np.linalg.norm(downhill)):
            return None
        line = np.linspace(begin, begin + _REACH * downhill / length, _PLACES)
        line = np.clip(line, *walls(len(begin), self.periodic))
        feared = self.excess(line, 1.0)
        # The first point that is inside, or else the one that is most likely to be.
        best = int(np.argmin(np.where(self.excess(line) <= 0, -np.inf, feared)))
        is_nearer = best and feared[best] < means.min()
        return wrapped(tuple(line[best].tolist()), self.periodic) if is_nearer else None

    def half_spaces(self, point: Point) -> list[HalfSpace]:
        """The limits that lie within reach of a point, as planes, margins included."""
        here = np.array(point)
        turns = self._turned(here) - here
        found = [HalfSpace(n, bound - float(turns.dot(n))) for (n, bound), _ in self.cliffs.planes]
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
        rest = np.full((len(points), len(self.context) + 1), (*self.context, self.now + self.ahead))
        return np.hstack([self._turned(points), rest])

    def _turned(self, points: Array) -> Array:
        if not (self.periodic and self.has_readings):
            return points
        return nearest_turn(points, self.settings[-1], self.periodic)

    def _distances(self, points: Array) -> Array:
        """To each reading. A context counts by how much it matters to an outcome."""
        if not self.context:
            return self.window.distances(points)
        size, weights = points.shape[1], np.zeros(self.window.points.shape[1])
        for outcome in self.outcomes:
            logarithms = outcome.hyperparameters[: len(weights)]
            weights = np.maximum(weights, np.exp(logarithms[:size].mean() - logarithms))
        weights[:size] = 1.0
        return self.window.distances(self._inputs(points)[:, :-1], weights)

    def _drop_cached(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)

    def _linearised(self, point: Array) -> list[tuple[Array, float]]:
        """Each outcome's slope at a point, and its feared excess there."""
        inputs, found = self._inputs(point[None]), []
        for outcome, posterior in self._fitted():
            mean, deviation = posterior.predict(inputs)
            feared = float(mean[0] + outcome.margin * deviation[0])
            found.append((posterior.slope(inputs[0])[: len(point)], feared))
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
