"""The Generalized Dynamic Benchmark Generator, as in the CEC'09 and WCCI-2012 competitions."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from peaktrack_sim.landscapes.base import Array, Landscape, LandscapeSettings
from peaktrack_sim.landscapes.gdbg_functions import composition, rotation_peaks

_HEIGHTS, _WIDTHS, _BOX = (10.0, 100.0), (1.0, 10.0), (-5.0, 5.0)
_CYCLE = 12


class GdbgSettings(LandscapeSettings):
    usual_metric = "best_error_before_change"

    environments: int = Field(60, ge=1)
    protocol: Literal["cec2009", "wcci2012"] = "wcci2012"
    function: int = Field(1, ge=1, le=6, description="F1 to F6.")
    change: int = Field(1, ge=1, le=8, description="T1 to T8.")
    peaks: int = Field(10, ge=10, le=50)
    ratio: float = Field(1.0, gt=0, le=1, description="The share of peaks that change.")
    period: int | None = Field(None, ge=1, description="None: the protocol's.")
    t3_as_t2: bool = Field(
        False, description="As in a copy of the CEC'09 code, where T3 acts as T2."
    )

    def build(self, seed: int) -> "Gdbg":
        return Gdbg(self, np.random.default_rng(seed))


class Gdbg(Landscape):
    low, high = _BOX

    def __init__(self, settings: GdbgSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self.goal = "maximize" if settings.function == 1 else "minimize"
        self.dimensions = 10 if settings.protocol == "cec2009" else 5
        self._centres, self._heights, self._widths, self._rotations = self._new_peaks(
            settings.peaks
        )
        self._home = self._centres.copy()
        self._shuffles = [
            [rng.permutation(self.dimensions) for _ in range(_CYCLE)] for _ in self._centres
        ]
        self._changes, self._growth = 0, 1
        self._prepare()

    def value(self, x: Sequence[float]) -> float:
        return self._function(x)

    def optimum(self) -> float:
        return float(self._heights[self._best()])

    def peaks(self) -> tuple[Array, int]:
        return self._centres.copy(), self._best()

    def change(self) -> None:
        kind = self._settings.change
        angle_noise = 0.8 * self._rng.standard_normal() if kind == 6 else 0.0
        for peak in self._changing_peaks():
            if kind == 4:
                self._change_chaotically(peak)
            elif kind in (5, 6):
                self._change_recurrently(peak, angle_noise)
            else:
                self._change_by_steps(peak)
        if kind == 7:
            self._change_dimensions()
        elif kind == 8:
            self._change_peak_count()
        self._changes += 1
        self._prepare()

    def _prepare(self) -> None:
        settings = self._settings
        standard = 10_000 * self.dimensions if settings.protocol == "cec2009" else 50_000
        self.period = settings.period or standard
        if settings.function == 1:
            self._function = rotation_peaks(self._centres, self._heights, self._widths)
        else:
            self._function = composition(
                settings.function, self._centres, self._heights, self._rotations
            )

    def _best(self) -> int:
        return int(self._heights.argmax() if self.goal == "maximize" else self._heights.argmin())

    def _new_peaks(self, count: int) -> tuple[Array, Array, Array, Array]:
        rng = self._rng
        centres = rng.uniform(*_BOX, (count, self.dimensions))
        heights, widths = np.full(count, 50.0), np.full(count, 5.0)
        if self._settings.change == 4:
            heights, widths = rng.uniform(*_HEIGHTS, count), rng.uniform(*_WIDTHS, count)
        return centres, heights, widths, self._random_rotations(count)

    def _random_rotations(self, count: int) -> Array:
        rng, size = self._rng, self.dimensions
        angles = rng.uniform(0, 2 * math.pi, (count, size // 2))
        return np.array([_pair_rotation(rng.permutation(size), row) for row in angles])

    def _changing_peaks(self) -> list[int]:
        count, best = len(self._heights), self._best()
        others = [int(peak) for peak in self._rng.permutation(count) if peak != best]
        return sorted([best, *others][: max(1, math.floor(self._settings.ratio * count + 1e-9))])

    def _step(self, span: float) -> float:
        kind = self._settings.change
        if kind > 2 and not self._settings.t3_as_t2:
            return float(self._rng.standard_normal())
        u = self._rng.uniform(-1, 1)
        return span * (0.04 * u if kind == 1 else math.copysign(0.04, u) + 0.06 * u)

    def _change_by_steps(self, peak: int) -> None:
        self._heights[peak] = _stepped(self._heights[peak], 5 * self._step(90), _HEIGHTS)
        self._widths[peak] = _stepped(self._widths[peak], 0.5 * self._step(9), _WIDTHS)
        angles = np.array([self._step(2 * math.pi) for _ in range(self.dimensions // 2)])
        self._rotate(peak, self._rng.permutation(self.dimensions), angles)

    def _change_chaotically(self, peak: int) -> None:
        for values, (low, high) in [
            (self._heights, _HEIGHTS),
            (self._widths, _WIDTHS),
            (self._centres, _BOX),
        ]:
            share = (values[peak] - low) / (high - low)
            values[peak] = low + (high - low) * 3.67 * share * (1 - share)

    def _change_recurrently(self, peak: int, angle_noise: float) -> None:
        phase = self._changes % _CYCLE
        swing = (1 + math.sin(2 * math.pi * (phase / _CYCLE + peak / len(self._heights)))) / 2
        for values, (low, high) in [(self._heights, _HEIGHTS), (self._widths, _WIDTHS)]:
            noise = 0.8 * self._rng.standard_normal() if self._settings.change == 6 else 0.0
            values[peak] = _stepped(low + (high - low) * swing, noise, (low, high))
        if not phase:
            self._centres[peak] = self._home[peak]
        angle = math.pi * (1 + math.sin(2 * math.pi * phase / _CYCLE)) / 12 + angle_noise
        self._rotate(peak, self._shuffles[peak][phase], np.full(self.dimensions // 2, angle))

    def _rotate(self, peak: int, shuffle: NDArray[np.int64], angles: Array) -> None:
        self._rotations[peak] = _pair_rotation(shuffle, angles)
        self._centres[peak] = np.clip(self._centres[peak] @ self._rotations[peak], *_BOX)

    def _change_dimensions(self) -> None:
        fewest = 5 if self._settings.protocol == "cec2009" else 2
        if not fewest <= self.dimensions + self._growth <= 15:
            self._growth *= -1
        self.dimensions += self._growth
        added = self._rng.uniform(*_BOX, (len(self._heights), 1))
        self._centres = np.hstack([self._centres, added])[:, : self.dimensions]
        self._rotations = self._random_rotations(len(self._heights))

    def _change_peak_count(self) -> None:
        if not 10 <= len(self._heights) + 2 * self._growth <= 50:
            self._growth *= -1
        count = len(self._heights) + 2 * self._growth
        present = (self._centres, self._heights, self._widths, self._rotations)
        self._centres, self._heights, self._widths, self._rotations = (
            np.concatenate([old, new])[:count] for old, new in zip(present, self._new_peaks(2))
        )


def _stepped(value: float, step: float, bounds: tuple[float, float]) -> float:
    """A step that would leave the range is dropped."""
    return value + step if bounds[0] <= value + step <= bounds[1] else value


def _pair_rotation(shuffle: NDArray[np.int64], angles: Array) -> Array:
    """Turns the shuffled axes, two at a time, each pair by its angle."""
    matrix = np.eye(len(shuffle))
    for p, q, angle in zip(shuffle[::2], shuffle[1::2], angles):
        matrix[p, p] = matrix[q, q] = math.cos(angle)
        matrix[p, q], matrix[q, p] = -math.sin(angle), math.sin(angle)
    return matrix
