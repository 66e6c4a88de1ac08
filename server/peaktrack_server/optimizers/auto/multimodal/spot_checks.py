"""Under noise a change can leave the probed value as it was. Other tops then give it away."""

import random
from dataclasses import dataclass

from peaktrack_server.optimizers.auto.multimodal.atlas import Atlas
from peaktrack_server.optimizers.base import Point

_DEVIATIONS = 4.5
# So that an outlier does not pass for a change.
_SURPRISES_NEEDED = 2


@dataclass(slots=True)
class SpotChecks:
    peak_id: int = 0
    is_busy: bool = False
    # How many checks in a row on that peak were far off.
    surprises: int = 0

    def next(self, atlas: Atlas, rng: random.Random) -> Point | None:
        if self.is_busy:
            return None
        settled = [peak for peak in atlas.known() if peak.is_settled]
        suspects = [peak for peak in settled if self.surprises and peak.id == self.peak_id]
        peak = rng.choice(suspects or settled) if settled else None
        if peak is None or peak.climb is None:
            return None
        self.peak_id, self.is_busy = peak.id, True
        return peak.climb.point

    def shows_change(self, atlas: Atlas, value: float, noise: float) -> bool:
        peak, self.is_busy = atlas.peaks.get(self.peak_id), False
        is_off = peak and abs(value - peak.height) > _DEVIATIONS * noise + 2 * peak.doubt
        self.surprises = self.surprises + 1 if is_off else 0
        return self.surprises >= _SURPRISES_NEEDED
