"""Keeps a follower inside the cube, inside the study's limits and back from where trials fail."""

import math
from dataclasses import dataclass
from functools import cache
from operator import mul

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.base import HalfSpace, Point
from peaktrack_server.optimizers.geometry import walls
from peaktrack_server.optimizers.plain_data import Array


def project(target: Array, inverse: Array, normals: Array, bounds: Array) -> tuple[Array, Array]:
    """The x with Nx <= b that minimizes (x - target)'A(x - target), and the Lagrange multipliers.

    `inverse` is that of A. It is an active-set method on the dual: x = target - inverse N'm, where
    m >= 0 solves N inverse N' m = N target - b on the active rows. Limits that contradict each
    other get a compromise, through a slight ridge.
    """
    excesses, multipliers = normals.dot(target) - bounds, np.zeros(len(bounds))
    active, directions = excesses > 0, normals.dot(inverse)
    if not active.any():
        return target, multipliers
    gram = directions.dot(normals.T)
    gram += tuning.NEGLIGIBLE * np.diag(gram.diagonal())
    for _ in range(2 * len(bounds) + 1):
        solved = np.zeros(len(bounds))
        solved[active] = np.linalg.solve(gram[active][:, active], excesses[active])
        if (negative := np.flatnonzero(solved < 0)).size:
            # Go as far as all multipliers stay positive, and free the row that ends the way.
            shares = multipliers[negative] / (multipliers - solved)[negative]
            multipliers += shares.min() * (solved - multipliers)
            active[negative[shares.argmin()]] = False
            continue
        multipliers = solved
        remaining = np.where(active, 0.0, excesses - gram.dot(solved))
        if remaining.max() <= 0:
            break
        active[remaining.argmax()] = True
    return target - multipliers.dot(directions), multipliers


def best_inside(
    target: Array, inverse: Array, limits: list[HalfSpace], periodic: tuple[int, ...] = ()
) -> tuple[Array, Array]:
    """The projection into the cube and the limits, and the slope against each that is active."""
    normals, bounds = _walls(len(target), periodic)
    if limits:
        normals = np.vstack([normals, [limit.normal for limit in limits]])
        bounds = np.append(bounds, [limit.bound for limit in limits])
    elif all(0 <= x <= 1 for x in target.tolist()):
        return target, normals[:0]
    point, multipliers = project(target, inverse, normals, bounds)
    return in_cube(point, periodic), (multipliers[:, None] * normals)[multipliers > 0]


def in_cube(point: Array, periodic: tuple[int, ...]) -> Array:
    lowest, highest = walls(len(point), periodic)
    return np.minimum(np.maximum(point, lowest), highest)


def is_inside(point: Point | Array, limits: list[HalfSpace]) -> bool:
    return all(
        sum(map(mul, normal, point)) <= bound + tuning.NEGLIGIBLE * math.hypot(*normal)
        for normal, bound in limits
    )


@cache
def _walls(size: int, periodic: tuple[int, ...]) -> tuple[Array, Array]:
    lowest, highest = walls(size, periodic)
    return np.vstack([np.eye(size), -np.eye(size)]), np.append(highest, -lowest)


@dataclass
class FailureBoundary:
    """A half-space behind the latest failures. It gives way ever faster, in case the edge moves."""

    normal: Array | None = None
    # normal . centre when a step last failed, and that step's length.
    offset: float = 0.0
    length: float = 0.0
    # Failures since it was raised, and good trials since the last.
    failures: int = 0
    good_trials: int = 0
    failures_in_a_row: int = 0
    # A point that has failed once, and whether it has been handed out again.
    suspect: Point | None = None
    is_retried: bool = False
    # For how many more trials a failure may well be chance, since one has not repeated.
    flaky_trials: int = 0

    def limits(self) -> list[HalfSpace]:
        if self.normal is None:
            return []
        room = self.length * ((self.good_trials / tuning.SETTLING) ** 2 - 0.5)
        return [HalfSpace(tuple(self.normal.tolist()), self.offset + room)]

    def retry(self) -> Point | None:
        """The point to measure again, to tell a bad place from a bad moment."""
        if self.is_retried:
            return None
        self.is_retried = True
        return self.suspect

    def fail(self, asked: Point, centre: Array, step: Array) -> None:
        self.failures_in_a_row += 1
        is_expected = self.failures >= tuning.REPEATS and not self.flaky_trials
        if asked != self.suspect and not is_expected:
            if self.suspect is None or self.is_retried:
                self.suspect, self.is_retried = asked, False
            return
        self.suspect = None
        if length := float(np.linalg.norm(step)):
            normal = step / length + (0.0 if self.normal is None else 2 * self.normal)
            self.normal = normal / np.linalg.norm(normal)
            self.offset = float(self.normal.dot(centre))
            self.length, self.good_trials, self.failures = length, 0, self.failures + 1

    def succeed(self, asked: Point) -> None:
        self.failures_in_a_row, self.flaky_trials = 0, max(self.flaky_trials - 1, 0)
        if asked == self.suspect:
            self.suspect, self.flaky_trials = None, tuning.LONG_RUN
        self.good_trials += 1
        if self.good_trials > tuning.LONG_RUN:
            self.normal, self.failures = None, 0
