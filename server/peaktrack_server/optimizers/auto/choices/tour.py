"""Visits that follow each other, and then a check of how the level at home has moved meanwhile."""

import math
from dataclasses import dataclass, field
from statistics import fmean

from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.auto.choices.visit import Visit
from peaktrack_server.optimizers.base import Observation
from peaktrack_server.optimizers.layout import Combination


@dataclass
class Tour:
    left_at: float
    # How fast the level at home was rising before, or 0.
    rise: float
    # Those that were handed out for visits.
    trials: int = 0
    # Whether it has met a setting or a context for the first time.
    is_survey: bool = False
    visits: list[Visit] = field(default_factory=list)
    finished: list[Visit] = field(default_factory=list)
    # The readings at home since, which its model has yet to see, and their excess over its view.
    checks: list[tuple[Observation, float]] = field(default_factory=list)

    def visit_to(self, combination: Combination) -> Visit | None:
        return next((visit for visit in self.visits if visit.combination == combination), None)

    def visit_of(self, ticket: int | None) -> Visit | None:
        return next((visit for visit in self.visits if ticket in visit.tickets), None)

    def is_away(self) -> bool:
        """Whether the next trial may be at a rival, with no return before it."""
        return any(visit.to_ask for visit in self.visits) or not (self.visits or self.checks)

    def has_room(self) -> bool:
        return not self.checks and self.trials < tuning.TOUR

    def is_checked(self) -> bool:
        """A short test was a clear one, and needs no better check."""
        longest = max(len(visit.readings) for visit in self.finished)
        return len(self.checks) >= min(longest, tuning.FAILURES)

    def drift(self, now: float) -> float:
        return self.rise * (now - self.left_at)

    def cancel_drift(self, now: float, noise: float) -> None:
        """The level at home is taken to have moved evenly, by what noise does not explain."""
        shift = fmean([excess for _, excess in self.checks] or [0.0])
        error = noise / math.sqrt(len(self.checks) or 1)
        if abs(shift) <= error or now <= self.left_at:
            return
        rate = shift * (1 - (error / shift) ** 2) / (now - self.left_at)
        for visit in self.finished:
            visit.readings = [
                reading._replace(gap=reading.gap - rate * (reading.time - self.left_at))
                for reading in visit.readings
            ]
