"""The test of whether readings have left their prediction.

It is the two-sided CUSUM of Page, "Continuous Inspection Schemes". With z a residual in standard
deviations, cut off at +-clip so that one outlier cannot raise an alarm:

    rise <- max(0, rise + z - slack)        fall <- max(0, fall - z - slack)

and the alarm is raised once either sum is above `alarm`.
"""

from dataclasses import dataclass
from enum import Enum

from peaktrack_server.study.tuning import Thresholds


class Finding(Enum):
    SAME = "same"
    UNSURE = "unsure"
    CHANGED = "changed"


@dataclass(slots=True)
class Cusum:
    rise: float = 0.0
    fall: float = 0.0

    def add(self, residual: float, thresholds: Thresholds) -> Finding:
        clip, slack, suspicion, alarm = thresholds
        score = max(-clip, min(clip, residual))
        self.rise = max(0.0, self.rise + score - slack)
        self.fall = max(0.0, self.fall - score - slack)
        evidence = max(self.rise, self.fall)
        if evidence > alarm:
            return Finding.CHANGED
        return Finding.UNSURE if evidence > suspicion else Finding.SAME
