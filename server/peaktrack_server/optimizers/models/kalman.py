"""A Kalman filter over one moving peak: level, slope, the drift of both, and curvature."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.models.layout import LAG, LEVEL, MISFIT, Layout, layout
from peaktrack_server.optimizers.models.variances import Source, VarianceEstimator
from peaktrack_server.optimizers.plain_data import Array

# Deviations per trial of the top's place, in sides of the cube. They are learned within limits.
_FIRST_WANDER, _LEAST_WANDER, _MOST_WANDER = 5.5e-4, 2e-5, 0.02
_FIRST_ACCELERATION, _LEAST_ACCELERATION, _MOST_ACCELERATION = 3e-5, 1.1e-6, 1e-3
_FIRST_SPEED = 2e-4
# The same for the level: at first in units of value, and at least as shares of the noise.
_FIRST_LEVEL_WANDER, _FIRST_LEVEL_ACCELERATION, _FIRST_LEVEL_SPEED = 0.005, 0.006, 0.15
_LEAST_LEVEL_WANDER, _LEAST_LEVEL_ACCELERATION = 2e-3, 2e-5
# Even exact values are given noise, as a share of the uncertainty, or rounding would decide.
_LEAST_NOISE = 3e-3
_TINY = 1e-12
# A drift is expected to last about so many trials.
_DRIFT_MEMORY = 70.0
# Relative variances of the curvature's size and shape: at first, per trial, and after a jump.
_FIRST_SIZE_DOUBT, _FIRST_SHAPE_DOUBT = 0.32, 0.12
_SIZE_DOUBT_PER_TRIAL, _SHAPE_DOUBT_PER_TRIAL = 1.6e-3, 1.8e-4
_JUMP_DOUBT = 0.014
# A march, which is a lasting move that no drift explains, leads to where the curvature differs.
_MARCH_MEMORY, _MARCH_DOUBT, _MOST_MARCH_DOUBT = 80.0, 32.0, 0.5
# No peak is a parabola. The shares by which it may be off: in the cost of one step, in the cost
# of all steps in one direction, and in what a move does to the slope and to the level.
_STEP_MISFIT, _DIRECTION_MISFIT, _SLOPE_MISFIT, _LEVEL_MISFIT = 0.47, 0.53, 0.47, 0.75
_MISFIT_MEMORY = 0.95
_FIRST_LAG_DOUBT, _LAG_DOUBT_PER_TRIAL = 0.012, 4e-6
LEAST_LAG, MOST_LAG = -0.1, 0.85
# A curvature is taken to be at least so many of its standard errors above zero.
_CAUTION = 1.1
_WIDEST_RATIO = 1e4
# In standard deviations: a larger error counts as this one.
_LARGEST_ERROR = 2.2
# The squared length that a jump is given for each unit of level lost or won, and at most.
_JUMP_PER_FALL, _JUMP_PER_RISE, _LONGEST_JUMP = 1.4, 1.0, 0.026
# 2 if the top drifts alike on all axes, and 1 if it drifts further where the peak is wider.
_DRIFT_POWER = 1.7


class Forecast(NamedTuple):
    """What the filter expects of a reading."""

    value: float
    variance: float
    # The reading's derivative by the state, and its covariance with the state.
    terms: Array
    link: Array


@dataclass
class QuadraticFilter:
    """The value at centre + s is level + slope's - s'As / 2, which is linear in the state.

    So any reading near the centre teaches it, whoever asked for it and in whatever order.
    """

    centre: Array
    state: Array
    covariance: Array
    pace: VarianceEstimator
    # A as of the last review, positive definite, and its inverse.
    curvature: Array
    compliance: Array
    # The covariance that a trial's time adds to the moving states, per unit of each `Source`.
    disturbances: Array
    last_step: Array
    march: Array

    @classmethod
    def guessed(cls, centre: Array, distance: float, noise: float) -> "QuadraticFilter":
        """A round peak whose top is about that far off, and one unit of value above 0."""
        size, parts = len(centre), layout(len(centre))
        curvature = np.eye(size) * 2 / distance**2
        first = [noise, _FIRST_LEVEL_WANDER, _FIRST_LEVEL_ACCELERATION]
        peak = cls(
            centre=centre,
            state=np.zeros(parts.count),
            covariance=np.zeros((parts.count, parts.count)),
            pace=VarianceEstimator.guessed(
                np.square([*first, _FIRST_WANDER, _FIRST_ACCELERATION]), parts.moving
            ),
            curvature=curvature,
            compliance=np.eye(size) * distance**2 / 2,
            disturbances=np.zeros((len(Source), parts.moving, parts.moving)),
            last_step=np.zeros(size),
            march=np.zeros(size),
        )
        peak._shape_disturbances(curvature.dot(curvature))
        peak.restart_at(centre, 0.0, distance)
        peak.state[parts.bends] = parts.entries(curvature)
        peak.covariance[LEVEL, LEVEL] += 1.0
        peak.covariance[parts.level_drift, parts.level_drift] = _FIRST_LEVEL_SPEED**2
        peak.covariance[LAG, LAG] = _FIRST_LAG_DOUBT
        peak.inflate_curvature(_FIRST_SIZE_DOUBT, _FIRST_SHAPE_DOUBT)
        return peak

    @property
    def parts(self) -> Layout:
        return layout(len(self.centre))

    def slope(self, share: float = 1.0) -> Array:
        """A share of the slope at the centre, plus what the next trial's drift will add."""
        parts = self.parts
        return share * self.state[parts.slope] + self.state[parts.slope_drift]

    def slope_covariance(self) -> Array:
        slope = self.parts.slope
        return self.covariance[slope, slope]

    def noise(self) -> float:
        return math.sqrt(self.pace.variances[Source.NOISE])

    def cost(self, step: Array) -> float:
        return 0.5 * float(self.curvature.dot(step).dot(step))

    def uncertainty(self) -> float:
        """The value that is expected to be lost by not knowing where the top is."""
        return max(0.5 * float(np.vdot(self.compliance, self.slope_covariance())), _TINY**2)

    def face(self, point: Array) -> None:
        """Before a reading: the last one's misfit carries over as far as their steps line up.

        That is why the difference of an opposite pair is trusted even on a cone.
        """
        step, last = point - self.centre, self.last_step
        costs, overlap = self.cost(step) * self.cost(last), self.curvature.dot(step).dot(last) / 2
        kept = _MISFIT_MEMORY * min(overlap * overlap / costs, 1.0) if costs > 0 else 0.0
        self.state[MISFIT] *= kept
        self.covariance[MISFIT] *= kept
        self.covariance[:, MISFIT] *= kept
        self.covariance[MISFIT, MISFIT] += (1 - kept * kept) * _DIRECTION_MISFIT**2
        self.last_step = step

    def forecast(self, point: Array, shift_per_lag: Array | None = None) -> Forecast:
        step = point - self.centre
        terms, pull = self.parts.terms(step), self.curvature.dot(step)
        cost = 0.5 * pull.dot(step)
        terms[MISFIT] = -cost
        value = float(terms.dot(self.state))
        if shift_per_lag is not None:
            terms[LAG] = shift_per_lag.dot(self.state[self.parts.slope] - pull)
        link = self.covariance.dot(terms)
        noise = self.pace.variances[Source.NOISE] + (_STEP_MISFIT * cost) ** 2
        return Forecast(value, float(max(terms.dot(link), 0.0) + noise), terms, link)

    def update(self, forecast: Forecast, value: float) -> None:
        expected, variance, terms, link = forecast
        limit = _LARGEST_ERROR * math.sqrt(variance)
        error = max(-limit, min(limit, value - expected))
        gain, moving = link / variance, self.parts.moving
        self.state += error * gain
        self.state[LAG] = max(LEAST_LAG, min(MOST_LAG, self.state[LAG]))
        self.covariance -= gain[:, None] * link
        self.pace.learn(terms[:moving], gain[:moving], error, variance)

    def reread_level(self, forecast: Forecast, value: float) -> None:
        """Take the level from this reading alone."""
        others, covariance = -forecast.terms, self.covariance
        others[LEVEL] = 0.0
        link = covariance.dot(others)
        covariance[LEVEL] = covariance[:, LEVEL] = link
        covariance[LEVEL, LEVEL] = max(others.dot(link), 0.0) + self.pace.variances[Source.NOISE]
        self.state[LEVEL] += value - forecast.value
        self.pace.forget_level()

    def predict(self, centre: Array) -> None:
        """Let one trial's time pass, and move to that centre."""
        parts, covariance, move = self.parts, self.covariance, centre - self.centre
        moving, transition = parts.moving, parts.transition(move, 1 - 1 / _DRIFT_MEMORY)
        unplanned = self.curvature.dot(move) - self.state[parts.slope_drift]
        self.march += (unplanned - self.march) / _MARCH_MEMORY
        self.centre = centre
        self.state[:moving] = transition.dot(self.state)
        covariance[:moving] = transition.dot(covariance)
        covariance[:moving, :moving] = covariance[:moving].dot(transition.T)
        covariance[moving:, :moving] = covariance[:moving, moving:].T
        disturbances = self.disturbances * self.pace.variances[:, None, None]
        covariance[:moving, :moving] += disturbances.sum(axis=0)
        covariance[parts.slope, parts.slope] += (_SLOPE_MISFIT**2 * unplanned)[:, None] * unplanned
        covariance[LEVEL, LEVEL] += (_LEVEL_MISFIT * unplanned.dot(move)) ** 2
        self.pace.predict(transition[:, :moving], disturbances)

    def rest(self) -> None:
        """Let a trial's time pass for the level alone."""
        self.covariance[LEVEL, LEVEL] += self.pace.variances[Source.LEVEL_WANDER]

    def expect_jump(self, rise: float) -> None:
        """The level has changed by this much at once, maybe because the top has jumped."""
        lost = _JUMP_PER_RISE * rise if rise > 0 else -_JUMP_PER_FALL * rise
        squared_length = min(lost / self.curvature.diagonal().mean(), _LONGEST_JUMP)
        self._doubt_top(squared_length)
        doubt = _JUMP_DOUBT * squared_length / _LONGEST_JUMP
        self.inflate_curvature(doubt, doubt)

    def restart_at(self, centre: Array, level: float, distance: float) -> None:
        """Go on from a place whose top is about that far off. Shape, noise and pace are kept."""
        parts, covariance, variances = self.parts, self.covariance, self.pace.variances
        self.centre = centre
        self.state[: parts.moving] = covariance[: parts.moving] = covariance[:, : parts.moving] = 0
        self.state[LEVEL], covariance[LEVEL, LEVEL] = level, variances[Source.NOISE]
        covariance[: parts.moving, : parts.moving] += (
            _FIRST_SPEED**2 * self.disturbances[Source.TOP_ACCELERATION]
            + _DRIFT_MEMORY
            * variances[Source.LEVEL_ACCELERATION]
            * self.disturbances[Source.LEVEL_ACCELERATION]
        )
        self._doubt_top(distance**2)

    def inflate_curvature(self, size: float, shape: float) -> None:
        """Add relative variance to the curvature as a whole, and to each direction of it."""
        parts = self.parts
        entries = parts.entries(self.curvature)
        self.covariance[parts.bends, parts.bends] += size * entries[:, None] * entries + (
            shape / parts.size ** (1 / 3)
        ) * parts.spread(self.curvature)

    def review(self, trials: int, blur: float) -> None:
        """The upkeep that is too dear for every trial.

        The curvature is raised until it places the top to within `blur` in every direction, so
        that an axis with no effect causes neither wide probes nor long moves.
        """
        parts = self.parts
        self.covariance = covariance = (self.covariance + self.covariance.T) / 2
        strengths, axes = np.linalg.eigh(parts.matrix(self.state[parts.bends]))
        terms = 2 * parts.cost_terms(axes.T)
        doubts = (terms.dot(covariance[parts.bends, parts.bends]) * terms).sum(axis=1)
        slope_doubts = (self.slope_covariance().dot(axes) * axes).sum(axis=0)
        floors = np.maximum(_CAUTION**2 * doubts, slope_doubts / blur**2)
        strengths = np.maximum(strengths, np.sqrt(np.maximum(floors, _TINY**2)))
        strengths = np.maximum(strengths, strengths.max() / _WIDEST_RATIO)
        self.curvature = (axes * strengths).dot(axes.T)
        self.compliance = (axes / strengths).dot(axes.T)
        self.state[parts.bends] = parts.entries(self.curvature)
        mean = strengths.mean()
        self._shape_disturbances((axes * (strengths / mean) ** _DRIFT_POWER).dot(axes.T) * mean**2)
        self._age(trials)

    def _age(self, trials: int) -> None:
        march = self.compliance.dot(self.march)
        doubt = min(_MARCH_DOUBT * trials * float(march.dot(march)), _MOST_MARCH_DOUBT)
        self.inflate_curvature(
            doubt + trials * _SIZE_DOUBT_PER_TRIAL, doubt + trials * _SHAPE_DOUBT_PER_TRIAL
        )
        if self.covariance[LAG, LAG] < _FIRST_LAG_DOUBT:
            self.covariance[LAG, LAG] += trials * _LAG_DOUBT_PER_TRIAL
        noise, least_noise = self.noise(), _LEAST_NOISE * self.uncertainty() + _TINY
        least = [least_noise, _LEAST_LEVEL_WANDER * noise, _LEAST_LEVEL_ACCELERATION * noise]
        self.pace.age(
            trials,
            least=np.square([*least, _LEAST_WANDER, _LEAST_ACCELERATION]),
            most=np.square([math.inf] * len(least) + [_MOST_WANDER, _MOST_ACCELERATION]),
        )

    def _doubt_top(self, squared_length: float) -> None:
        moving, per_axis = self.parts.moving, squared_length / len(self.centre)
        self.covariance[:moving, :moving] += per_axis * self.disturbances[Source.TOP_WANDER]
        self.pace.forget()

    def _shape_disturbances(self, slope_per_shift: Array) -> None:
        """Takes the covariance of the slope when the top shifts by a unit on every axis."""
        parts, added = self.parts, self.disturbances
        added[Source.LEVEL_WANDER, LEVEL, LEVEL] = 1.0
        added[Source.LEVEL_ACCELERATION, parts.level_drift, parts.level_drift] = 1.0
        added[Source.TOP_WANDER, parts.slope, parts.slope] = slope_per_shift
        added[Source.TOP_ACCELERATION, parts.slope_drift, parts.slope_drift] = slope_per_shift
