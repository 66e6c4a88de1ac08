"""Climbs a rough or noisy peak by ranking samples on a ring round a moving centre."""

import math
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Literal, Self

import numpy as np

from peaktrack_server.optimizers.base import FAILED, Domain, Point
from peaktrack_server.optimizers.geometry import shifted
from peaktrack_server.optimizers.plain_data import Array

# The radius is steered so that a set share of the ring beats the centre. Noise and ripples push
# that share towards a half, so they widen the ring where other rules would let it collapse.
_NEAR_SHARE, _FAR_SHARE, _STEERING = 0.33, 0.12, 0.8
# Moves that agree with the last ones widen it too.
_MOMENTUM = 0.2
_NEAR_STRIDE, _FAR_STRIDE = 0.49, 0.72
# Far from any top a wide ring sees several peaks and would never narrow, so its ceiling sinks by
# this share in each round, down to a floor. Lengths here are per axis.
_SQUEEZE, _FIRST_CEILING, _LAST_CEILING = 0.13, 0.05, 0.015
_SMALLEST_RADIUS = 1e-10
_SHAPE_RATE, _MOST_SHAPED_DIMENSIONS = 0.1, 50
# Rounds without the radius halving, plus one per dimension: the ring doubles, and it gives up.
_ROUNDS_TO_GROW, _ROUNDS_TO_STALL = 9, 25
# Rates are stated for this many dimensions, and scaled from there.
_USUAL_DIMENSIONS = 5


def ring_size(dimensions: int) -> int:
    return min(40, round(5 + 0.65 * dimensions))


def halving_cost(size: int) -> int:
    """About the trials in which a ring of that size halves its distance to the top."""
    return 4 * size


@cache
def _rank_weights(count: int) -> Array:
    """Normal scores, worst first, whose squares add up to one."""
    scores = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
    return np.asarray(scores / np.linalg.norm(scores))


def _inside(points: Array) -> Array:
    return np.minimum(np.maximum(points, 0.0), 1.0)


@dataclass(kw_only=True, slots=True)
class SamplingClimb:
    """An evolution strategy with a learned covariance. It moves by ranks, never by values."""

    kind: Literal["sampling"] = "sampling"
    # The best sample. Under noise, the average of recent centres and of their values.
    point: Point
    value: float
    centre: Point
    # The ring's radius, which is about the distance to the top, and the gain expected there.
    scale: float
    remaining: float = 0.0
    ceiling: float
    size: int
    # Turns the round ring into the peak's outline. None: it is still round.
    stretch: Array | None = None
    path: Array | None = None
    directions: Array | None = None
    rounds: int = 0
    # The radius when it last halved, and the rounds since.
    record: float = math.inf
    idle_rounds: int = 0
    is_done: bool = False

    @classmethod
    def begin(
        cls, point: Point, value: float, distance: float, shape: Array | None, effort: int
    ) -> Self:
        climb = cls(
            point=point,
            value=value,
            centre=point,
            scale=1.1 * distance,
            ceiling=1.2 * max(distance, _FIRST_CEILING * math.sqrt(len(point))),
            size=effort * ring_size(len(point)),
        )
        if shape is not None:  # Halfway to round, since the peak may have turned.
            strengths, axes = np.linalg.eigh(shape)
            climb._set_stretch((axes * np.maximum(strengths, 1e-8) ** 0.25).dot(axes.T))
        return climb

    @property
    def is_midway(self) -> bool:
        return False

    @property
    def is_stuck(self) -> bool:
        return self.is_done or self.idle_rounds > _ROUNDS_TO_STALL + len(self.point)

    @property
    def cost(self) -> int:
        return halving_cost(self.size)

    @property
    def averaged(self) -> int:
        """Under noise, about how many centres stand behind `point` and `value`."""
        return min(39, 2 + self.idle_rounds)

    @property
    def shape(self) -> Array | None:
        return None if self.stretch is None else self.stretch.dot(self.stretch.T)

    def outlive_change(self, shift: float) -> None:
        """Go on from where it is with no values, and wider, in case it was on a ripple."""
        self.point, self.value, self.directions = self.centre, FAILED, None
        self.record, self.idle_rounds, self.is_done = math.inf, 0, False
        self.scale = min(1.6 * math.hypot(self.scale, shift), math.sqrt(len(self.point)) / 4)
        self.ceiling = max(self.ceiling, self.scale)

    def propose(self, rng: np.random.Generator, domain: Domain) -> list[Point]:
        directions = rng.standard_normal((self.size, len(self.point)))
        if len(self.point) > 2:
            directions /= np.sqrt((directions * directions).sum(axis=1, keepdims=True))
        else:  # A ring in a line or a plane has too few different points.
            directions /= math.sqrt(len(self.point))
        self.directions = directions
        offsets = directions if self.stretch is None else directions.dot(self.stretch.T)
        points = [self.centre, *map(tuple, _inside(self.scale * offsets + self.centre).tolist())]
        if any(domain.grain):
            # Rounding swallows a ring finer than the grid, so one whole step is tried as well.
            axis = int(rng.choice(np.flatnonzero(domain.grain)))
            step = domain.grain[axis] * (1 if rng.random() < 0.5 else -1)
            points.append(shifted(self.point, axis, step))
        return points

    def digest(self, points: list[Point], values: list[float], noise: float) -> None:
        size, ring, directions = self.size, values[1 : self.size + 1], self.directions
        assert directions is not None
        order = sorted(range(size), key=ring.__getitem__)
        weights = np.empty(size)
        weights[order] = _rank_weights(size)
        self.rounds, self.directions = self.rounds + 1, None
        self._move(weights.dot(points[1 : size + 1]))
        if len(values) > size + 1 and values[-1] > max(self.value, *values[:-1]) + 2 * noise:
            self.centre = points[-1]
        self._steer(points, values, weights.dot(directions))
        self._learn_shape(weights, directions, noise)
        self._estimate_remaining([ring[i] for i in order if ring[i] > FAILED], noise)
        if noise:
            self._average(points[0], values[0], noise)
        else:
            self._keep_best(points, values)
        dimensions = len(self.point)
        if self.idle_rounds == _ROUNDS_TO_GROW + dimensions and size < 3 * ring_size(dimensions):
            self.size *= 2
        self.is_done = self.scale < _SMALLEST_RADIUS or (self.is_stuck and not noise)

    def _move(self, pull: Array) -> None:
        stride = _FAR_STRIDE if self.scale > self.ceiling / 2 else _NEAR_STRIDE
        stride /= math.sqrt(1 + self.size / len(pull))
        # Only read-backs far from what was asked can pull harder than this.
        stride *= min(1.0, 4 * self.scale / (math.sqrt(pull.dot(pull)) or 1.0))
        self.centre = tuple(_inside(stride * pull + self.centre).tolist())

    def _steer(self, points: list[Point], values: list[float], pull: Array) -> None:
        level, here, dimensions = values[0], points[0], len(pull)
        others = [value for point, value in zip(points, values[: self.size + 1]) if point != here]
        wins = sum([1.0 if value > level else 0.5 if value == level else 0.0 for value in others])
        pace = min(1.0, _USUAL_DIMENSIONS / dimensions)
        last_ceiling = _LAST_CEILING * math.sqrt(dimensions)
        is_far = self.ceiling > last_ceiling and self.scale > self.ceiling / 2
        wanted = _FAR_SHARE if is_far else _NEAR_SHARE * pace**0.2
        change = _STEERING * (wins / max(1, len(others)) - wanted)
        if self.path is None:
            self.path = pull / 2
        else:
            agreement = float(self.path.dot(pull))
            change += _MOMENTUM * agreement * min(1.0, dimensions / _USUAL_DIMENSIONS)
            self.path = (self.path + pull) / 2
        self.scale = min(self.scale * math.exp(min(0.5, change)), self.ceiling)
        self.ceiling = max(self.ceiling * (1 - _SQUEEZE * pace**0.7), last_ceiling)
        self.idle_rounds += 1
        if self.scale < self.record / 2:
            self.record, self.idle_rounds = self.scale, 0

    def _learn_shape(self, weights: Array, directions: Array, noise: float) -> None:
        """Stretch along what ranked well and along the path, as Beyer and Sendhoff's MA-ES does."""
        dimensions, path = directions.shape[1], self.path
        if path is None or not 1 < dimensions <= _MOST_SHAPED_DIMENSIONS:
            return
        stretch = np.eye(dimensions) if self.stretch is None else self.stretch
        rate = _SHAPE_RATE * min(dimensions / _USUAL_DIMENSIONS, _USUAL_DIMENSIONS / dimensions)
        trend = (directions.T * weights).dot(directions) + 0.5 * path[:, None] * path
        stretch = stretch + rate * stretch.dot(trend)
        # Without this pull towards round, noise would flatten the ring in the long run.
        stretch.flat[:: dimensions + 1] += rate / dimensions * (0.2 if noise else 0.005)
        self._set_stretch(stretch)

    def _set_stretch(self, stretch: Array) -> None:
        self.stretch = stretch * math.sqrt(len(stretch) / np.vdot(stretch, stretch))

    def _estimate_remaining(self, ranked: list[float], noise: float) -> None:
        """The top is about as far above the ring's best as that is above its median."""
        if ranked:
            lead = ranked[-1] - ranked[len(ranked) // 2 - 1]
            if noise:  # Part of that lead is luck.
                lead = math.sqrt(max(0.0, lead * lead - 2 * noise * noise))
            self.remaining += (0.6 * lead - self.remaining) / min(self.rounds, 3)

    def _keep_best(self, points: list[Point], values: list[float]) -> None:
        # A second opinion starts with no value, and must not count its parent's top as its own.
        best = max(values[1:] if self.value == FAILED else values)
        if best > self.value:
            if best - self.value > self.remaining / 2:
                self.idle_rounds //= 2
            self.point, self.value = points[values.index(best)], best
        if math.dist(self.point, self.centre) > 4 * self.scale and self.value > FAILED:
            self.centre = self.point  # The ring has narrowed on something worse than it has seen.

    def _average(self, centre: Point, value: float, noise: float) -> None:
        if value > self.value + 3 * noise:
            self.point, self.value, self.idle_rounds = centre, value, self.idle_rounds // 2
        elif value > FAILED:
            share = 2 / (1 + self.averaged)
            self.value += share * (value - self.value)
            self.point = tuple([x + share * (new - x) for x, new in zip(self.point, centre)])
