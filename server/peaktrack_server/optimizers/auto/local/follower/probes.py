"""Chooses the steps round the centre: wide where the top's place is uncertain, and cheap."""

import math
from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.follower.limits import project
from peaktrack_server.optimizers.base import Domain, HalfSpace
from peaktrack_server.optimizers.models.kalman.filter import QuadraticFilter
from peaktrack_server.optimizers.models.kalman.variances import Source
from peaktrack_server.optimizers.plain_data import Array


@dataclass
class Probes:
    """Opposite pairs of steps. A sweep of them spans all directions, and is turned at random."""

    # What is left of the present pair, next last, and what each of its steps should cost.
    pair: list[Array] = field(default_factory=list)
    step_cost: float = 1.0
    centre_due: float = 0.0
    # What is left of the sweep, in steps that cost one unit of value on average.
    sweep: list[Array] = field(default_factory=list)
    grid_steps: list[Array] = field(default_factory=list)
    # The steps of the last two sweeps.
    recent: list[Array] = field(default_factory=list)
    # The slope against each wall or limit that holds the centre back.
    active_slopes: list[Array] = field(default_factory=list)
    # Readings since the sweep was planned, and sweeps so far. The first ones try every grid.
    readings: int = 0
    sweeps: int = 0

    def next_step(self, model: QuadraticFilter, rng: np.random.Generator, domain: Domain) -> Array:
        """It stays the next until it is taken off `pair`."""
        if not self.pair:
            step = self.grid_steps.pop() if self.grid_steps else self._step(model, rng, domain)
            self.pair, self.step_cost = [-step, step], model.cost(step)
            # Only the centre shows what the probes cost, which matters more the dearer they are.
            self.centre_due += min(tuning.CHECK_SHARE * (1 + self.step_cost / model.noise()), 1.0)
            if self.centre_due >= 1:
                self.centre_due -= 1
                self.pair.insert(1, 0 * step)
        return self.pair[-1]

    def start_over(self) -> None:
        self.pair, self.sweep, self.sweeps = [], [], 0

    def leave_room(self, limits: list[HalfSpace]) -> list[HalfSpace]:
        """The limits for a centre whose probes are to keep these."""
        if not (limits and self.recent):
            return limits
        widths = abs(np.dot(self.recent, np.transpose([limit.normal for limit in limits]))).max(0)
        return [HalfSpace(normal, bound - room) for (normal, bound), room in zip(limits, widths)]

    def _step(self, model: QuadraticFilter, rng: np.random.Generator, domain: Domain) -> Array:
        if not self.sweep:
            model.refresh(min(self.readings, tuning.IDLE), max(tuning.PEAK_WIDTH, *domain.grain))
            self._plan_sweep(model, rng, domain)
        variances = model.estimator.variances
        noise = math.sqrt(variances[Source.NOISE] + variances[Source.LEVEL_WANDER] / 2)
        loss, power = model.expected_loss(), tuning.NOISE_POWER
        cost = tuning.PROBE_COST * noise**power * loss ** (1 - power) + tuning.CHECK_SHARE * noise
        step = self.sweep.pop() * math.sqrt(cost)
        if self.active_slopes:
            # Across an active limit, a step costs by the slope as well as by the curvature.
            slopes = np.vstack([self.active_slopes, np.negative(self.active_slopes)])
            allowed = np.full(len(slopes), cost / len(self.active_slopes))
            step = project(step, model.inverse_curvature, slopes, allowed)[0]
        lengths = abs(step)
        length = max(lengths.tolist())
        step = step / max(
            1.0,
            min(length / tuning.USUAL_PROBE, math.sqrt(model.cost(step) / model.noise())),
            length / tuning.LONGEST_PROBE,
            # Both ends of a pair must be within one move of each other.
            2 * max((lengths / domain.reach).tolist()),
        )
        self.recent = [*self.recent, step][-2 * len(step) :]
        return step

    def _plan_sweep(self, model: QuadraticFilter, rng: np.random.Generator, domain: Domain) -> None:
        """The steps have the covariance of the top's place, inverse(A) cov(g) inverse(A)."""
        size, inverse = domain.dimensions, model.inverse_curvature
        self.readings, self.sweeps = 0, self.sweeps + 1
        variances, axes = np.linalg.eigh(inverse.dot(model.slope_covariance()).dot(inverse))
        root = axes * np.sqrt(size * np.maximum(variances, tuning.NEGLIGIBLE**2))
        turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
        signs = np.sign(rng.standard_normal((size, 1)))
        steps = signs * turn.dot(root.T)
        self.sweep = list(steps / math.sqrt(model.expected_loss()))
        for axis, grain in enumerate(domain.grain):
            # Rounding swallows probes finer than the grid. Now and then, take a whole step.
            share = min(abs(steps[:, axis]).max(), tuning.USUAL_PROBE) / grain if grain else 1.0
            if share < 1 and rng.random() < max(tuning.CHECK_SHARE, share**2, self.sweeps**-2):
                self.grid_steps.append(np.eye(size)[axis] * grain * signs[axis])
