"""Where trials are expected to fail."""

import numpy as np

from peaktrack_server.plant.axes import Array
from peaktrack_server.plant.model import Model

# A trial may go where its chance of failing is below this.
_ALLOWED_CHANCE = 0.15
# An edge may pass closer to the latest good readings than the model can tell apart. So this share
# of so many of them stays allowed, unless they are more likely to fail than not.
_STILL_ALLOWED, _LATEST, _EXPECTED = 0.5, 12, 0.5
# Even then, if so many of them have come since the last failure.
_BELIED = 3
# A failure is no surprise where its chance may be above this.
_LIKELY = 0.1
# Beside a failure, so many deviations count towards that chance. This near is beside.
_CAUTION, _BESIDE = 0.3, 0.05


def is_beside_failure(model: Model, point: Array) -> bool:
    """Whether a failure at this one point would come as no surprise."""
    forecast = model.failure_forecast()
    if forecast is None:
        return False
    means, variances, *_ = forecast.at(point)
    return bool(means[0] + 2 * np.sqrt(variances[0]) > _LIKELY)


def expects_failure(model: Model, point: Array) -> bool:
    """Whether this one point is likelier to fail than not, and the nearest trial has failed."""
    forecast = model.failure_forecast()
    if forecast is None or forecast.at(point).means[0] <= _EXPECTED:
        return False
    are_known = ~np.isnan(model.failures)
    known = model.table.points[are_known][::-1]
    ways = model.axes.distances(point, known) + model.axes.switches(point, known)
    return bool(model.failures[are_known][::-1][ways.argmin()])


def failure_breaches(model: Model, points: Array) -> Array:
    """How far each point is from being allowed; 0 if it is."""
    forecast = model.failure_forecast()
    if forecast is None:
        return np.zeros(len(points))
    good = model.table.points[model.failures == 0][-_LATEST:]
    means, variances, *_ = forecast.at(np.vstack([points, good]))
    feared = means + _CAUTION * np.sqrt(variances) * np.clip(means / _BESIDE, 0.0, 1.0)
    usual = np.sort(feared[len(points) :])[int(_STILL_ALLOWED * len(good))] if len(good) else 0.0
    allowed = min(max(usual + 1e-9, _ALLOWED_CHANCE), _EXPECTED)
    since = int((model.failures[np.flatnonzero(model.failures > 0)[-1] :] == 0).sum())
    if since >= _BELIED:
        allowed = max(allowed, float(np.median(feared[-min(since, len(good)) :])))
    return np.asarray(np.maximum(feared[: len(points)] - allowed, 0.0))
