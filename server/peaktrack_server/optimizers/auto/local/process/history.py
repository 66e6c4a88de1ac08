"""The latest trials in the order in which they were told, and the process that rests on them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.base import FAILED, Observation, Point
from peaktrack_server.optimizers.models.process.failures import Failures
from peaktrack_server.optimizers.models.process.value import Readings, ValueProcess, prior
from peaktrack_server.optimizers.models.process.window import Window
from peaktrack_server.optimizers.models.response import DEAD_TIMES, Response
from peaktrack_server.optimizers.plain_data import Array

# The window's columns. A value is NaN if it is of no use here, and FAILED if its point is bad.
_VALUE, _STDERR, _ERROR = range(3)


@dataclass
class History:
    window: Window
    hyperparameters: Array
    response: Response = field(default_factory=Response)
    now: float = 0.0

    @classmethod
    def empty(cls, dimensions: int) -> Self:
        return cls(Window.empty(dimensions, _ERROR + 1), prior(dimensions).mean)

    @cached_property
    def process(self) -> ValueProcess | None:
        rows = self._usable(self.response)
        if not rows.any():
            return None
        return ValueProcess(self._readings(self.response, rows), self.hyperparameters)

    def add(self, point: Point, value: float, stderr: float = 0.0) -> None:
        if value > FAILED:
            value = max(-tuning.LARGEST_VALUE, min(tuning.LARGEST_VALUE, value))
        self.window.add(point, self.now, (value, min(stderr, tuning.LARGEST_VALUE), 0.0))
        self.now += 1
        self._invalidate()

    def forget(self, keep: int) -> None:
        """Drop all values but the newest few. The settings stay, since readings may lag."""
        self._values[: max(0, len(self._values) - keep)] = np.nan
        self.window.readings[:, _ERROR] = 0.0
        self._invalidate()

    def restart_from(self, point: Point, value: float) -> None:
        if len(self._values) and np.array_equal(self.window.points[-1], point):
            self.window.keep(slice(-1))
        self.add(point, value)
        self.forget(keep=1)

    def prompt(self, seen: Observation) -> Observation:
        """The newest trial, with the response undone as far as the filter needs it."""
        response = self.response.for_filter()
        if not response.quirks():
            return seen
        cause = tuple(response.causes(self.window.points)[-1].tolist())
        value = float(response.values(self._values[-2:])[-1])
        return replace(seen, set_point=cause, point=cause, value=value)

    def inputs(self, points: Array) -> Array:
        return np.column_stack([points, np.full(len(points), self.now)])

    def newest_inputs(self) -> Array:
        return self.inputs(self.response.causes(self.window.points)[-1:])

    @cached_property
    def failures(self) -> Failures | None:
        """A value that lies far below the rest stands for a failure too."""
        is_good, is_bad = self._values >= self._floor, self._values < self._floor
        if not (is_good.any() and is_bad.any()):
            return None
        points = self.response.causes(self.window.points)
        return Failures(points[is_good], points[is_bad])

    def has_failed(self) -> bool:
        return bool((self._values == FAILED).any())

    def is_newest_gross(self) -> bool:
        return bool(FAILED < self._values[-1] < self._floor)

    def best_recent(self) -> Point | None:
        """Of the few trials before the newest."""
        rows = slice(-tuning.PATIENCE, -1)
        if not (self._values[rows] > FAILED).any():
            return None
        return tuple(self.window.points[rows][np.nanargmax(self._values[rows])].tolist())

    def check_lone_peak(self) -> Point | None:
        """The point of a value far above all others. It is dropped if a repeat falls short."""
        values, points = self._values, self.window.points
        rows = np.flatnonzero(values >= self._floor)
        if len(rows) < tuning.REPEATS:
            return None
        lowest, *_, second, highest = rows[values[rows].argsort()]
        if values[highest] - values[second] <= tuning.LONE * (values[second] - values[lowest]):
            return None
        distances = abs(points[rows[rows > highest]] - points[highest]).max(axis=1)
        if not (distances < tuning.LEAST_RADIUS).any():
            return tuple(points[highest].tolist())
        values[highest] = np.nan
        self._invalidate()
        return None

    def refit(self, steps: int = tuning.NEWTON_STEPS) -> None:
        if process := self.process:
            process.improve(steps)
            self.hyperparameters = process.posterior.hyperparameters
            errors, used = process.outlier_errors(), self._usable(self.response)
            if not np.array_equal(errors, self.window.readings[used, _ERROR]):
                self.window.readings[used, _ERROR] = errors
                self._invalidate()

    def identify(self, others: list[Response], least_readings: int) -> None:
        """Believe whichever response explains the readings best."""
        responses = sorted({self.response, Response(), *others})
        # All are judged on the same readings.
        rows = self._usable(Response(max(DEAD_TIMES), max(r.sensor_lag for r in responses)))
        if rows.sum() < least_readings:
            return
        fits = {r: ValueProcess(self._readings(r, rows), self.hyperparameters) for r in responses}

        def credit(response: Response) -> float:
            # Undoing a sensor's lag stretches the values, and with them their density.
            stretch = -int(rows.sum()) * math.log(1 - response.sensor_lag)
            # Steady tracking shows little, so it takes evidence to give a response up, too.
            new_quirks = sum(bool(new) > bool(old) for new, old in zip(response, self.response))
            odds = -tuning.RESPONSE_ODDS * ((response != self.response) + new_quirks)
            return fits[response].log_evidence() + stretch + odds

        # Only the likeliest rival gets hyperparameters of its own, since those take the time.
        rivals = [response for response in responses if response != self.response]
        finalists = [self.response, max(rivals, key=credit)]
        for response in finalists:
            fits[response].improve(tuning.NEWTON_STEPS)
        best = max(finalists, key=credit)
        if best != self.response:
            self.response, self.hyperparameters = best, fits[best].posterior.hyperparameters
            self.forget(keep=len(rows))

    @property
    def _values(self) -> Array:
        return self.window.readings[:, _VALUE]

    @cached_property
    def _floor(self) -> float:
        """Values below this lie further from the rest than any slope would put them."""
        ordered = np.sort(self._values[np.isfinite(self._values)])
        # Most of the values must lie above, and must differ.
        above = ordered[1 : max(2, len(ordered) // 2 + 1)]
        ranges = ordered[-1:] - above
        is_gross = (above - ordered[: len(above)] > tuning.GROSS * ranges) & (ranges > 0)
        return float(above[is_gross][-1]) if is_gross.any() else -tuning.LARGEST_VALUE

    def _invalidate(self) -> None:
        for cached in ("process", "failures", "_floor"):
            vars(self).pop(cached, None)

    def _usable(self, response: Response) -> NDArray[np.bool_]:
        values = np.where(self._values < self._floor, np.nan, self._values)
        rows = np.isfinite(response.values(values))
        if self.now > len(rows):  # What came before the window is no longer known.
            rows[: response.dead_time] = False
        return rows

    def _readings(self, response: Response, rows: NDArray[np.bool_]) -> Readings:
        inputs = np.column_stack([response.causes(self.window.points), self.window.times])
        values, stderrs, errors = self.window.readings.T
        return Readings(inputs[rows], response.values(values)[rows], stderrs[rows], errors[rows])
