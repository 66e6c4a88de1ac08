"""Climbs a smooth peak by BFGS, with forward differences for the gradient g.

Each line runs along H g. After a move s, with y = g_old - c g_new (Nocedal and Wright, "Numerical
Optimization", chapter 6):

    H <- (I - s y'/y's) H (I - y s'/y's) + s s'/y's

On a cone the gradient does not fade towards the top, so g_new is scaled to what it would be on the
parabola with the same contours: c = slope * distance / gain - 1 for the last line, which is 1 on a
parabola. Gains are taken to fall geometrically, by the ratio r of the last two, so that
gain * r / (1 - r) remains.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.auto.multimodal.climbs.line_search import LineSearch
from peaktrack_server.optimizers.base import FAILED, Domain, Point
from peaktrack_server.optimizers.geometry import clip, shifted
from peaktrack_server.optimizers.plain_data import Array


@dataclass(kw_only=True, slots=True)
class QuasiNewton:
    point: Point
    value: float
    # The expected distance to the top, and the gain that is expected there.
    scale: float
    remaining_gain: float = 0.0
    # r for the first line, which has no line before it.
    gain_ratio: float = 0.5
    # H, scaled to a mean eigenvalue of 1. None: the identity.
    shape: Array | None = None
    # The slope that counts as 1 for `shape`.
    unit: float = 1.0
    is_pointed: bool = True
    rounds: int = 0
    rough_lines: int = 0
    # Lines in a row that gained nothing.
    failed_lines: int = 0
    is_flat: bool = False
    is_done: bool = False
    # Of its first line, and of its latest.
    gains: list[float] = field(default_factory=list)
    # The line under way, or else the last one.
    line: LineSearch | None = None
    origin: Point = ()
    origin_value: float = FAILED
    gradient: Point = ()
    direction: Point = ()

    @property
    def centre(self) -> Point:
        return self.point

    @property
    def is_midway(self) -> bool:
        return self.line is not None and self.line.next is not None

    @property
    def has_just_begun(self) -> bool:
        """Whether it has its first gradient and nothing more."""
        return not self.rounds and self.line is not None and len(self.line.gains) == 1

    @property
    def is_stuck(self) -> bool:
        return self.is_done

    @property
    def cost(self) -> int:
        return len(self.point) + 2

    def propose(self, rng: np.random.Generator, domain: Domain) -> list[Point]:
        if self.line and (distance := self.line.next) is not None:
            return [clip([x + distance * way for x, way in zip(self.origin, self.direction)])]
        step = max(tuning.DIFFERENCE_STEP * self.scale, tuning.RESOLUTION)
        return [
            shifted(self.point, axis, math.copysign(max(step, grain), 0.5 - x))
            for axis, (x, grain) in enumerate(zip(self.point, domain.grain))
        ]

    def update(self, points: list[Point], values: list[float], noise: float) -> None:
        if self.line is None or self.line.next is None:
            self._begin_line(points, values)
            return
        if values[0] > self.value:
            self.point, self.value = points[0], values[0]
        self.line.take(values[0] - self.origin_value)
        if self.line.next is None:
            self._end_line(self.line)

    def _begin_line(self, points: list[Point], values: list[float]) -> None:
        gradient = []
        for axis, (x, stepped, value) in enumerate(zip(self.point, points, values)):
            run = stepped[axis] - x
            slope = (value - self.value) / run if run and value > FAILED else 0.0
            is_blocked = (x <= 0 and slope < 0) or (x >= 1 and slope > 0)
            gradient.append(0.0 if is_blocked else slope)
        if not any(gradient):
            self.is_flat = not self.rounds and set(values) <= {self.value, FAILED}
            self._finish()
            return
        if self.line:
            self._learn_shape(self.line, gradient)
        way = gradient
        if self.shape is not None:
            way = [w if g else 0.0 for w, g in zip(self.shape.dot(gradient).tolist(), gradient)]
        length = math.hypot(*way)
        self.direction = tuple([x / length for x in way]) if length else ()
        slope = sum([g * x for g, x in zip(gradient, self.direction)])
        if not slope > 0:
            self._finish()
            return
        self.origin, self.origin_value, self.gradient = self.point, self.value, tuple(gradient)
        if not self.rounds:
            self.unit = slope
        self.line = LineSearch.begin(slope, self.scale, math.sqrt(len(way)), self.is_pointed)

    def _end_line(self, line: LineSearch) -> None:
        length, gain = math.dist(self.point, self.origin), self.value - self.origin_value
        self.rounds += 1
        self.rough_lines += line.is_rough() and (gain > 0 or self.rounds == 1)
        self.failed_lines = 0 if length > tuning.RESOLUTION else self.failed_lines + 1
        if self.failed_lines:  # The top may be nearer than the gradient's own steps were long.
            self.scale *= tuning.MAX_SHRINK
            if self.failed_lines > 1 or self.scale < tuning.RESOLUTION:
                self._finish()
            return
        ratio = min(gain / self.gains[-1], tuning.MAX_GAIN_RATIO) if self.gains else self.gain_ratio
        self.gains = [*self.gains[:1], gain]
        if self.rounds == 1:
            self.is_pointed = line.is_pointed
        self.remaining_gain = gain * ratio / (1 - ratio)
        self.scale = length * min(1.0, max(tuning.MAX_SHRINK, 2 * math.sqrt(ratio)))

    def _finish(self) -> None:
        self.is_done, self.line, self.remaining_gain = True, None, 0.0
        self.scale *= tuning.DIFFERENCE_STEP

    def _learn_shape(self, line: LineSearch, gradient: list[float]) -> None:
        distance, gain = line.best()
        if not gain or len(gradient) > tuning.MAX_BFGS_DIMENSIONS:
            return
        fade = min(1.0, max(0.0, line.slope * distance / gain - 1))
        if fade < tuning.LINE_TOLERANCE:
            if (
                line.slope * distance > tuning.STRAIGHT * gain
            ):  # Straight to the top: the shape was right.
                return
            # The slope grew on the way, as at the foot of a bell, and tells nothing of the scale.
            fade = 0.5 * math.hypot(*self.gradient) / math.hypot(*gradient)
        if fade * math.hypot(*gradient) < tuning.LINE_TOLERANCE * math.hypot(*self.gradient):
            return
        move = np.subtract(self.point, self.origin)
        change = (np.array(self.gradient) - fade * np.array(gradient)) / self.unit
        shape = np.eye(len(move)) if self.shape is None else self.shape
        curvature, predicted = float(move.dot(change)), float(change.dot(shape).dot(change))
        error = tuning.DIFFERENCE_STEP * math.hypot(*move) * math.hypot(*change)
        if not (curvature > error and predicted > 0):
            return
        # Oren and Luenberger's self-scaling; after the first update it only ever enlarges H.
        excess = predicted / curvature
        if self.shape is None:
            excess *= tuning.FIRST_CURVATURE
        elif self.rounds > 1:
            excess = min(1.0, excess)
        shape = bfgs_update(shape / excess, move, change)
        size = shape.trace() / len(move)
        self.shape, self.unit = shape / size, self.unit / (fade * size)


def bfgs_update(inverse_hessian: Array, move: Array, change: Array) -> Array:
    """The module's equation for H, multiplied out so that it costs O(n^2)."""
    mapped, curvature = inverse_hessian.dot(change), move.dot(change)
    half = np.outer(move, (1 + change.dot(mapped) / curvature) / 2 * move - mapped) / curvature
    return np.asarray(inverse_hessian + half + half.T)
