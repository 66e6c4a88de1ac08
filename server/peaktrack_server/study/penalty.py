"""Turns limits on other outcomes into a lower value, so that any optimizer backs off."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from peaktrack.errors import InvalidArgument
from peaktrack.spec import AtLeast, AtMost
from peaktrack_server.optimizers.base import FAILED
from peaktrack_server.study.level import LARGEST

_MEMORY = 50
# How much steeper the penalty is than the objective, each measured by its own recent spread.
_STEEPNESS = 3.0


@dataclass
class Spread:
    """The mean absolute deviation of recent numbers."""

    mean: float = 0.0
    size: float = 0.0
    count: int = 0

    def add(self, number: float) -> None:
        number = max(-LARGEST, min(number, LARGEST))
        self.count = min(self.count + 1, _MEMORY)
        self.mean += (number - self.mean) / self.count
        self.size += (abs(number - self.mean) - self.size) / self.count


@dataclass
class Penalty:
    # Whether to start one spread short of each limit, which keeps small probes inside it.
    keeps_margin: bool
    values: Spread = field(default_factory=Spread)
    outcomes: dict[str, Spread] = field(default_factory=dict)

    def apply(
        self,
        constraints: Mapping[str, AtMost | AtLeast],
        outcomes: Mapping[str, float],
        value: float,
        best_allowed: float,
    ) -> tuple[bool, float]:
        """Whether the outcomes are within their limits, and the value for the optimizer."""
        self.values.add(value)
        allowed, excess = True, 0.0
        for name, bound in constraints.items():
            spread = self.outcomes.setdefault(name, Spread())
            spread.add(outcomes[name])
            beyond = bound.excess(outcomes[name])
            allowed = allowed and beyond <= 0
            margin = spread.size if self.keeps_margin else 0.0
            if beyond + margin > 0:
                excess += (beyond + margin) / (spread.size or beyond)
        if not allowed and best_allowed > FAILED:
            value = min(value, best_allowed)
        if excess:
            value -= _STEEPNESS * (self.values.size or abs(value) or 1.0) * excess
        return allowed, value


def require_outcomes(
    constraints: Mapping[str, AtMost | AtLeast], outcomes: Mapping[str, float] | None
) -> None:
    for name in constraints:
        if not outcomes or name not in outcomes:
            raise InvalidArgument(f"outcomes: {name!r} is missing, and the study constrains it")
