"""The mean of repeated readings, shielded from outliers."""

from dataclasses import dataclass, field
from statistics import median

# Readings before the mean is trusted: the fewest whose median outvotes an outlier.
WARM_UP = 3


@dataclass(slots=True)
class Level:
    mean: float = 0.0
    count: int = 0
    first: list[float] = field(default_factory=list)

    def add(self, value: float, deviation: float) -> None:
        self.count += 1
        if self.count <= WARM_UP:
            self.first.append(value)
            self.mean = median(self.first)
        else:
            limit = 3 * deviation
            self.mean += max(-limit, min(limit, value - self.mean)) / self.count

    def copy(self) -> "Level":
        return Level(self.mean, self.count, list(self.first))

    @classmethod
    def of(cls, value: float) -> "Level":
        return cls(value, 1, [value])
