"""A server's tail latency, from a queue at its bottleneck, with a limit on its memory."""

import math
from functools import cache

import numpy as np
from pydantic import Field

from peaktrack.spec import AtMost
from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.plants.base import Limit, Outcomes
from peaktrack_sim.plants.sliding import SlidingPlant, SlidingSettings, best_within_limits

# Threads, connections, cache in GB, heap in GB, batch size and buffer in kB, on log scales.
_LOWEST, _HIGHEST = np.array([8, 4, 0.25, 0.5, 1, 4]), np.array([256, 128, 16, 16, 64, 1024])
# Requests per ms, and ms. An overloaded server answers with its timeout.
_ARRIVALS, _TIMEOUT = 2.0, 400.0
_CORES, _WORKING_SET, _LIVE_HEAP, _RESPONSE = 32, 6.0, 0.3, 64.0
# A little above the limit, the machine swaps.
_LIMITS = {"memory": Limit(AtMost(8.0), 0.03)}
_SWAPS_AT = 8.5


class ServerSettings(SlidingSettings):
    noise: float = Field(0.03, ge=0, description="Standard deviation of the latency's logarithm.")

    def build(self, seed: int) -> "Server":
        rng = np.random.default_rng(seed)
        start = np.array([0.62, 0.55, 0.3, 0.25, 0.15, 0.3]) + rng.uniform(-0.04, 0.04, 6)
        return Server(self, rng, _top(), start, 0.04, level_swing=0.05)


class Server(SlidingPlant):
    """The value is minus the latency, in units of 20 ms.

    Only the scarcer of threads and connections counts, and a buffer that holds a whole response
    is large enough: hence kinks and plateaus.
    """

    limits = _LIMITS

    def shape(self, x: Array) -> tuple[float, Outcomes]:
        return _load_test(x)

    def noisy(self, value: float, noise: float) -> float:
        return value * math.exp(noise)


@cache
def _top() -> Array:
    return best_within_limits(_load_test, _LIMITS, 6)


def _load_test(x: Array) -> tuple[float, Outcomes]:
    threads, connections, cached, heap, batch, buffer = (
        _LOWEST * (_HIGHEST / _LOWEST) ** x
    ).tolist()
    misses = 1 - 0.95 * math.sqrt(min(cached / _WORKING_SET, 1))
    query = (6 + 10 / batch) * (1 + max(connections - 24, 0) / 60)
    compute = (2 + 0.4 * max(_RESPONSE / buffer, 1)) * (1 + max(threads - _CORES, 0) / 150)
    service = compute + misses * query
    load = _ARRIVALS * max(service / threads, misses * query / connections)
    pauses = 4 * _LIVE_HEAP / max(heap - _LIVE_HEAP, 0.01) + 0.3 * heap
    memory = cached + heap + threads * (0.02 + buffer / 2e4) + 0.01 * connections
    latency = service / max(1 - load, 1e-3) + pauses + 0.5 * batch / _ARRIVALS
    latency *= 1 + 5 * max(memory - _SWAPS_AT, 0)
    return -min(latency, _TIMEOUT) / 20, {"memory": memory}
