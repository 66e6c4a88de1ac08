"""Tells a lasting breach of a limit from a crossing."""

from dataclasses import dataclass, field
from typing import NamedTuple

from peaktrack.spec import Constraint, StudySpec

# A reading beyond a limit adds one to a score, and one within them all takes off two. The breach
# begins at the alarm, and ends at zero.
_ALARM, _HIGHEST, _CREDIT = 7, 16, 2
_REMEMBERED = 24


class LimitedReading(NamedTuple):
    trial_id: int
    value: float | None
    outcomes: dict[str, float]

    def limited(self, spec: StudySpec) -> list[tuple[str | None, float, Constraint]]:
        """Each number that has a limit, with both. The value's name is None."""
        told = self.outcomes
        found: list[tuple[str | None, float, Constraint]] = [
            (name, told[name], bound) for name, bound in spec.constraints.items() if name in told
        ]
        if spec.value_limit and self.value is not None:
            found.append((None, self.value, spec.value_limit))
        return found

    def broken(self, spec: StudySpec) -> list[tuple[str | None, float, Constraint]]:
        return [(name, x, bound) for name, x, bound in self.limited(spec) if bound.excess(x) > 0]


@dataclass
class Breach:
    # Those that count, oldest first. They are judged again when limits change.
    readings: list[LimitedReading] = field(default_factory=list)
    # The newest two from anywhere, oldest first.
    latest: list[LimitedReading] = field(default_factory=list)
    score: int = 0
    is_lasting: bool = False
    # Whether the last reading at the recommendation itself broke a limit.
    is_at_home: bool = False

    def count(self, reading: LimitedReading, spec: StudySpec) -> None:
        self.readings.append(reading)
        del self.readings[:-_REMEMBERED]
        self._score(reading, spec)
        self._decide()

    def judge_again(self, spec: StudySpec, without: int | None = None) -> None:
        self.latest = [one for one in self.latest if one.trial_id != without]
        self.readings = [one for one in self.readings if one.trial_id != without]
        self.score = 0
        for reading in self.readings:
            self._score(reading, spec)
        self._decide()
        self.is_at_home &= self.score > 0

    def _score(self, reading: LimitedReading, spec: StudySpec) -> None:
        if reading.broken(spec):
            self.score = min(self.score + 1, _HIGHEST)
        elif reading.limited(spec):
            self.score = max(self.score - _CREDIT, 0)

    def _decide(self) -> None:
        if self.score >= _ALARM and not self.is_lasting:
            self.is_lasting, self.score = True, _HIGHEST
        self.is_lasting &= self.score > 0
