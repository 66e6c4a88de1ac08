"""Climbs a settled peak again with a wide ring, in case it is only a ripple on a better one."""

import math
import random
from dataclasses import dataclass

from peaktrack_server.optimizers.auto.multimodal.atlas import Atlas
from peaktrack_server.optimizers.auto.multimodal.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.sampling_climb import ring_size
from peaktrack_server.optimizers.base import FAILED

# Per axis; radii are drawn evenly on a logarithmic scale between the two.
_NARROWEST, _WIDEST = 0.002, 0.12
_REUSED_RADIUS_SHARE = 0.4
# In rounds: an epoch that has no time for one, and one that has time for the largest rings.
_SHORT_EPOCH, _LONG_EPOCH = 100, 1000


@dataclass(slots=True)
class SecondOpinions:
    # The share of recent ones that found something better, and the radius of the last that did.
    success_rate: float = 0.15
    good_radius: float = 0.05

    def next(self, atlas: Atlas, rng: random.Random, horizon: float) -> Peak | None:
        """The one under way, or else a new one, most likely on one of the highest peaks."""
        for lead in atlas.leads():
            if lead.parent is not None:
                return None if lead.is_busy else lead
        settled = sorted((p for p in atlas.known() if p.is_settled), key=lambda p: -p.height)
        if not settled or horizon < _SHORT_EPOCH * ring_size(len(settled[0].point)):
            return None
        parent = settled[min(len(settled) - 1, int(rng.expovariate(0.7)))]
        dimensions, radius = len(parent.point), self.good_radius
        if rng.random() > _REUSED_RADIUS_SHARE:
            radius = _NARROWEST * (_WIDEST / _NARROWEST) ** rng.random() * math.sqrt(dimensions)
        lead = atlas.add(parent.position, radius)
        lead.parent, lead.reading, lead.record.shape = parent.id, FAILED, parent.record.shape
        is_long = horizon > _LONG_EPOCH * ring_size(dimensions)
        lead.begin_sampling_climb(effort=rng.choice((1, 2, 4) if is_long else (1, 1, 2)))
        return lead

    def learn(self, lead: Peak, was_better: bool) -> None:
        self.success_rate += 0.1 * (was_better - self.success_rate)
        if was_better:
            self.good_radius = lead.blur
