"""Predicts where trials fail, by a Gaussian process on 1 for each failure and 0 for each value.

Its mean is about the share of trials that fail near a point. That is smooth along an edge, so a
search can slide there, and failures that come by chance raise it everywhere alike.
"""

import numpy as np

from peaktrack_server.optimizers.models.process.posterior import Posterior
from peaktrack_server.optimizers.plain_data import Array

# In sides of the cube; and the deviation of one trial's outcome about the share.
_LENGTH, _NOISE = 0.15, 0.3
# By how much the share may be above that of the safest place that has given a value.
_TOLERATED = 0.1
# In sides of the cube. Finding an edge more finely than this is not worth the failures.
_CLEARANCE = 0.005


class Failures:
    def __init__(self, good: Array, bad: Array) -> None:
        self._good, self._bad, points = good, bad, np.vstack([good, bad])
        labels = np.repeat([0.0, 1.0], [len(good), len(bad)])
        sizes = np.log([_LENGTH] * points.shape[1] + [1.0, _NOISE])
        self._posterior = Posterior(points, labels, np.zeros(len(points)), sizes)
        self._most = _TOLERATED + max(0.0, float(self._posterior.predict(good)[0].min()))

    def breaches(self, points: Array) -> Array:
        """How far each point is from being worth a trial; 0 if it is."""
        shares = self._posterior.predict(points)[0]
        # Beyond the failures the process knows nothing, and would hope for the best.
        beyond = _nearest(points, self._good) + _CLEARANCE - _nearest(points, self._bad)
        return np.asarray(np.maximum(shares - self._most, 0.0) + np.maximum(beyond, 0.0))


def _nearest(points: Array, others: Array) -> Array:
    return np.asarray(np.linalg.norm(points[:, None] - others, axis=2).min(axis=1))
