"""HJMA: Moser and Chiong, "A Hooke-Jeeves based Memetic Algorithm for Solving Dynamic
Optimisation Problems" (2009)."""

from dataclasses import dataclass

from peaktrack_server.optimizers.base import Optimizer, Point
from peaktrack_server.optimizers.papers.parts.hooke_jeeves import HookeJeeves
from peaktrack_server.optimizers.papers.parts.memetic import (
    FaithfulMemetic,
    Memetic,
    MemeticOptions,
)


@dataclass(kw_only=True)
class Hjma(Memetic):
    name = "hjma"
    options_model = MemeticOptions

    @classmethod
    def faithful_form(cls) -> type[Optimizer]:
        return FaithfulHjma

    def local_search(self, point: Point, steps: list[float]) -> HookeJeeves:
        return HookeJeeves(
            point=point,
            steps=steps,
            pattern_moves=True,
            remembers_directions=True,
            directions=[1] * len(point),
        )


@dataclass(kw_only=True)
class FaithfulHjma(Hjma, FaithfulMemetic):
    pass
