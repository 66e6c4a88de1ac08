"""Linear limits as a matrix, and the test that every setting must pass."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from peaktrack.errors import InvalidArgument
from peaktrack.spec import Linear
from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.space.axis import Axis

# Half of the 1e-9 that is promised: whoever checks a sum rounds too.
_TOLERANCE = 5e-10
_LARGEST_SUM = 1e150
_MOST_NAMED = 5


class Rows:
    """lower <= weights . x <= upper, where x holds the parameters that have a weight."""

    def __init__(self, axes: Mapping[str, Axis], limits: Sequence[Linear]) -> None:
        weighted = {name for limit in limits for name, weight in limit.weights.items() if weight}
        self.limits = limits
        self.names = [name for name in axes if name in weighted]
        self.axes = [axes[name] for name in self.names]
        # Where each of them is in a setting.
        self.indices = [index for index, name in enumerate(axes) if name in weighted]
        self.low = np.array([axis.low for axis in self.axes])
        self.high = np.array([axis.high for axis in self.axes])
        self.spacing = np.array([axis.spacing for axis in self.axes])
        weights = [[limit.weights.get(name, 0.0) for name in self.names] for limit in limits]
        self.weights = np.array(weights)
        self._terms = [[(i, weight) for i, weight in enumerate(row) if weight] for row in weights]
        self._sides = [_sides(limit) for limit in limits]
        self.lower, self.upper = np.array(self._sides).T
        self._require_finite_sums()
        # A row of tiny weights would otherwise be kept by any setting.
        spans = abs(self.weights) @ (self.high - self.low)
        self.tolerances = _TOLERANCE * np.minimum(spans, 1.0)
        # The rows that leave no room. `Region` adds those that only the others make so.
        self.is_tight = (self.lower == self.upper) | (spans == 0)

    def totals(self, x: Sequence[float]) -> list[float]:
        return [math.fsum([weight * x[i] for i, weight in terms]) for terms in self._terms]

    def rounding(self, x: Sequence[float] | Array) -> Array:
        """By how much each total may be off, for no better floats exist."""
        return np.asarray(2 * sys.float_info.epsilon * (abs(self.weights) @ np.abs(x)))

    def broken(self, x: Sequence[float]) -> list[int]:
        """The rows that x breaks. It must be within the bounds."""
        found = []
        for row, (total, (lower, upper)) in enumerate(zip(self.totals(x), self._sides)):
            excess = max(total - upper, lower - total)
            if excess > self.tolerances[row] and not (
                self.is_tight[row] and excess <= self.rounding(x)[row]
            ):
                found.append(row)
        return found

    def snap(self, x: Iterable[float]) -> list[float]:
        """To bounds and grids alone."""
        return [axis.snap(number) for axis, number in zip(self.axes, x)]

    def describe(self, rows: Iterable[int]) -> str:
        return _listed([f"linear.{row} ({self.limits[row]!s:.200})" for row in rows])

    def name(self, columns: Iterable[int]) -> str:
        return _listed([repr(self.names[column]) for column in columns])

    def _require_finite_sums(self) -> None:
        sizes = np.maximum(abs(self.low), abs(self.high)).tolist()
        for row, terms in enumerate(self._terms):
            if any(max(abs(w), sizes[i], abs(w) * sizes[i]) > _LARGEST_SUM for i, w in terms):
                raise InvalidArgument(f"{self.describe([row])}: its terms are too large to add up")


def _sides(limit: Linear) -> tuple[float, float]:
    if limit.equals is not None:
        return limit.equals, limit.equals
    lower = -math.inf if limit.at_least is None else limit.at_least
    return lower, math.inf if limit.at_most is None else limit.at_most


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(items[:_MOST_NAMED]) + more
