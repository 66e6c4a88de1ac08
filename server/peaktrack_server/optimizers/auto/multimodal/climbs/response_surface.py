"""Climbs a smooth peak under noise, by fitting a parabola to a ring of points round its centre m.

A round measures m, and m +- radius A u_i for a random orthonormal frame u_1 .. u_n. Then

    slope_i = (y_i+ - y_i-) / 2        drop_i = y(m) - (y_i+ + y_i-) / 2

and the parabola's top lies s = slope / (2 drop) radii away, with `drop` the mean over the frame
(Box and Wilson, "On the Experimental Attainment of Optimum Conditions"). A top outside the ring is
sought by a line search. Inside it, a Kalman filter weighs s against the rounds before. With P the
variance of m on each axis, and R = (noise / (2 drop))^2 that of s:

    K = P / (P + R)        m <- m + min(1, 2 K) radius A sum s_i u_i        P <- (1 - K) P

So the gain falls as 2 / rounds, as in Kiefer and Wolfowitz, "Stochastic Estimation of the Maximum
of a Regression Function". It is doubled since on a pointed top s is only half of the way. A is
stretched until all the drops are equal (Glasmachers and Krause, "The Hessian Estimation Evolution
Strategy"), and the radius is set so that they stand clear of the noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.auto.multimodal.climbs.line_search import LineSearch
from peaktrack_server.optimizers.base import FAILED, Domain, Point
from peaktrack_server.optimizers.geometry import clip
from peaktrack_server.optimizers.plain_data import Array


@dataclass(kw_only=True, slots=True)
class ResponseSurface:
    point: Point
    # The average of the readings at the centre, and how many of them count.
    value: float
    averaging_window: float = 1.0
    # The expected distance to the top, which is sqrt(n P), and the gain that is expected there.
    scale: float
    remaining_gain: float = 0.0
    radius: float
    # The deepest drop that still leaves the ring on the peak.
    deepest: float
    drop: float = 0.0
    # A, with |A|^2 = dimensions.
    transform: Array
    frame: Array | None = None
    # The recent slopes, averaged. They add up if the top has moved.
    trend: Array | None = None
    line: LineSearch | None = None
    origin_value: float = FAILED
    origin: Point = ()
    direction: Point = ()
    rounds: int = 0
    lines: int = 0
    # Lines that no smooth peak explains, and rounds with a failed trial.
    misfits: int = 0
    # Rounds in a row that showed nothing but noise.
    idle_rounds: int = 0
    is_done: bool = False

    @classmethod
    def begin(
        cls, point: Point, value: float, distance: float, shape: Array | None, depth: float
    ) -> "ResponseSurface":
        transform = np.eye(len(point))
        if shape is not None:
            strengths, axes = np.linalg.eigh(shape)
            transform = (axes * np.sqrt(np.maximum(strengths, tuning.RESOLUTION))).dot(axes.T)
        return cls(
            point=point,
            value=value,
            scale=distance,
            radius=min(distance * tuning.FIRST_RING, tuning.WIDEST_FIRST_RING),
            deepest=tuning.DEEPEST_DROP * depth,
            transform=transform,
        )

    @property
    def centre(self) -> Point:
        return self.point

    @property
    def is_midway(self) -> bool:
        return self.line is not None

    @property
    def is_stuck(self) -> bool:
        return self.idle_rounds > tuning.MIN_ROUNDS

    @property
    def cost(self) -> int:
        """The trials that halve the distance to the top."""
        return round((2 * len(self.point) + 1) * (3 * self.averaging_window - 2))

    @property
    def shape(self) -> Array:
        return np.asarray(self.transform.dot(self.transform.T))

    def propose(self, rng: np.random.Generator, domain: Domain) -> list[Point]:
        if self.line and (distance := self.line.next) is not None:
            return [clip([x + distance * way for x, way in zip(self.origin, self.direction)])]
        size = len(self.point)
        self.frame = np.linalg.qr(rng.standard_normal((size, size)))[0]
        offsets = self.radius * self.frame.dot(self.transform.T)
        ring = np.clip(np.vstack([offsets, -offsets]) + self.point, 0.0, 1.0)
        return [self.point, *map(tuple, ring.tolist())]

    def update(self, points: list[Point], values: list[float], noise: float) -> None:
        if self.line:
            self._follow_line(self.line, points[0], values[0])
            return
        frame, size, self.frame = self.frame, len(self.point), None
        assert frame is not None
        # The study may since have concluded that there is no noise.
        noise = noise or tuning.RESOLUTION * (abs(self.value) or 1.0)
        # A failed trial counts as a low one, which turns the climb away from it.
        lowest = min((value for value in values if value > FAILED), default=self.value)
        readings = np.maximum(values, lowest - tuning.SIGNIFICANCE * noise)
        self.rounds, self.misfits = self.rounds + 1, self.misfits + (FAILED in values)
        ahead, behind = readings[1 : size + 1], readings[size + 1 :]
        slope, drops = ((ahead - behind) / 2).dot(frame), readings[0] - (ahead + behind) / 2
        self._reopen_if_moved(slope, noise)
        window = self.averaging_window
        self.value += (float(readings[0]) - self.value) / window
        self.drop += (float(drops.mean()) - self.drop) / min(window, tuning.MIN_SAMPLES)
        # The slope's length, and the same without what noise adds to it.
        rise = math.sqrt(slope.dot(slope))
        steepness = math.sqrt(max(0.0, rise * rise - size * noise * noise / 2))
        is_blank = max(steepness / math.sqrt(size), self.drop) < noise
        self.idle_rounds = self.idle_rounds + 1 if is_blank and self.radius >= self._widest else 0
        way = self.transform.dot(slope)
        self._learn_shape(frame, drops, noise)
        if steepness > max(2 * self.drop, tuning.SIGNIFICANCE * noise):
            self._begin_line(way, rise, steepness, noise)
        else:
            self._step(way, rise, steepness, noise)
            self._adapt_radius(max(self.drop, steepness), noise)

    @property
    def _widest(self) -> float:
        return tuning.BASIN_RADIUS * math.sqrt(len(self.point))

    def _step(self, way: Array, rise: float, steepness: float, noise: float) -> None:
        """The Kalman update, with P and R in units of the radius squared."""
        drop = max(self.drop, rise / 2, noise)
        spread, error = (self.scale / self.radius) ** 2 / len(way), (noise / (2 * drop)) ** 2
        gain = spread / (spread + error)
        step = min(1.0, 2 * gain) * self.radius / (2 * drop) * way
        self.point = clip((step + self.point).tolist())
        missed = tuning.STEP_ERROR * math.sqrt(step.dot(step)) * steepness / (rise or 1.0)
        # Until the ring lies lower all round, this may be a gentle flank and no top.
        clear_drop = max(steepness, min(2 * noise, self.deepest / 2 or math.inf))
        if self.averaging_window < 2 and self.drop < clear_drop:
            gain, missed = 1.0, self.radius
        self.scale = math.hypot(self.scale * math.sqrt(1 - gain), missed, tuning.RESOLUTION)
        self.remaining_gain = drop * min(1.0, self.scale / self.radius)
        self.averaging_window = min(self.averaging_window + 1, 1 / gain)

    def _reopen_if_moved(self, slope: Array, noise: float) -> None:
        """Slopes that keep to one side mean that the top is further off than P allows."""
        size = len(slope)
        self.trend = slope / 2 if self.trend is None else (self.trend + slope) / 2
        # Noise alone gives the trend a variance of noise^2 / 6 on each axis.
        by_chance = (size + tuning.SIGNIFICANCE * math.sqrt(2 * size)) * noise * noise / 6
        excess = float(self.trend.dot(self.trend)) - by_chance
        if excess > 0 and self.rounds > 1:
            distance = self.radius * min(1.0, math.sqrt(excess) / max(self.drop, noise))
            if distance > self.scale:
                window = self.averaging_window * (self.scale / distance) ** 2
                self.averaging_window, self.scale = max(1.0, window), distance

    def _adapt_radius(self, signal: float, noise: float) -> None:
        # A lopsided peak biases the slope, so the ring narrows as the average gets better.
        wanted = noise * max(
            tuning.LEAST_DROP, tuning.FIRST_DROP / math.sqrt(self.averaging_window)
        )
        wanted = max(min(wanted, self.deepest or wanted), noise)
        factor = min(2.0, max(0.5, math.sqrt(wanted / max(signal, noise / 4))))
        radius = max(min(self.radius * factor, self._widest), tuning.RESOLUTION)
        self.drop *= radius / self.radius
        self.radius = radius

    def _learn_shape(self, frame: Array, drops: Array, noise: float) -> None:
        if self.drop <= noise:
            return
        excess = np.clip((drops - drops.mean()) / self.drop, -1.0, 1.0)
        rate = tuning.SHAPE_RATE / (1 + (tuning.SHAPE_DROP * noise / self.drop) ** 2)
        transform = self.transform - rate * self.transform.dot((frame.T * excess).dot(frame))
        self.transform = transform * math.sqrt(len(frame) / np.vdot(transform, transform))

    def _begin_line(self, way: Array, rise: float, steepness: float, noise: float) -> None:
        length = math.sqrt(way.dot(way))
        self.origin, self.origin_value = self.point, self.value
        self.direction = tuple((way / length).tolist())
        slope = steepness * rise / length / self.radius
        guess = self.radius * min(steepness / (2 * max(self.drop, noise)), tuning.EXPANSION)
        longest = math.sqrt(len(way))
        self.line = LineSearch.begin(slope, max(guess, self.radius), longest, True, noise)

    def _follow_line(self, line: LineSearch, point: Point, value: float) -> None:
        if value > self.value:
            self.point, self.value = point, value
        line.take(value - self.origin_value)
        if line.next is not None:
            return
        self.line, self.trend, self.averaging_window = None, None, 1.0
        self.lines, self.misfits = self.lines + 1, self.misfits + line.is_rough()
        length = math.dist(self.point, self.origin)
        self.scale = max(length / 2, self.radius / 2)
        self.remaining_gain = max(self.value - self.origin_value, line.slope * self.radius) / 2
        self.radius = min(self.scale, max(self.radius, tuning.WIDEST_FIRST_RING))
