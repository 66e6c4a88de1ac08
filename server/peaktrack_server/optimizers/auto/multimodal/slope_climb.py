"""Climbs a smooth peak: a gradient from tiny steps, then a line search, and again."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from peaktrack_server.optimizers.auto.multimodal.line_search import LineSearch
from peaktrack_server.optimizers.base import FAILED, Domain, Point
from peaktrack_server.optimizers.geometry import clip, shifted
from peaktrack_server.optimizers.plain_data import Array

# The gradient's steps, as a share of the expected way to the top.
_NUDGE, _SMALLEST_NUDGE = 3e-4, 1e-10
# Beyond this, a matrix for the shape costs more than the trials that it saves.
_MOST_SHAPED_DIMENSIONS = 128
# Each line is expected to gain at most this share of what the one before did.
_SLOWEST_RATIO = 0.8
_NO_FADE = 0.02
_FIRST_STIFFNESS = 0.3


@dataclass(kw_only=True, slots=True)
class SlopeClimb:
    """A quasi-Newton method that serves pointed tops as well as round ones."""

    kind: Literal["slope"] = "slope"
    point: Point
    value: float
    # The expected distance to the top, and the gain that is expected there.
    scale: float
    remaining: float = 0.0
    # The share of its first line's gain and length that is usually still to come.
    leftover: float = 0.5
    # Turns a gradient into the way to the top (BFGS's inverse Hessian). None: a round peak.
    shape: Array | None = None
    # The slope that counts as 1 for `shape`.
    unit: float = 1.0
    is_pointed: bool = True
    rounds: int = 0
    ragged_lines: int = 0
    # Lines in a row that gained nothing.
    setbacks: int = 0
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
        nudge = max(_NUDGE * self.scale, _SMALLEST_NUDGE)
        return [
            shifted(self.point, axis, math.copysign(max(nudge, grain), 0.5 - x))
            for axis, (x, grain) in enumerate(zip(self.point, domain.grain))
        ]

    def digest(self, points: list[Point], values: list[float], noise: float) -> None:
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
        for axis, (x, nudged, value) in enumerate(zip(self.point, points, values)):
            run = nudged[axis] - x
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
        self.ragged_lines += line.is_ragged() and (gain > 0 or self.rounds == 1)
        self.setbacks = 0 if length > _SMALLEST_NUDGE else self.setbacks + 1
        if self.setbacks:  # The top may be nearer than the gradient's own steps were long.
            self.scale /= 100
            if self.setbacks > 1 or self.scale < _SMALLEST_NUDGE:
                self._finish()
            return
        ratio = min(gain / self.gains[-1], _SLOWEST_RATIO) if self.gains else self.leftover
        self.gains = [*self.gains[:1], gain]
        if self.rounds == 1:
            self.is_pointed = line.is_pointed
        self.remaining = gain * ratio / (1 - ratio)
        self.scale = length * min(1.0, max(0.03, 2 * math.sqrt(ratio)))

    def _finish(self) -> None:
        self.is_done, self.line, self.remaining = True, None, 0.0
        self.scale *= _NUDGE

    def _learn_shape(self, line: LineSearch, gradient: list[float]) -> None:
        """BFGS, after scaling the new gradient as if the peak were a parabola.

        On a cone the slope does not fade towards the top. How the last line's gain compares
        with its first slope tells by how much it would have on a parabola.
        """
        distance, gain = line.best()
        if not gain or len(gradient) > _MOST_SHAPED_DIMENSIONS:
            return
        fade = min(1.0, max(0.0, line.slope * distance / gain - 1))
        if fade < _NO_FADE:
            if line.slope * distance > 0.9 * gain:  # Straight to the top: the shape was right.
                return
            # The slope grew on the way, as at the foot of a bell, and tells nothing of the scale.
            fade = 0.5 * math.hypot(*self.gradient) / math.hypot(*gradient)
        if fade * math.hypot(*gradient) < _NO_FADE * math.hypot(*self.gradient):
            return
        move = np.subtract(self.point, self.origin)
        turn = (np.array(self.gradient) - fade * np.array(gradient)) / self.unit
        bend = float(move.dot(turn))
        shape = np.eye(len(move)) if self.shape is None else self.shape
        pulled = shape.dot(turn)
        if not (bend > 1e-4 * math.hypot(*move) * math.hypot(*turn) and turn.dot(pulled) > 0):
            return
        stiffness = float(turn.dot(pulled)) / bend
        # BFGS mends too soft a guess much sooner than too stiff a one.
        rescale = stiffness if self.rounds == 1 or self.shape is None else min(1.0, stiffness)
        rescale *= _FIRST_STIFFNESS if self.shape is None else 1.0
        mixed = np.outer(move, (1 + stiffness / rescale) / 2 * move - pulled / rescale) / bend
        shape = shape / rescale + mixed + mixed.T
        size = shape.trace() / len(move)
        self.shape, self.unit = shape / size, self.unit / (fade * size)
