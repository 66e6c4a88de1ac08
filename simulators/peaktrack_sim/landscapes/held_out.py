"""A landscape that is kept out of all tuning. Whoever tunes an optimizer should read no further.

A frequency-doubled laser. Its knobs are control voltages, and its value is a photon count:

    count = dark + power * max(0, gain * resonance * matching * overlap - threshold)

The knobs are mixed into one direction that lengthens the cavity, one that spoils the crystal's
phase matching, and others that misalign the beam. Along the first, the cavity resonates again and
again. Each resonance is a thin curved sheet, and has the gain of its own frequency. The other three
factors are at most 1, and all are 1 at one point of each sheet, so the optimum has a closed form.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from peaktrack_sim.landscapes.base import Array, Landscape, LandscapeSettings

_CASES: dict[int, dict[str, object]] = {
    1: {},
    2: {"threshold": 0.2},
    3: {"dimensions": 4, "noise": 100.0, "period": 1500},
    4: {"threshold": 0.2, "noise": 100.0},
    5: {"dimensions": 6, "period": 2000},
    6: {"dimensions": 2, "threshold": 0.3, "noise": 20.0, "period": 250, "environments": 120},
}
CASES = [f"laser:case={case}" for case in _CASES]

_DARK, _POWER = 300.0, 8000.0
# Lengths are in half sides of the box.
_SPACING, _GAIN_WIDTH, _MATCHING_WIDTH, _BEAM_WIDTH = 0.14, 0.3, 0.3, 0.45
_SHEET_CURVATURE, _WALK_OFF = 0.8, 0.6
# With these, the resonances that count as peaks are always inside the box.
_MOST_MISALIGNMENT, _MOST_GAIN_SHIFT, _PEAKS_WITHIN = 0.4, 0.1, 0.4
_FINESSE_COEFFICIENT = 12.0
# A stray reflection takes up to this share of the gain, with a period unlike the resonances'.
_ETALON_DEPTH, _ETALON_PERIOD = 0.35, 0.37
_KNOCK_CHANCE, _KNOCK = 0.1, 0.15


class LaserSettings(LandscapeSettings):
    """The defaults are those of case 1; `case` swaps in another's."""

    case: Literal[1, 2, 3, 4, 5, 6] = 1
    environments: int = Field(30, ge=1, description="How many environments a run lasts.")
    dimensions: int = Field(3, ge=2)
    period: int = Field(1000, ge=1, description="Evaluations per environment.")
    threshold: float = Field(0.0, ge=0, le=0.5, description="Below it, the laser is dark.")

    @model_validator(mode="before")
    @classmethod
    def _apply_case(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {**_CASES.get(given.get("case", 1), {}), **given}

    def build(self, seed: int) -> "Laser":
        return Laser(self, np.random.default_rng(seed))


class Laser(Landscape):
    low, high = 2.0, 8.0

    def __init__(self, settings: LaserSettings, rng: np.random.Generator) -> None:
        size = self.dimensions = settings.dimensions
        self.period, self._threshold, self._rng = settings.period, settings.threshold, rng
        self._middle, self._half_side = (self.high + self.low) / 2, (self.high - self.low) / 2
        self._mixing = np.linalg.qr(rng.standard_normal((size, size)))[0]
        walk_off = rng.standard_normal(size - 1)
        self._walk_off: list[float] = (_WALK_OFF * walk_off / np.linalg.norm(walk_off)).tolist()
        self._mounts = rng.uniform(-_MOST_MISALIGNMENT, _MOST_MISALIGNMENT, size)
        self._expansion = rng.normal(0, 0.03, size)
        self._cold_slide, self._etalon_phase, self._day = rng.random(3).tolist()
        self._weather = self._log_power = 0.0
        self.change()

    def value(self, x: Sequence[float]) -> float:
        length, *across = (self._axes.dot(x) - self._origin).tolist()
        mismatch, *tilts = (v - bend * length**2 for v, bend in zip(across, self._walk_off))
        tilt = sum(each * each for each in tilts)
        order = (length + _SHEET_CURVATURE * (mismatch**2 + tilt) - self._slide) / _SPACING
        resonance = 1 / (1 + _FINESSE_COEFFICIENT * math.sin(math.pi * order) ** 2)
        angle = math.pi * mismatch / _MATCHING_WIDTH
        matching = (math.sin(angle) / angle) ** 2 if angle else 1.0
        overlap = math.exp(-tilt / _BEAM_WIDTH**2)
        return self._count(self._gain(round(order)) * resonance * matching * overlap)

    def change(self) -> None:
        """One temperature moves everything at once. The pump wanders, and mounts get knocked."""
        rng = self._rng
        self._day += 1 / 17
        self._weather = 0.8 * self._weather + rng.normal(0, 0.2)
        warmth = math.sin(math.tau * self._day) + self._weather
        self._slide = _SPACING * (self._cold_slide + 0.5 * warmth)
        self._gain_centre = -_MOST_GAIN_SHIFT * math.tanh(warmth)
        self._etalon_phase += rng.normal(0, 0.08)
        self._log_power = 0.7 * self._log_power + rng.normal(0, 0.1)
        self._power = _POWER * math.exp(self._log_power)
        if rng.random() < _KNOCK_CHANCE:
            self._mounts[rng.integers(self.dimensions)] += rng.laplace(0, _KNOCK)
            self._mounts = self._mounts.clip(-_MOST_MISALIGNMENT, _MOST_MISALIGNMENT)
        aligned = self._mounts + warmth * self._expansion
        aligned = aligned.clip(-_MOST_MISALIGNMENT, _MOST_MISALIGNMENT)
        self._aligned = self._middle + self._half_side * aligned
        self._axes = self._mixing / self._half_side
        self._origin = self._axes.dot(self._aligned)

    def optimum(self) -> float:
        return self._count(max(map(self._gain, self._strong_orders())))

    def peaks(self) -> tuple[Array, int]:
        orders = self._strong_orders()
        lengths = self._slide + _SPACING * np.array(orders)
        mixed = np.column_stack([lengths, np.outer(lengths**2, self._walk_off)])
        centres = self._aligned + self._half_side * mixed.dot(self._mixing)
        return centres, orders.index(max(orders, key=self._gain))

    def _strong_orders(self) -> range:
        """Further out the gain is under 0.36, and the nearest resonance has over 0.6."""
        middle, reach = (self._gain_centre - self._slide) / _SPACING, _PEAKS_WITHIN / _SPACING
        return range(math.ceil(middle - reach), math.floor(middle + reach) + 1)

    def _gain(self, order: int) -> float:
        length = self._slide + _SPACING * order
        fringe = math.sin(math.pi * (length / _ETALON_PERIOD + self._etalon_phase)) ** 2
        detuning = (length - self._gain_centre) / _GAIN_WIDTH
        return float((1 - _ETALON_DEPTH * fringe) / (1 + detuning**2))

    def _count(self, drive: float) -> float:
        return _DARK + self._power * max(0.0, drive - self._threshold)
