"""Notices when the model has led the follower astray, or has nothing left to go by."""

from dataclasses import dataclass

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.models.kalman import QuadraticFilter


@dataclass
class Fallback:
    """The best recent setting. After a lasting fall of the level, it is measured again."""

    point: Point | None = None
    level: float = 0.0
    low_trials: int = 0
    asked: Point | None = None

    def watch(self, model: QuadraticFilter, point: Point, value: float) -> None:
        """Reading and model must agree: the one may be an outlier, and the other too hopeful."""
        level = min(value, model.level())
        if self.point is None or level >= self.level:
            self.point, self.level, self.low_trials = point, level, 0
        elif self.level - model.level() > tuning.LOST * model.noise():
            self.low_trials += 1

    def ask(self) -> Point | None:
        """The model first gets a sweep to recover by itself."""
        if self.point is None or self.low_trials <= tuning.PATIENCE + 2 * len(self.point):
            return None
        self.asked, self.low_trials = self.point, 0
        return self.point


@dataclass
class PlateauTest:
    """Probes that hardly differ are finer than the sensor, or the peak has gone from here."""

    last_value: float = 0.0
    evidence: float = 0.0

    def add(self, value: float, step_cost: float) -> bool:
        gap, self.last_value = abs(value - self.last_value), value
        if gap > tuning.FAINT * step_cost:
            self.evidence = 0.0
        else:  # Equal values may be a coarse sensor's. Faint differences show a plateau sooner.
            self.evidence += 1 / (tuning.PATIENCE if gap else tuning.LONG_RUN)
        return self.evidence >= 1
