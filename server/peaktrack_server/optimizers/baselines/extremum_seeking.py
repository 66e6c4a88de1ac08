"""Scheinker's bounded extremum seeking: the value shifts the phase of a steady dither."""

import math
from dataclasses import dataclass

from pydantic import Field

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, Feature, Optimum, Options, Point
from peaktrack_server.optimizers.geometry import confined
from peaktrack_server.optimizers.rounds import RoundOptimizer

# Each axis has its own frequency, and none is a multiple of another.
_SLOWEST, _FASTEST = 1.0, 1.75
_PHASES = 1000


class ExtremumSeekingOptions(Options):
    gain: float = Field(0.2, gt=0, description="Radians of phase per unit of value (k).")
    amplitude: float = Field(0.05, gt=0, le=1, description="Of the dither on each axis.")
    sampling: int = Field(10, ge=3, description="Trials per period of the fastest dither.")


@dataclass(kw_only=True)
class ExtremumSeeking(RoundOptimizer):
    name = "extremum-seeking"
    options_model = ExtremumSeekingOptions
    honoured_features = frozenset({Feature.LOCAL_SEARCH})

    options: ExtremumSeekingOptions
    # It integrates what it asked for, not the read-back: on a grid it would never move otherwise.
    point: Point = ()
    steps: int = 0
    latest: Optimum | None = None

    def default_detector(self) -> Detector:
        """It needs no probes, but they keep the recommendation from going stale."""
        return Detector(kind="best", every=50)

    def plan(self) -> int:
        if not self.point:
            # The seed picks the dither's phase, so that no one direction is always tried first.
            self.steps = self.rng.randrange(_PHASES)
        if self.hints or not self.point:
            self.point = self.hints[-1].point if self.hints else self.domain.start
            self.hints.clear()
        return 1

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        return self.point, Purpose.REFINE

    def accept(self, slot: int, point: Point, value: float) -> None:
        options, last_axis = self.options, max(1, len(point) - 1)
        if value > FAILED:
            self.latest = Optimum(point, value, self.epoch)
        lag = options.gain * (self.latest.value if self.latest else 0.0)
        # A huge lag would swallow the dither's own phase in rounding.
        lag = lag % math.tau if math.isfinite(lag) else 0.0
        time_step = 2 * math.pi / (options.sampling * _FASTEST)
        moved = []
        for axis, x in enumerate(self.point):
            turn = (_SLOWEST + (_FASTEST - _SLOWEST) * axis / last_axis) * time_step
            moved.append(x + options.amplitude * turn * math.cos(turn * self.steps - lag))
        self.point, self.steps = confined(moved, self.domain.periodic), self.steps + 1

    def respond_to_change(self) -> None:
        """It never stops adapting, so a change asks nothing of it."""

    def optima(self) -> list[Optimum]:
        return [self.latest] if self.latest else []
