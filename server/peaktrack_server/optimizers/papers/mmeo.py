"""MMEO, by Moser and Hendtlass, as Moser and Chiong describe it in the HJMA paper."""

from dataclasses import dataclass

from pydantic import Field

from peaktrack_server.optimizers.base import Optimizer, Point
from peaktrack_server.optimizers.papers.parts.hooke_jeeves import HookeJeeves
from peaktrack_server.optimizers.papers.parts.memetic import (
    FaithfulMemetic,
    Memetic,
    MemeticOptions,
)


class MmeoOptions(MemeticOptions):
    improved: bool = Field(False, description="The HJMA paper's new MMEO, which wastes no step.")


@dataclass(kw_only=True)
class Mmeo(Memetic):
    name = "mmeo"
    options_model = MmeoOptions

    options: MmeoOptions

    @classmethod
    def faithful_form(cls) -> type[Optimizer]:
        return FaithfulMmeo

    def local_search(self, point: Point, steps: list[float]) -> HookeJeeves:
        return HookeJeeves(
            point=point,
            steps=steps,
            pattern_moves=False,
            remembers_directions=self.options.improved,
            directions=[1] * len(point),
        )


@dataclass(kw_only=True)
class FaithfulMmeo(Mmeo, FaithfulMemetic):
    pass
