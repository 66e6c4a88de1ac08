"""Spall's simultaneous perturbation, with constant gains so that it never stops following."""

import math
from dataclasses import dataclass, field

from pydantic import Field

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, Feature, Optimum, Options, Point
from peaktrack_server.optimizers.geometry import confined
from peaktrack_server.optimizers.rounds import RoundOptimizer


class SpsaOptions(Options):
    gain: float = Field(0.01, gt=0, description="Step per unit of gradient (a).")
    perturbation: float = Field(0.02, gt=0, le=1, description="On each axis (c).")
    longest_step: float = Field(0.1, gt=0, le=1, description="On each axis, per pair of trials.")


@dataclass(kw_only=True)
class Spsa(RoundOptimizer):
    name = "spsa"
    options_model = SpsaOptions
    honoured_features = frozenset({Feature.LOCAL_SEARCH})

    options: SpsaOptions
    centre: Point = ()
    offset: Point = ()
    values: list[float] = field(default_factory=lambda: [FAILED, FAILED])
    latest: Optimum | None = None

    def default_detector(self) -> Detector:
        """It needs no probes, but they keep the recommendation from going stale."""
        return Detector(kind="best", every=50)

    def plan(self) -> int:
        if self.hints or not self.centre:
            self.centre = self.hints[-1].point if self.hints else self.domain.start
            self.hints.clear()
        draw, sizes = (
            self.rng.random,
            [max(self.options.perturbation, g) for g in self.domain.grain],
        )
        self.offset = tuple([size if draw() < 0.5 else -size for size in sizes])
        return 2

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        sign = -1 if slot else 1
        point = [x + sign * step for x, step in zip(self.centre, self.offset)]
        return confined(point, self.domain.periodic), Purpose.REFINE

    def accept(self, slot: int, point: Point, value: float) -> None:
        self.values[slot] = value
        # Not the centre: the detector may probe an optimum, and needs a value that was measured.
        if value > FAILED:
            self.latest = Optimum(point, value, self.epoch)

    def conclude(self) -> None:
        (ahead, behind), limit = self.values, self.options.longest_step
        # One failure is an endless slope, which the limit turns into a full step away from it.
        pull = self.options.gain * (ahead - behind) / 2
        if not math.isnan(pull):
            steps = [max(-limit, min(limit, pull / step)) for step in self.offset]
            moved = [x + step for x, step in zip(self.centre, steps)]
            self.centre = confined(moved, self.domain.periodic)

    def respond_to_change(self) -> None:
        """It never stops adapting, so a change asks nothing of it."""

    def optima(self) -> list[Optimum]:
        return [self.latest] if self.latest else []
