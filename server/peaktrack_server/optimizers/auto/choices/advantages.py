"""How much better one combination is than another, in some context and at some time.

Each combination c adds its own f_c(context, time) to whatever all have in common. The f_c are
independent Gaussian processes,

    cov = a_c^2 * exp(-|time - time'| / memory) * (1 + exp(-|context - context'|^2 / 2 l^2)) / 2,

and a comparison reads f_rival - f_home, so a common drift cancels. The amplitude a_c is the typical
distance to c's closest competitor. The memory, and which contexts count, are those of a few
candidates under which the comparisons are likeliest.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.layout import Combination
from peaktrack_server.optimizers.plain_data import Array

# Trials: of a plant whose choices keep changing places, and of a steady one.
_MEMORIES = (300.0, 5000.0)
# In ranges of a context: the lengths l of a gradual dependence and of a sharp one.
_LENGTHS = (0.5, 0.2)
# The log odds that the context matters. They make it look at new contexts until it knows better.
_CONTEXT_ODDS = 1.0
# Of the amplitude: no comparison is surer than this, since the numbers are never quite the best.
_LEAST_ERROR = 0.03


class Comparison(NamedTuple):
    rival: Combination
    home: Combination
    context: Point
    time: float
    # The rival's value less that at home.
    gap: float
    stderr: float


class _Fit(NamedTuple):
    log_evidence: float
    memory: float
    # 1 / l for each context.
    relevance: Array
    # The inverse of the covariance's Cholesky factor, and the gaps multiplied by it.
    whitening: Array
    whitened: Array


@dataclass
class Advantages:
    comparisons: list[Comparison] = field(default_factory=list)

    def add(self, comparisons: list[Comparison]) -> None:
        self._set([*self.comparisons, *comparisons][-tuning.COMPARISONS :])

    def forget(self, combination: Combination) -> None:
        self._set([known for known in self.comparisons if combination not in known[:2]])

    def over(
        self, home: Combination, context: Point, time: float
    ) -> dict[Combination, tuple[float, float]]:
        """The mean and the deviation of each compared combination's advantage over `home`."""
        amplitudes, fit = self._amplitudes, self._fit
        if fit is None or home not in amplitudes:
            return {}
        sizes, at = np.array(list(amplitudes.values())), list(amplitudes).index(home)
        unit = sizes.max()
        wanted = np.diag(sizes / unit)
        wanted[:, at] -= sizes[at] / unit
        ages = abs(time - self._times) / fit.memory
        likeness = np.exp(-ages) * (1 + self._closeness(context, fit.relevance)) / 2
        shared = fit.whitening @ (self._loadings @ wanted.T * likeness[:, None])
        variances = (wanted**2).sum(axis=1) - (shared**2).sum(axis=0)
        means, deviations = unit * fit.whitened @ shared, unit * np.sqrt(variances.clip(0))
        found = dict(zip(amplitudes, zip(means.tolist(), deviations.tolist())))
        del found[home]
        return found

    def unseen_in(self, context: Point) -> set[Combination]:
        """Those that have been compared, but only in contexts that say little of this one."""
        if not context or self._fit is None:
            return set()
        is_near = self._closeness(context, self._fit.relevance) > math.exp(-1 / 4)
        seen = {one for known, near in zip(self.comparisons, is_near) if near for one in known[:2]}
        return self._amplitudes.keys() - seen

    def _set(self, comparisons: list[Comparison]) -> None:
        self.comparisons = comparisons
        for cached in ("_amplitudes", "_loadings", "_times", "_contexts", "_fit"):
            vars(self).pop(cached, None)

    def _closeness(self, context: Point, relevance: Array) -> Array:
        return np.asarray(np.exp(-(((self._contexts - context) * relevance) ** 2).sum(axis=1) / 2))

    @cached_property
    def _times(self) -> Array:
        return np.array([known.time for known in self.comparisons])

    @cached_property
    def _contexts(self) -> Array:
        return np.array([known.context for known in self.comparisons])

    @cached_property
    def _amplitudes(self) -> dict[Combination, float]:
        sizes = defaultdict(list)
        for rival, home, _, _, gap, stderr in self.comparisons:
            sizes[min(rival, home), max(rival, home)].append(math.hypot(gap, stderr))
        amplitudes: dict[Combination, float] = {}
        for pair, known in sizes.items():
            for one in pair:
                size = math.hypot(*known) / math.sqrt(len(known))
                amplitudes[one] = min(amplitudes.get(one, math.inf), size)
        # An exact tie must not rule out every later difference.
        least = _LEAST_ERROR**2 * max(amplitudes.values(), default=0.0)
        return {one: max(size, least) for one, size in amplitudes.items()}

    @cached_property
    def _loadings(self) -> Array:
        """What each comparison reads of each f_c, in units of the largest amplitude."""
        amplitudes = self._amplitudes
        signs = [[(c == k.rival) - (c == k.home) for c in amplitudes] for k in self.comparisons]
        sizes = np.array(list(amplitudes.values()))
        return np.asarray(np.array(signs) * sizes / sizes.max())

    @cached_property
    def _fit(self) -> _Fit | None:
        unit = max(self._amplitudes.values(), default=0.0)
        if not 0 < unit < math.inf:
            return None
        gaps, stderrs = np.array([known[-2:] for known in self.comparisons]).T / unit
        shared = self._loadings @ self._loadings.T
        errors = np.diag(stderrs**2 + _LEAST_ERROR**2 * shared.diagonal())
        ages, count = abs(self._times[:, None] - self._times), self._contexts.shape[1]
        candidates = [(0.0, np.zeros(count))]
        directions = [*np.eye(count), *([np.full(count, count**-0.5)] if count > 1 else [])]
        candidates += [(_CONTEXT_ODDS, way / length) for way in directions for length in _LENGTHS]
        fits = []
        for odds, relevance in candidates:
            places = self._contexts[:, relevance > 0] * relevance[relevance > 0]
            closeness = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / 2)
            for memory in _MEMORIES:
                likeness = np.exp(-ages / memory) * (1 + closeness) / 2
                factor = np.linalg.cholesky(shared * likeness + errors)
                whitened = np.linalg.solve(factor, gaps)
                evidence = odds - whitened @ whitened / 2 - np.log(factor.diagonal()).sum()
                fits.append(_Fit(float(evidence), memory, relevance, factor, whitened))
        best = max(fits, key=lambda fit: fit.log_evidence)
        return best._replace(whitening=np.asarray(np.linalg.inv(best.whitening), float))
