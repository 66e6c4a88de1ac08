"""A setting that is measured again and again, and the test of whether its value has moved."""

import math
from dataclasses import dataclass, field
from enum import Enum

from peaktrack_server.optimizers.base import Outlook, Point
from peaktrack_server.study.level import WARM_UP, Level
from peaktrack_server.study.noise import Noise, Repeatability
from peaktrack_server.study.space import Setting

# A two-sided CUSUM, in noise deviations. One reading adds at most CLIP - SLACK, so it takes three
# to raise an alarm and an outlier cannot.
_CLIP, _SLACK, _ALARM, _SUSPICION = 3.5, 1.0, 6.5, 1.5
# The baseline freezes after this many readings, or it would follow a slow drift.
_BASELINE_READINGS = 40
# In steps of a quantized sensor.
_FLICKER = 2.5


class Finding(Enum):
    SAME = "same"
    UNSURE = "unsure"
    CHANGED = "changed"


@dataclass(slots=True)
class Anchor:
    setting: Setting
    # Where the baseline was really measured, which a read-back may put elsewhere.
    point: Point
    level: Level = field(default_factory=Level)
    last: float = 0.0
    # Whether the last reading differed and the next must decide what that meant.
    pending: bool = False
    # The baseline before the last alarm, until the new one has been repeated.
    former: float | None = None
    rise: float = 0.0
    fall: float = 0.0
    failures: int = 0
    # A model's view of this setting when the baseline began.
    outlook: Outlook | None = None
    # If that model has changed its view since: a gap, with its sign, that would bear it out.
    proof: float = 0.0

    def judge(self, value: float, noise: Noise, moved: bool) -> Finding:
        """Compare a reading with the baseline. `moved`: the read-back differs a little."""
        self.failures = 0
        if not self.level.count:
            self.level = Level.of(value)
            noisy = noise.repeatability is Repeatability.NOISY
            finding = Finding.UNSURE if noisy else Finding.SAME
        elif self._bears_out_model(value, noise):
            finding = Finding.CHANGED
        elif noise.repeatability is Repeatability.NOISY:
            finding = self._test_sequentially(value, noise)
        else:
            finding = self._compare_exactly(value, noise, moved)
        if self.proof and (value - self.level.mean) / self.proof < 0.5:
            self.outlook = None  # The model was wrong, and must not side with a later outlier.
        self.last, self.proof = value, 0.0
        return finding

    def restart(self, value: float) -> None:
        """Make a reading that revealed a change the new baseline."""
        self.former, self.level = self.level.mean, Level.of(value)
        self.rise, self.fall, self.outlook = 0.0, 0.0, None

    def _bears_out_model(self, value: float, noise: Noise) -> bool:
        if not (self.proof and self.outlook):
            return False
        gap = value - self.level.mean
        # The model must have agreed with the baseline too, which may be one outlier.
        is_sound = abs(self.level.mean - self.outlook.value) < abs(gap) / 2
        return is_sound and gap / self.proof > 1 and abs(gap) > _FLICKER * noise.possible_tick()

    def _compare_exactly(self, value: float, noise: Noise, moved: bool) -> Finding:
        baseline, pending, former = self.level.mean, self.pending, self.former
        self.pending, self.former = False, None
        if value == (self.last if pending else baseline):
            noise.repeatability = Repeatability.EXACT
            return Finding.CHANGED if pending else Finding.SAME
        # A third value, a return to an earlier one, or a flicker of the last digit: that is noise.
        # So is a difference among a study's first readings, which leave no time for a change.
        is_early = len(noise.recent) <= WARM_UP
        if pending or value == former or is_early or noise.is_one_tick(value - baseline):
            noise.turn_noisy()
            if pending:
                noise.add_difference(self.last - baseline)
                self.level.add(self.last, 0.0)
            noise.add_difference(value - self.last)
            self.level.add(value, noise.deviation())
            return Finding.UNSURE
        if noise.repeatability is Repeatability.EXACT and former is None and not moved:
            return Finding.CHANGED
        self.pending = True
        return Finding.UNSURE

    def _test_sequentially(self, value: float, noise: Noise) -> Finding:
        level, deviation = self.level, noise.cautious_deviation()
        noise.add_difference(value - self.last)
        self.pending, self.former = False, None
        if noise.repeatability is Repeatability.EXACT:
            if value != level.mean and abs(value - level.mean) > _CLIP * deviation:
                return Finding.CHANGED
            self.level, self.rise, self.fall = Level.of(value), 0.0, 0.0
            return Finding.SAME
        if level.count < WARM_UP:
            level.add(value, deviation)
            return Finding.SAME if level.count == WARM_UP else Finding.UNSURE
        gap, scale = value - level.mean, deviation * math.sqrt(1 + 1 / level.count)
        if abs(gap) < _CLIP * scale:
            score = gap / scale
        else:
            score = math.copysign(_CLIP, gap) if gap else 0.0
        self.rise = max(0.0, self.rise + score - _SLACK)
        self.fall = max(0.0, self.fall - score - _SLACK)
        evidence = max(self.rise, self.fall)
        if evidence > _ALARM:
            return Finding.CHANGED
        if level.count < _BASELINE_READINGS and abs(score) < 2.5:
            level.add(value, deviation)
        return Finding.UNSURE if evidence > _SUSPICION else Finding.SAME
