"""Chooses the steps round a peak's centre: wide where its top is uncertain, and cheap."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from peaktrack_server.optimizers.base import Domain
from peaktrack_server.optimizers.models.kalman import QuadraticFilter
from peaktrack_server.optimizers.models.variances import Source
from peaktrack_server.optimizers.plain_data import Array

# On any axis, as a share of its side. A probe is longer than usual only while it costs no more than
# about the noise, because the model may be wrong about how little a long one costs.
LONGEST_PROBE, _USUAL_PROBE, _AFFORDABLE = 0.15, 0.027, 1.5
_SHORTEST_PROBE = 1e-7
_BLUR = 0.055
# Regret is least when probes cost about as much as the error that remains. They lean towards
# the size of the noise, and keep a share of it, so that the curvature stays in view.
_BOLDNESS, _LEANING, _LEAST_SHARE = 0.9, 0.34, 0.06
_LEVEL_WANDER_AS_NOISE = 0.5
# The least share of sweeps in which an axis with a coarse grid takes a whole step.
_RAREST_GRID_STEP = 0.05


@dataclass
class Sweep:
    """Steps that together span all directions, turned at random so that they reveal all of A."""

    steps: list[Array] = field(default_factory=list)
    # The peak's uncertainty when they were planned.
    uncertainty: float = 1.0
    grid_steps: list[Array] = field(default_factory=list)
    # Since they were planned.
    trials: int = 0
    # How many have been planned. The first ones try every grid.
    count: int = 0

    def next_step(self, peak: QuadraticFilter, rng: np.random.Generator, domain: Domain) -> Array:
        if self.grid_steps:
            return self.grid_steps.pop()
        if not self.steps:
            peak.review(self.trials, max(_BLUR, *domain.grain))
            self._plan(peak, rng, domain)
        variances = peak.pace.variances
        wander = _LEVEL_WANDER_AS_NOISE * variances[Source.LEVEL_WANDER]
        noise = math.sqrt(variances[Source.NOISE] + wander)
        wanted = noise**_LEANING * peak.uncertainty() ** (1 - _LEANING) + _LEAST_SHARE * noise
        step = self.steps.pop() * math.sqrt(wanted / self.uncertainty)
        lengths = abs(step)
        length, dearness = float(lengths.max()), peak.cost(step) / (_AFFORDABLE * peak.noise())
        excess = max(
            min(length / _USUAL_PROBE, math.sqrt(dearness)),
            length / LONGEST_PROBE,
            # Both ends of a pair must be within one move of each other.
            2 * float((lengths / domain.reach).max()),
        )
        return step / max(excess, 1.0)

    def _plan(self, peak: QuadraticFilter, rng: np.random.Generator, domain: Domain) -> None:
        size, pinned = domain.dimensions, pinned_axes(peak)
        self.uncertainty, self.trials, self.count = peak.uncertainty(), 0, self.count + 1
        compliance = compliance_without(peak, pinned)
        variances, axes = np.linalg.eigh(compliance.dot(peak.slope_covariance()).dot(compliance))
        spread = axes * np.sqrt(size * np.maximum(variances, _SHORTEST_PROBE**2))
        turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
        signs = np.sign(rng.standard_normal((size, 1)))
        steps = _BOLDNESS * signs * turn.dot(spread.T)
        self.steps = [] if pinned.all() else list(steps)
        for axis in np.flatnonzero(pinned).tolist():
            # Off a wall, a step costs by the slope as well as by the curvature.
            by_curvature = _BOLDNESS * math.sqrt(2 * self.uncertainty / peak.curvature[axis, axis])
            by_slope = self.uncertainty / abs(peak.slope()[axis])
            self.steps.append(np.eye(size)[axis] * min(by_curvature, by_slope))
        for axis, grain in enumerate(domain.grain):
            # Rounding swallows probes finer than the grid. Now and then, take a whole step.
            share = min(abs(steps[:, axis]).max(), _USUAL_PROBE) / grain if grain else 1.0
            if share < 1 and rng.random() < max(_RAREST_GRID_STEP, share * share, self.count**-2):
                self.grid_steps.append(np.eye(size)[axis] * grain * signs[axis])


def pinned_axes(peak: QuadraticFilter) -> NDArray[np.bool_]:
    """Those on which the centre is at a wall, and the slope leads through it."""
    slope = peak.slope()
    return np.where(slope < 0, peak.centre <= 0, (peak.centre >= 1) & (slope > 0))


def compliance_without(peak: QuadraticFilter, pinned: NDArray[np.bool_]) -> Array:
    """What turns a slope into the move to the top, if some axes must stay where they are."""
    if not pinned.any():
        return peak.compliance
    compliance, free = np.zeros_like(peak.compliance), np.ix_(~pinned, ~pinned)
    compliance[free] = np.linalg.inv(peak.curvature[free])
    return compliance
