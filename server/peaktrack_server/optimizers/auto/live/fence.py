"""Keeps a follower back from where trials fail."""

from dataclasses import dataclass

import numpy as np

from peaktrack_server.optimizers.plain_data import Array

# In lengths of the step that failed: how far the centre retreats, how far the fence gives way at
# each good trial, and how far off it is forgotten.
_RETREAT, _GIVE, _FORGOTTEN = 0.5, 0.03, 3.0
_FORMER_WEIGHT = 2.0


@dataclass
class Fence:
    """The centre stays where normal'x <= limit. It gives way, so a chance failure costs little."""

    normal: Array
    limit: float
    length: float

    @classmethod
    def raised(cls, former: "Fence | None", centre: Array, step: Array) -> "Fence":
        """After a failure at centre + step."""
        length = float(np.linalg.norm(step))
        normal = step / length + (_FORMER_WEIGHT * former.normal if former else 0.0)
        normal /= np.linalg.norm(normal)
        return cls(normal, float(normal.dot(centre)) - _RETREAT * length, length)

    def give_way(self, centre: Array) -> bool:
        """After a good trial. Returns whether it still matters."""
        self.limit += _GIVE * self.length
        return bool(self.limit - self.normal.dot(centre) < _FORGOTTEN * self.length)

    def restrain(self, centre: Array, move: Array, compliance: Array) -> Array:
        """The move that stays inside and loses least value."""
        excess = self.normal.dot(centre + move) - self.limit
        if excess <= 0:
            return move
        easiest = compliance.dot(self.normal)
        return np.asarray(move - easiest * (excess / easiest.dot(self.normal)))
