"""A server's tail latency, from a queue at its bottleneck, with a limit on its memory."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from pydantic import Field

from peaktrack._extras import require
from peaktrack.spec import AtMost
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Limit, Outcomes, Rhythm
from peaktrack_sim.plants.conditions.loads import LoadModel
from peaktrack_sim.plants.sliding import Shape, SlidingSettings, best_within_limits

# Threads, connections, cache in GB, heap in GB, batch size and buffer in kB, on log scales.
_LOWEST, _HIGHEST = np.array([8, 4, 0.25, 0.5, 1, 4]), np.array([256, 128, 16, 16, 64, 1024])
# Requests per ms, and ms. An overloaded server answers with its timeout.
_ARRIVALS, _TIMEOUT = 2.0, 400.0
_CORES, _WORKING_SET, _LIVE_HEAP, _RESPONSE = 32, 6.0, 0.3, 64.0
# A little above the limit, the machine swaps.
_LIMITS = {"memory": Limit(AtMost(8.0), 0.03)}
_SWAPS_AT = 8.5


class ServerSettings(SlidingSettings):
    # Load tests run in short windows between deployments.
    rhythm = Rhythm(burst=(6, 16), pause=(60, 200), source_memory=60)

    noise: float = Field(0.03, ge=0, description="Standard deviation of the latency's logarithm.")

    def build(self, seed: int) -> "Server":
        rng = np.random.default_rng(seed)
        start = np.array([0.62, 0.55, 0.3, 0.25, 0.15, 0.3]) + rng.uniform(-0.04, 0.04, 6)
        return Server(self, rng, _top(), start, 0.04, level_swing=0.05)

    def level(self, source: Array) -> Array:
        """The source is the processor's clock rate."""
        return 1 / source


class Server(LoadModel):
    """The value is minus the latency, in units of 20 ms.

    Only the scarcer of threads and connections counts, and a buffer that holds a whole response
    is large enough: hence kinks and plateaus.
    """

    limits = _LIMITS

    def shape(self, x: Array) -> tuple[float, Outcomes]:
        return _load_test(x)

    def under(self, load: float, limit_load: float) -> tuple[Shape, Array]:
        """The load is the number of users. With them grow the requests, the working set and the
        live heap. On the limit, it is a neighbour that takes memory.
        """
        taken = 3 * (math.sqrt(limit_load + 0.5) - math.sqrt(0.5))
        shape = partial(_load_test, users=1 + load, taken=taken)
        return shape, _climb(shape)

    def noisy(self, value: float, noise: float) -> float:
        return value * math.exp(noise)


@cache
def _top() -> Array:
    return best_within_limits(_load_test, _LIMITS, 6)


def _climb(shape: Callable[..., tuple[float, Outcomes]]) -> Array:
    """In epigraph form, which is smooth: each maximum is a variable above both of its arguments."""
    size = len(_LOWEST)

    def relaxed(z: Array) -> tuple[float, list[float]]:
        slacks, room = iter(z[size:].tolist()), []

        def larger(one: float, other: float) -> float:
            slack: float = next(slacks)
            room.extend([slack - one, slack - other])
            return slack

        value, outcomes = shape(z[:size], larger=larger)
        return -value, [*room, _LIMITS["memory"].bound.limit - 1e-7 - outcomes["memory"]]

    maxima: list[float] = []

    def noted(one: float, other: float) -> float:
        maxima.append(max(one, other))
        return maxima[-1]

    shape(_top(), larger=noted)
    climb = require("scipy.optimize", "plants").minimize(
        lambda z: relaxed(z)[0],
        # The last maximum is the queue's load, which must stay below 1.
        [*_top(), *maxima[:-1], 0.5],
        method="SLSQP",
        bounds=[(0, 1)] * size + [(None, None)] * (len(maxima) - 1) + [(0, 0.9)],
        constraints={"type": "ineq", "fun": lambda z: relaxed(z)[1]},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return np.asarray(climb.x[:size])


def _load_test(
    x: Array,
    users: float = 1.0,
    taken: float = 0.0,
    larger: Callable[[float, float], float] = max,
) -> tuple[float, Outcomes]:
    threads, connections, cached, heap, batch, buffer = (
        _LOWEST * (_HIGHEST / _LOWEST) ** x
    ).tolist()
    arrivals, live_heap = users * _ARRIVALS, users**2 * _LIVE_HEAP
    misses = 1 + 0.95 * larger(-math.sqrt(cached / (users * _WORKING_SET)), -1)
    query = (6 + 10 / batch) * (1 + larger((connections - 24) / 60, 0))
    compute = (2 + 0.4 * larger(_RESPONSE / buffer, 1)) * (1 + larger((threads - _CORES) / 150, 0))
    service = compute + misses * query
    load = larger(arrivals * service / threads, arrivals * misses * query / connections)
    pauses = 4 * live_heap / max(heap - live_heap, 0.01) + 0.3 * heap
    memory = cached + heap + threads * (0.02 + buffer / 2e4) + 0.01 * connections + taken
    latency = service / max(1 - load, 1e-3) + pauses + 0.5 * batch / arrivals
    latency *= 1 + 5 * max(memory - _SWAPS_AT, 0)
    return -min(latency, _TIMEOUT) / 20, {"memory": memory}
