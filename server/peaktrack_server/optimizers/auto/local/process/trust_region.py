"""Chooses trials from the Gaussian process, in a region round the best point so far.

With m and s the mean and the deviation of f(x) - f(centre), and among the points that the gate
allows:

    the next trial maximizes m + optimism * s        the centre maximizes m - caution * s

The first is the bound of Srinivas et al., "Gaussian Process Optimization in the Bandit Setting",
but on the gain: not knowing the level is no reason to measure next to the centre. If the centre is
the less known of the two, it is measured instead. The region follows the process's lengths, as in
Eriksson et al., "Scalable Global Optimization via Local Bayesian Optimization".
"""

import math
from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.process.acquisition import Search
from peaktrack_server.optimizers.auto.local.process.history import History
from peaktrack_server.optimizers.base import Domain, Point, Screen
from peaktrack_server.optimizers.geometry import walls
from peaktrack_server.optimizers.models.process.posterior import Posterior
from peaktrack_server.optimizers.plain_data import Array


@dataclass
class TrustRegion:
    centre: Array
    radius: float = tuning.FIRST_RADIUS
    # The latest trials that have been handed out and not told.
    pending: list[Point] = field(default_factory=list)

    def ask(
        self,
        history: History,
        rng: np.random.Generator,
        domain: Domain,
        screen: Screen | None,
        optimism: float,
    ) -> Array:
        process, point = history.process, self.centre
        search = Search(self.centre, self.radius, history, domain, rng, screen)
        if process and not process.is_flat and len(self.pending) < tuning.PATIENCE:
            posterior = self._with_pending(process.posterior, history)
            point = search.best(posterior, optimism, is_trial=True)
            deviations = posterior.predict(history.inputs(np.array([point, self.centre])))[1]
            if deviations[1] > deviations[0] and search.can_try(self.centre):
                point = self.centre
            # At a limit, only a wider step shows which way it runs, and so where to slide.
            is_stalled = search.has_met_limit and math.dist(point, self.centre) < self.radius / 2
            if is_stalled and rng.random() < 1 / tuning.REPEATS:
                self.radius = search.radius = max(self.radius, tuning.FIRST_RADIUS)
                point = search.anywhere()
        elif process or self.pending or history.has_failed():
            point = search.anywhere()
        self.pending = [*self.pending, tuple(point.tolist())][-tuning.PATIENCE :]
        return point

    def retract(self, asked: Point) -> None:
        if self.pending:
            self.pending.remove(min(self.pending, key=lambda point: math.dist(point, asked)))

    def resize(self, point: Point, is_dear: bool, is_blind: bool) -> None:
        """It grows only as far as trials make use of it, or while they show nothing."""
        length = math.dist(point, self.centre.tolist()) / len(point) ** tuning.DIMENSION_POWER
        if is_dear:
            factor = tuning.SHRINKAGE
        elif is_blind or length > self.radius / 2:
            factor = tuning.GROWTH
        else:
            factor = min(max(tuning.REPEATS * length / self.radius, tuning.SHRINKAGE**0.5), 1.0)
        self.radius = min(max(self.radius * factor, tuning.LEAST_RADIUS), tuning.LONGEST_PROBE)

    def recentre(
        self, history: History, rng: np.random.Generator, domain: Domain, screen: Screen | None
    ) -> None:
        """Noise alone does not move the centre. It does leave a place that is not allowed."""
        process = history.process
        search = Search(self.centre, self.radius, history, domain, rng, screen)
        if process and (process.has_signal() or not search.allows(self.centre)):
            posterior = process.posterior
            known = np.vstack([self.centre, history.known_points()])
            if history.feed_forward:
                known = np.clip(known, *walls(domain.dimensions, domain.periodic))
            search.centre = search.best_of(posterior, -tuning.CAUTION, known)
            if not search.allows(search.centre):  # No known point is, so the way may be long.
                search.radius = tuning.LONGEST_PROBE
            self.centre = search.best(posterior, -tuning.CAUTION, is_trial=False)

    def _with_pending(self, known: Posterior, history: History) -> Posterior:
        """As if the unanswered trials had gone as expected, so that the next goes elsewhere."""
        dead_time, points = history.response.dead_time, history.window.points
        if not (self.pending or dead_time):
            return known
        inputs = history.inputs(np.array([*points[len(points) - dead_time :], *self.pending]))
        return known.with_expected(inputs)
