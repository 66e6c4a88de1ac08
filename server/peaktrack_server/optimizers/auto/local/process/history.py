"""The latest trials in the order in which they were told, and the process that rests on them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.process.relevance import explaining, reconsidered
from peaktrack_server.optimizers.base import FAILED, Observation, Point
from peaktrack_server.optimizers.models.process.failures import Failures
from peaktrack_server.optimizers.models.process.feed_forward import FeedForward, Fit
from peaktrack_server.optimizers.models.process.value import Readings, ValueProcess, prior
from peaktrack_server.optimizers.models.process.window import SIZE, Window
from peaktrack_server.optimizers.models.response import DEAD_TIMES, Response
from peaktrack_server.optimizers.plain_data import Array

# The window's columns. A value is NaN if it is of no use here, and FAILED if its point is bad.
# The context fills the rest.
_VALUE, _STDERR, _ERROR, _CONTEXT = range(4)


@dataclass
class History:
    window: Window
    hyperparameters: Array
    response: Response = field(default_factory=Response)
    # When the next reading is expected, and how long after it the one after; in usual trials.
    now: float = 0.0
    pace: float = 1.0
    # The present context, and what it does. The process knows only what the feed-forward leaves.
    context: Point = ()
    feed_forward: FeedForward | None = None
    # Readings that the feed-forward's memory does not hold yet.
    unremembered: int = 0

    @classmethod
    def empty(cls, dimensions: int, contexts: int = 0) -> Self:
        history = cls(
            Window.empty(dimensions, _CONTEXT + contexts), prior(dimensions, contexts).mean
        )
        if contexts:
            history.context = (0.5,) * contexts
            history.feed_forward = FeedForward.unknown(dimensions, contexts)
        return history

    @cached_property
    def process(self) -> ValueProcess | None:
        rows = self._usable(self.response)
        if not rows.any():
            return None
        return ValueProcess(self._readings(self.response, rows), self.hyperparameters)

    def add(self, point: Point, value: float, stderr: float = 0.0) -> None:
        if value > FAILED:
            value = max(-tuning.LARGEST_VALUE, min(tuning.LARGEST_VALUE, value))
        stderr = min(stderr, tuning.LARGEST_VALUE)
        self.window.add(point, self.now, (value, stderr, 0.0, *self.context))
        self.now, self.unremembered = self.now + self.pace, self.unremembered + 1
        self._invalidate()

    def pass_time(self, trials: float) -> float:
        """The next reading is so long after the last. Returns by how much that is late."""
        if not len(self.window.times):
            return 0.0
        expected, self.now = self.now, float(self.window.times[-1]) + trials
        self.pace = min(trials, 1.0, 2 * self.pace)
        return self.now - expected

    def withdraw(self, value: float) -> int | None:
        """Drop the newest reading of that value. Returns how many values came before it."""
        values = self.window.readings[:, _VALUE]
        rows = np.flatnonzero(values == value)
        if not len(rows):
            return None
        values[rows[-1]], self.window.readings[:, _ERROR] = np.nan, 0.0
        self._invalidate()
        return int(np.isfinite(values[: rows[-1]]).sum())

    def forget(self, keep: int) -> None:
        """Drop all values but the newest few. The settings stay, since readings may lag."""
        self.window.readings[: max(0, len(self._values) - keep), _VALUE] = np.nan
        if self.feed_forward:
            self.feed_forward = replace(self.feed_forward, remembered=self.feed_forward.gains)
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
        value = float(response.values(self.window.readings[-2:, _VALUE])[-1])
        return replace(seen, set_point=cause, point=cause, value=value)

    def inputs(self, points: Array) -> Array:
        """What the process takes for these points, now and in the present context."""
        if self.feed_forward is None:
            return np.column_stack([points, np.full(len(points), self.now)])
        rest = np.tile([*self.context, self.now], (len(points), 1))
        return self.feed_forward.inputs(np.hstack([points, rest]))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the deviation of the value, now and in the present context."""
        assert self.process is not None
        means, deviations = self.process.predict(self.inputs(points))
        return (means + self.displacement()[-1] if self.feed_forward else means), deviations

    def displacement(self) -> Array:
        """How far the present context has moved the top, followed by how far the level."""
        if self.feed_forward is None:
            return np.zeros(self.window.points.shape[1] + 1)
        return self.feed_forward.at(np.array(self.context))

    def known_points(self) -> Array:
        """Where the process's readings would be made in the present context."""
        assert self.process is not None
        points = self.process.readings.inputs[:, : self.window.points.shape[1]]
        return points + self.displacement()[:-1] if self.feed_forward else points

    def next_cause(self, point: Point) -> Array:
        """The position that a reading answers if it is the next, and is made at this set-point."""
        if not self.response.quirks():
            return np.array([point])
        return self.response.causes(np.vstack([self.window.points, point])[-SIZE:])[-1:]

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
        return tuple(self._points[rows][np.nanargmax(self._values[rows])].tolist())

    def check_lone_peak(self) -> Point | None:
        """The point of a value far above all others. It is dropped if a repeat falls short."""
        values, points = self._values, self._points
        rows = np.flatnonzero(values >= self._floor)
        if len(rows) < tuning.REPEATS:
            return None
        lowest, *_, second, highest = rows[values[rows].argsort()]
        if values[highest] - values[second] <= tuning.LONE * (values[second] - values[lowest]):
            return None
        distances = abs(points[rows[rows > highest]] - points[highest]).max(axis=1)
        if not (distances < tuning.LEAST_RADIUS).any():
            return tuple(points[highest].tolist())
        self.window.readings[highest, _VALUE] = np.nan
        self._invalidate()
        return None

    def refit(self, steps: int = tuning.NEWTON_STEPS) -> None:
        if process := self.process:
            if self.feed_forward and any(self.feed_forward.effects):
                process = self._adopt(self._fit(process).improved(steps // tuning.NEWTON_STEPS))
            else:
                process.improve(steps)
            self.hyperparameters = process.posterior.hyperparameters
            errors, used = process.outlier_errors(), self._usable(self.response)
            if not np.array_equal(errors, self.window.readings[used, _ERROR]):
                self.window.readings[used, _ERROR] = errors
                self._invalidate()

    def review_context(self, turn: int) -> bool:
        """Returns whether a context is now believed to change more, or less."""
        if self.feed_forward is None or self.process is None:
            return False
        fit = self._fit(self.process)
        if len(fit.readings.values) <= 2 * tuning.REPEATS or fit.process.is_flat:
            return False
        best = reconsidered(fit, turn)
        self._adopt(best)
        if self.unremembered >= SIZE:
            self.feed_forward, self.unremembered = best.remembering(), 0
        return best is not fit

    def explain_by_context(self, newest: int) -> bool:
        """Whether a move of the context accounts for the newest values. If so, that is learned."""
        if self.feed_forward is None:
            return False
        rows = self._usable(self.response)
        rows[-newest:] = np.isfinite(self.response.values(self._values))[-newest:]
        if not rows[-1]:
            return False
        self.window.readings[-newest:, _ERROR] = 0.0
        readings = self._raw_readings(self.response, rows)
        better = explaining(Fit.of(self.feed_forward, readings, self.hyperparameters), newest)
        if better:
            self.feed_forward = better.model
            self.hyperparameters = better.process.posterior.hyperparameters
        self._invalidate()
        return better is not None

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

    def _fit(self, process: ValueProcess) -> Fit:
        assert self.feed_forward is not None
        readings = self._raw_readings(self.response, self._usable(self.response))
        return Fit(self.feed_forward, readings, process)

    def _adopt(self, fit: Fit) -> ValueProcess:
        self.feed_forward, self.hyperparameters = fit.model, fit.process.posterior.hyperparameters
        used = self._usable(self.response)
        self._invalidate()
        if np.array_equal(used, self._usable(self.response)):
            vars(self)["process"] = fit.process
        assert self.process is not None
        return self.process

    @property
    def _values(self) -> Array:
        """Less the level that each one's context gave it."""
        readings = self.window.readings
        if self.feed_forward is None:
            return readings[:, _VALUE]
        return readings[:, _VALUE] - self.feed_forward.at(readings[:, _CONTEXT:])[:, -1]

    @property
    def _points(self) -> Array:
        """Moved from each one's context to the present one."""
        if self.feed_forward is None:
            return self.window.points
        moves = self.displacement() - self.feed_forward.at(self.window.readings[:, _CONTEXT:])
        return np.asarray(self.window.points + moves[:, :-1])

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
        if len(rows) and self.window.times[0]:  # What came before the window is no longer known.
            rows[: response.dead_time] = False
        return rows

    def _readings(self, response: Response, rows: NDArray[np.bool_]) -> Readings:
        readings = self._raw_readings(response, rows)
        return self.feed_forward.undone(readings) if self.feed_forward else readings

    def _raw_readings(self, response: Response, rows: NDArray[np.bool_]) -> Readings:
        window = self.window
        contexts = window.readings[:, _CONTEXT:]
        inputs = np.column_stack([response.causes(window.points), contexts, window.times])
        values, stderrs, errors = window.readings[:, :_CONTEXT].T
        return Readings(inputs[rows], response.values(values)[rows], stderrs[rows], errors[rows])
