"""A random search for the best point of a trust region, which narrows from round to round."""

import math
from dataclasses import dataclass

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.process.history import History
from peaktrack_server.optimizers.base import Domain, Screen
from peaktrack_server.optimizers.geometry import walls
from peaktrack_server.optimizers.models.kalman.actuator import WHOLE_MOVE
from peaktrack_server.optimizers.models.process.posterior import Posterior
from peaktrack_server.optimizers.plain_data import Array

# The size of each round's steps, in radii; and how many points a round tries.
_ZOOMS, _POINTS = (1.0, 0.25, 0.06), 60
# The first of them lie on the line uphill, at these shares of a step.
_ON_LINE = np.geomspace(2.0, 0.05, 10)[:, None]
# In sides of the cube. Steps are multiples of this, so that rounding errors in the values, which
# depend on their units, do not grow from trial to trial.
_FINEST = 2.0**-13


@dataclass
class Search:
    centre: Array
    radius: float
    history: History
    domain: Domain
    rng: np.random.Generator
    screen: Screen | None
    has_met_limit: bool = False

    def allows(self, point: Array) -> bool:
        return not self._screened(point[None])[1][0]

    def can_try(self, point: Array) -> bool:
        low, high = self._box(is_trial=True)
        return bool(((low <= point) & (point <= high)).all()) and self.allows(point)

    def anywhere(self) -> Array:
        """A step in a random direction, as long as the gate allows."""
        size = self.domain.dimensions
        ways = self.rng.standard_normal((_POINTS, size))
        ways *= (
            np.geomspace(1, _ZOOMS[-1], _POINTS)[:, None] / np.linalg.norm(ways, axis=1)[:, None]
        )
        wanted = np.clip(self.centre + ways * self._radii(np.ones(size)), *self._box(is_trial=True))
        points, breaches = self._screened(wanted)
        return np.asarray(points[np.lexsort(((points == self.centre).all(axis=1), breaches))[0]])

    def best_of(self, posterior: Posterior, optimism: float, points: Array) -> Array:
        """If none is allowed, the one that is nearest to it."""
        points, breaches = self._screened(points)
        self.has_met_limit = bool(breaches.any())
        # The value is not given up for a gain that hardly brings a point nearer to being allowed.
        breaches = np.maximum(breaches, (1 + tuning.CHECK_SHARE) * breaches.min())
        inputs = self.history.inputs(np.vstack([points, self.centre]))
        means, deviations = posterior.gains(inputs[:-1], inputs[-1])
        if optimism < 0:  # The centre does not wander along an axis that makes no difference.
            means = means - 2 * posterior.noise * np.linalg.norm(points - self.centre, axis=1)
        return np.asarray(points[np.lexsort((-means - optimism * deviations, breaches))[0]])

    def best(self, posterior: Posterior, optimism: float, is_trial: bool) -> Array:
        size, best = self.domain.dimensions, self.centre
        radii, box = self._radii(posterior.lengths[:size]), self._box(is_trial)
        zooms = list(_ZOOMS)
        for zoom in zooms:
            uphill = posterior.slope(self.history.inputs(best[None])[0])[:size] * radii
            uphill /= np.linalg.norm(uphill) or 1.0
            steps = self.rng.standard_normal((_POINTS, size)) * self.rng.random((_POINTS, 1))
            steps /= math.sqrt(size)
            steps[: _POINTS // 2] += uphill * self.rng.random((_POINTS // 2, 1))
            steps[: len(_ON_LINE)], steps[-1] = uphill * _ON_LINE, 0.0
            offsets = (best - self.centre) / radii + zoom * steps
            offsets /= np.maximum(np.linalg.norm(offsets, axis=1), 1.0)[:, None]
            points = self.centre + np.round(offsets * radii / _FINEST) * _FINEST
            best = self.best_of(posterior, optimism, np.clip(points, *box))
            # Along a limit, few of the points are allowed, so the way takes more rounds.
            if self.has_met_limit and zoom == _ZOOMS[-1] and len(zooms) == len(_ZOOMS):
                zooms += _ZOOMS[1:]
        return best

    def _radii(self, lengths: Array) -> Array:
        """The half-axes of the region. It always holds the next nodes of a grid."""
        shape = np.clip(lengths / math.exp(np.log(lengths).mean()), 0.5, 2.0)
        radii = np.maximum(self.radius * shape, self.domain.grain)
        return np.asarray(radii * len(lengths) ** tuning.DIMENSION_POWER)

    def _box(self, is_trial: bool) -> tuple[Array, Array]:
        """A trial also stays within one move of the last, rather than spend trials on travel."""
        domain, points = self.domain, self.history.window.points
        longest = np.maximum(domain.grain, tuning.LONGEST_PROBE)
        low, high = walls(domain.dimensions, domain.periodic)
        low, high = np.maximum(self.centre - longest, low), np.minimum(self.centre + longest, high)
        if not (is_trial and min(domain.reach) < 1 and len(points)):
            return low, high
        reach = np.maximum(WHOLE_MOVE * np.array(domain.reach), domain.grain)
        return np.clip(points[-1] - reach, low, high), np.clip(points[-1] + reach, low, high)

    def _screened(self, points: Array) -> tuple[Array, Array]:
        points, breaches = self.screen(points) if self.screen else (points, np.zeros(len(points)))
        failures = self.history.failures
        return points, breaches + failures.breaches(points) if failures else breaches
