"""A Kalman filter on a moving quadratic.

A reading at centre + s is linear in the level c, the slope g and the curvature A:

    y = c + g's - (1 + misfit) s'As / 2 + noise

A trial later, with the centre moved by m, and with drifts u and v of which a share r lasts:

    c <- c + g'm - m'Am / 2 + u        u <- r u
    g <- g - Am + v                    v <- r v

Each of the four also takes process noise. That of g and v has the shape AA, since a top that shifts
by d adds Ad to the slope. With these as x <- Fx + N(0, Q) and y = h'x + N(0, R), the steps are
those of Kalman, "A New Approach to Linear Filtering and Prediction Problems":

    predict     x <- Fx             P <- FPF' + Q
    innovation  e = y - h'x         S = h'Ph + R
    update      x <- x + Ph e / S   P <- P - Ph h'P / S

R and the sizes in Q are learned by `VarianceEstimator`. The actuator's hidden lag moves s, and is
linearised as in an extended filter. Lengths are in sides of the cube, and values in units of the
first guess of how much there is to gain.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from peaktrack_server.optimizers.models.kalman.actuator import MOST_LAG
from peaktrack_server.optimizers.models.kalman.layout import LAG, LEVEL, MISFIT, Layout, layout
from peaktrack_server.optimizers.models.kalman.variances import Source, VarianceEstimator
from peaktrack_server.optimizers.plain_data import Array

# Deviations per trial of the top's place and of its speed, as first guessed: a slow creep.
_TOP_WANDER, _TOP_ACCELERATION = 5e-4, 3e-5
# The factor by which learning may raise or lower those. Further out, it would not find back.
_TOP_RANGE = 30.0
# The first guess for the level and for its speed, in units of value per trial.
_LEVEL_WANDER = 0.005
# The least noise as a share of the expected loss, or rounding would decide among exact values.
# Also the least wander of the level as a share of the noise.
_LEAST_SHARE = 3e-3
# In trials: how long a drift is expected to last.
_DRIFT_MEMORY = 70.0
# The relative variance of a curvature that is only a guess, and what each trial adds to it.
_CURVATURE_PRIOR, _CURVATURE_AGEING = 0.3, 1.5e-3
# The part of that by which the curvature's shape ages, and the lag: both outlast its size.
_SHAPE_AGEING = 0.1
# The relative variance added per trial and squared speed of a climb, which leads to other ground.
_CLIMB_AGEING = 30.0
# No peak is a parabola. What the curvature says of a step or a move may be off by this share.
_MISFIT = 0.5
# The correlation between the misfits of successive steps along one line.
_MISFIT_MEMORY = 0.95
# The deviation of the hidden lag before any reading. Most actuators have none.
_LAG_PRIOR = 0.1
# The largest condition number of the curvature, which keeps its inverse sound.
_CONDITION = 1e4
# In deviations: a larger innovation counts as this one, so that an outlier does little harm.
_CLIP = 2.2
# Keeps deviations above zero on a flat, exact plant.
_TINY = 1e-12


class Reading(NamedTuple):
    point: Array
    value: float
    # Its own error, which counts where it is larger than the learned noise.
    stderr: float = 0.0
    # The point's derivative by the actuator's hidden lag.
    shift_per_lag: Array | None = None


class Innovation(NamedTuple):
    """e, S, h, Ph and R."""

    error: float
    variance: float
    jacobian: Array
    cross_covariance: Array
    noise_variance: float

    def score(self) -> float:
        return self.error / math.sqrt(self.variance)


@dataclass
class QuadraticFilter:
    """Any reading near the centre teaches it, whoever asked for it and in whatever order."""

    centre: Array
    state: Array
    covariance: Array
    estimator: VarianceEstimator
    # A as of the last `refresh`, positive definite, and its inverse.
    curvature: Array
    inverse_curvature: Array
    # Q for the moving states, per unit of each `Source`.
    process_noise: Array
    last_step: Array
    # The recent mean of Am - v: the part of the moves that no drift explains.
    climb: Array
    # The time between two readings, in usual trials; at most 1.
    pace: float = 1.0

    @classmethod
    def guessed(cls, centre: Array, curvature: Array, distance: float, noise: float) -> Self:
        """A peak whose top is about that far off, and about one unit of value above 0."""
        size, parts, noise = len(centre), layout(len(centre)), max(noise, _LEAST_SHARE)
        deviations = [noise, _LEVEL_WANDER, _LEVEL_WANDER, _TOP_WANDER, _TOP_ACCELERATION]
        model = cls(
            centre=centre,
            state=np.zeros(parts.count),
            covariance=np.zeros((parts.count, parts.count)),
            estimator=VarianceEstimator.guessed(np.square(deviations), parts.moving),
            curvature=curvature,
            inverse_curvature=np.asarray(np.linalg.inv(curvature), float),
            process_noise=np.zeros((len(Source), parts.moving, parts.moving)),
            last_step=np.zeros(size),
            climb=np.zeros(size),
        )
        model._shape_process_noise()
        model.restart_at(centre, 0.0, distance)
        model.state[parts.curvature] = parts.entries(curvature)
        model.covariance[LEVEL, LEVEL] += 1.0
        model.covariance[LAG, LAG] = _LAG_PRIOR**2
        model.inflate_curvature(_CURVATURE_PRIOR, _CURVATURE_PRIOR / 2)
        return model

    @property
    def parts(self) -> Layout:
        return layout(len(self.centre))

    def level(self) -> float:
        return float(self.state[LEVEL])

    def value_at(self, point: Array) -> float:
        return float(self.parts.jacobian(point - self.centre).dot(self.state))

    def deviation_at(self, point: Array) -> float:
        """Of `value_at`, with the share by which a quadratic may miss the plant."""
        step = point - self.centre
        jacobian = self.parts.jacobian(step)
        variance = max(float(jacobian.dot(self.covariance).dot(jacobian)), 0.0)
        return math.hypot(math.sqrt(variance), _MISFIT * self.cost(step))

    def stderr(self, index: int) -> float:
        return math.sqrt(abs(self.covariance[index, index]))

    def newton_step(self, share: float) -> Array:
        """A share of the way to the top, plus all that it will drift in the next trial."""
        slope, drift = self.state[self.parts.slope], self.state[self.parts.slope_drift]
        return np.asarray(self.inverse_curvature.dot(share * slope + drift))

    def slope_covariance(self) -> Array:
        slope = self.parts.slope
        return self.covariance[slope, slope]

    def noise(self) -> float:
        return math.sqrt(self.estimator.variances[Source.NOISE])

    def cost(self, step: Array) -> float:
        return 0.5 * float(self.curvature.dot(step).dot(step))

    def expected_loss(self) -> float:
        """The value that is lost, on average, by not knowing where the top is."""
        return max(0.5 * float(np.vdot(self.inverse_curvature, self.slope_covariance())), _TINY**2)

    def predict(self, centre: Array) -> None:
        """Let the time between two readings pass, and move to that centre."""
        parts, covariance, move, pace = self.parts, self.covariance, centre - self.centre, self.pace
        unexplained = self.curvature.dot(move) - pace * self.state[parts.slope_drift]
        self.climb += (unexplained - self.climb) / _DRIFT_MEMORY
        self.centre = centre
        self._advance(parts.transition(move, 1 - 1 / _DRIFT_MEMORY, pace), self._disturbances(pace))
        misfit = _MISFIT * unexplained
        covariance[parts.slope, parts.slope] += misfit[:, None] * misfit
        covariance[LEVEL, LEVEL] += 2 * float(misfit.dot(move)) ** 2

    def wait(self, trials: float) -> None:
        """Let more time pass: that of 2^n short steps, by doubling one."""
        doublings, moving = max(0, math.ceil(math.log2(trials))), self.parts.moving
        step = trials / 2**doublings
        transition = self.parts.transition(0 * self.centre, 1 - 1 / _DRIFT_MEMORY, step)
        added = self._disturbances(step)
        for _ in range(doublings):
            square = transition[:, :moving]
            added, transition = square @ added @ square.T + added, square @ transition
        self._advance(transition, added)

    def displace(self, shift: Array, rise: float, error: float) -> None:
        """The top has moved and the level risen, each give or take that share. The centre follows.

        The level is counted from the risen one.
        """
        self.centre = self.centre + shift
        slope, doubt = self.parts.slope, self.process_noise[Source.TOP_WANDER]
        per_axis = error**2 * float(shift.dot(shift)) / len(shift)
        self.covariance[slope, slope] += per_axis * doubt[slope, slope]
        self.covariance[LEVEL, LEVEL] += (error * rise) ** 2 + self.cost(error * shift) ** 2

    def predict_level(self) -> None:
        """Let a trial's time pass for the level alone."""
        self.covariance[LEVEL, LEVEL] += self.pace * self.estimator.variances[Source.LEVEL_WANDER]

    def predict_misfit(self, point: Array) -> None:
        """Before a reading: the last one's misfit carries over as far as their steps line up.

        That is why the difference of an opposite pair is trusted even on a cone.
        """
        step, last = point - self.centre, self.last_step
        fall = self.curvature.dot(step)
        costs, overlap = 2 * float(fall.dot(step)) * self.cost(last), float(fall.dot(last))
        kept = _MISFIT_MEMORY * min(overlap * overlap / costs, 1.0) if costs > 0 else 0.0
        self.state[MISFIT] *= kept
        self.covariance[MISFIT] *= kept
        self.covariance[:, MISFIT] *= kept
        self.covariance[MISFIT, MISFIT] += (1 - kept * kept) * _MISFIT**2
        self.last_step = step

    def innovation(self, reading: Reading) -> Innovation:
        step = reading.point - self.centre
        jacobian, fall = self.parts.jacobian(step), self.curvature.dot(step)
        cost = 0.5 * float(fall.dot(step))
        jacobian[MISFIT] = -cost
        error = reading.value - float(jacobian.dot(self.state))
        if reading.shift_per_lag is not None:
            jacobian[LAG] = reading.shift_per_lag.dot(self.state[self.parts.slope] - fall)
        cross = self.covariance.dot(jacobian)
        noise = max(float(self.estimator.variances[Source.NOISE]), reading.stderr**2)
        variance = max(float(jacobian.dot(cross)), 0.0) + noise + (_MISFIT * cost) ** 2
        return Innovation(error, variance, jacobian, cross, noise)

    def update(self, innovation: Innovation) -> None:
        error, variance, jacobian, cross, _ = innovation
        limit = _CLIP * math.sqrt(variance)
        error = max(-limit, min(limit, error))
        gain, moving = cross / variance, self.parts.moving
        self.state += error * gain
        self.state[LAG] = max(-_LAG_PRIOR, min(MOST_LAG, self.state[LAG]))
        self.covariance -= gain[:, None] * cross
        self.estimator.update(jacobian[:moving], gain[:moving], error, variance)

    def reset_level(self, innovation: Innovation) -> None:
        """Take the level from this reading alone: the update for a level of infinite variance."""
        others, covariance = -innovation.jacobian, self.covariance
        others[LEVEL] = 0.0
        cross = covariance.dot(others)
        covariance[LEVEL] = covariance[:, LEVEL] = cross
        covariance[LEVEL, LEVEL] = max(others.dot(cross), 0.0) + innovation.noise_variance
        self.state[LEVEL] += innovation.error
        self.estimator.forget_level()

    def restart_at(self, centre: Array, level: float, distance: float) -> None:
        """Go on from a place whose top is about that far off. Curvature and variances are kept."""
        moving, covariance, variances = self.parts.moving, self.covariance, self.estimator.variances
        self.centre = centre
        self.state[:moving] = covariance[:moving] = covariance[:, :moving] = 0
        self.state[LEVEL], covariance[LEVEL, LEVEL] = level, variances[Source.NOISE]
        for source in (Source.LEVEL_ACCELERATION, Source.TOP_ACCELERATION):
            gathered = _DRIFT_MEMORY * variances[source]
            covariance[:moving, :moving] += gathered * self.process_noise[source]
        self.inflate_top(distance)

    def inflate_top(self, distance: float) -> None:
        """The top may have jumped about that far."""
        moving, per_axis = self.parts.moving, distance**2 / len(self.centre)
        self.covariance[:moving, :moving] += per_axis * self.process_noise[Source.TOP_WANDER]
        self.estimator.forget()

    def inflate_curvature(self, size: float, shape: float) -> None:
        """Add relative variance to the curvature as a whole, and to each direction of it."""
        parts = self.parts
        entries = parts.entries(self.curvature)
        self.covariance[parts.curvature, parts.curvature] += size * entries[:, None] * entries + (
            shape / math.cbrt(parts.size)
        ) * parts.shape_covariance(self.curvature)

    def refresh(self, trials: int, blur: float) -> None:
        """The upkeep that is too dear for every trial.

        The curvature is raised to its own standard error, and until it places the top to within
        `blur`, so that an axis with no effect causes neither wide probes nor long moves.
        """
        parts, block = self.parts, self.parts.curvature
        self.covariance = covariance = (self.covariance + self.covariance.T) / 2
        eigenvalues, axes = np.linalg.eigh(parts.matrix(self.state[block]))
        terms = 2 * parts.cost_terms(axes.T)
        variances = (terms.dot(covariance[block, block]) * terms).sum(axis=1)
        slope_variances = (self.slope_covariance().dot(axes) * axes).sum(axis=0)
        floors = np.maximum(variances, slope_variances / blur**2)
        eigenvalues = np.maximum(eigenvalues, np.sqrt(np.maximum(floors, _TINY**2)))
        eigenvalues = np.maximum(eigenvalues, eigenvalues.max() / _CONDITION)
        self.curvature = (axes * eigenvalues).dot(axes.T)
        self.inverse_curvature = (axes / eigenvalues).dot(axes.T)
        self.state[block] = parts.entries(self.curvature)
        self._shape_process_noise()
        self._age(trials)

    def _disturbances(self, trials: float) -> Array:
        """Each source's part of Q, for up to a trial."""
        return np.asarray(self.process_noise * (trials * self.estimator.variances)[:, None, None])

    def _advance(self, transition: Array, disturbances: Array) -> None:
        moving, covariance = self.parts.moving, self.covariance
        self.state[:moving] = transition.dot(self.state)
        covariance[:moving] = transition.dot(covariance)
        covariance[:moving, :moving] = covariance[:moving].dot(transition.T)
        covariance[moving:, :moving] = covariance[:moving, moving:].T
        covariance[:moving, :moving] += np.add.reduce(disturbances)
        self.estimator.predict(transition[:, :moving], disturbances)

    def _age(self, trials: int) -> None:
        speed, ageing = self.inverse_curvature.dot(self.climb), trials * _CURVATURE_AGEING
        climbed = min(_CLIMB_AGEING * trials * float(speed.dot(speed)), _CURVATURE_PRIOR)
        self.inflate_curvature(climbed + ageing, climbed + _SHAPE_AGEING * ageing)
        if self.covariance[LAG, LAG] < _LAG_PRIOR**2:
            self.covariance[LAG, LAG] += _SHAPE_AGEING * ageing * _LAG_PRIOR**2
        wander, top = _LEAST_SHARE * self.noise(), np.array([_TOP_WANDER, _TOP_ACCELERATION])
        least = [_LEAST_SHARE * self.expected_loss() + _TINY, wander, wander / _DRIFT_MEMORY]
        self.estimator.age(
            trials,
            least=np.square([*least, *top / _TOP_RANGE]),
            most=np.square([*[math.inf] * len(least), *top * _TOP_RANGE]),
        )

    def _shape_process_noise(self) -> None:
        parts, added, shift = self.parts, self.process_noise, self.curvature.dot(self.curvature)
        added[Source.LEVEL_WANDER, LEVEL, LEVEL] = 1.0
        added[Source.LEVEL_ACCELERATION, parts.level_drift, parts.level_drift] = 1.0
        added[Source.TOP_WANDER, parts.slope, parts.slope] = shift
        added[Source.TOP_ACCELERATION, parts.slope_drift, parts.slope_drift] = shift
