"""The mean of repeated readings, shielded from outliers.

It is the median of the first three. From then on, with the n-th reading y and noise s:

    mean <- mean + clip(y - mean, +-3 s) / n

which is a recursive form of Huber's estimate ("Robust Estimation of a Location Parameter").
"""

import math
from dataclasses import dataclass, field
from statistics import median

# Readings before the mean is trusted: the fewest whose median outvotes an outlier.
WARM_UP = 3
# Standard deviations beyond which a reading is an outlier.
OUTLIER = 3.0
# Sizes are cut off here before they are added up, so that no sum overflows.
LARGEST = 1e300


@dataclass(slots=True)
class RobustMean:
    mean: float = 0.0
    count: int = 0
    first: list[float] = field(default_factory=list)

    def add(self, value: float, deviation: float) -> None:
        self.count += 1
        if self.count <= WARM_UP:
            self.first.append(value)
            self.mean = median(self.first)
            if math.isinf(self.mean):  # The sum of two has overflowed.
                self.mean = value
        else:
            limit = min(OUTLIER * deviation, LARGEST)
            self.mean += max(-limit, min(limit, value - self.mean)) / self.count

    def copy(self) -> "RobustMean":
        return RobustMean(self.mean, self.count, list(self.first))

    @classmethod
    def of(cls, value: float) -> "RobustMean":
        return cls(value, 1, [value])
