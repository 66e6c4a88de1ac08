"""Which replica serves a study. Clients agree on it without talking to each other.

This is rendezvous hashing: each study ranks the addresses, and takes the best one that works.
Clients of different versions must meet too, so the ranking must never change.
"""

import hashlib
import math
import time
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

# A refusal costs nothing, but trying a replica that hangs holds a loop up. So the longer a failure
# took, the longer the replica is left alone.
_LEAST_REST = 2.0
_REST_PER_SECOND_LOST = 20.0
_LONGEST_REST = 300.0


def study_of(request: Any) -> str:
    """Empty for a request about no study. Those that create one call it `name`."""
    return getattr(request, "study", "") or getattr(request, "name", "")


@lru_cache(maxsize=4096)
def ranking(addresses: tuple[str, ...], study: str) -> tuple[int, ...]:
    """Indices of the addresses, the study's own replica first."""

    def weight(index: int) -> bytes:
        return hashlib.sha256(f"{addresses[index].lower()} {study}".encode()).digest()

    indices = range(len(addresses))
    return tuple(sorted(indices, key=weight, reverse=True) if study else indices)


class Router:
    def __init__(self, addresses: Sequence[str]) -> None:
        self._addresses = tuple(addresses)
        self._resting_until = [-math.inf] * len(addresses)

    def order(self, study: str) -> Sequence[int]:
        """Every replica, in the order to try them. Those that failed lately come last."""
        ranked, now = ranking(self._addresses, study), time.monotonic()
        if max(self._resting_until) <= now:
            return ranked
        return sorted(ranked, key=lambda index: max(self._resting_until[index], now))

    def note_failure(self, index: int, seconds_lost: float) -> None:
        rest = min(max(_LEAST_REST, _REST_PER_SECOND_LOST * seconds_lost), _LONGEST_REST)
        self._resting_until[index] = time.monotonic() + rest
