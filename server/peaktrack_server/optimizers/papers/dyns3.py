"""DynS3: Mavrovouniotis, Neri and Yang, "An Adaptive Local Search Algorithm for Real-Valued
Dynamic Optimization" (2015). Algorithm numbers are the paper's."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from pydantic import Field

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, ON_REQUEST, Optimizer, Optimum, Point
from peaktrack_server.optimizers.papers.paper import Checking, PaperOptimizer, PaperOptions
from peaktrack_server.optimizers.papers.parts.archives import by_value, replace_nearest
from peaktrack_server.optimizers.papers.parts.axis_searches import S3, HalvingSearch


class DynS3Options(PaperOptions):
    initial_step: float = Field(0.01, gt=0, le=1, description="First step on each axis (alpha).")
    expansion: float = Field(1.1, gt=1, le=2, description="Step factor on success (c_e).")
    contraction: float = Field(0.5, gt=0, le=1, description="Step factor on failure (c_c).")
    smallest_step: float = Field(1e-5, ge=0, description="Steps start over below this (epsilon).")
    sweeps: int = Field(50, ge=1, description="Sweeps over all axes before a restart (budget).")
    archive_size: int = Field(10, ge=1, le=1000, description="Archived optima (n_a).")
    crossover_rate: float = Field(0.3, ge=0, lt=1, description="Of the crossover (Cr).")
    crossover: bool = Field(True, description="Off: DynS3_NoCrossover.")
    archive: bool = Field(True, description="Off: DynS3_NoArchive.")
    detection: bool = Field(True, description="Off: DynS3_NoDetection.")
    local_search: Literal["s3", "s", "s2"] = Field("s3", description="s: DynS1; s2: DynS2.")
    halving: bool = Field(True, description="Off: S and S2 keep their first step for good.")


class Phase(StrEnum):
    REMEASURE = "remeasure"
    CROSSOVER = "crossover"
    SEARCH = "search"


@dataclass(kw_only=True)
class DynS3(PaperOptimizer):
    name = "dyns3"
    options_model = DynS3Options

    options: DynS3Options
    phase: Phase = Phase.REMEASURE
    archive: list[Optimum] = field(default_factory=list)
    search: S3 | HalvingSearch | None = None
    sweeps: int = 0
    exploring: bool = True
    best: Optimum | None = None  # x_best

    @classmethod
    def faithful_form(cls) -> type[Optimizer]:
        return FaithfulDynS3

    def default_detector(self) -> Detector:
        if not self.options.detection:
            return Detector(kind="none")
        return Detector(kind="archive", every=self.domain.dimensions)

    def plan(self) -> int:
        if not self.archive:  # Algorithm 1, line 1
            size = self.options.archive_size if self.options.archive else 1
            self.archive = [Optimum(self.start_point(), FAILED, 0) for _ in range(size)]
        return len(self.archive) if self.phase is Phase.REMEASURE else 1

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        if self.search:
            return self.search.ask(self.rng), Purpose.EXPLORE if self.exploring else Purpose.REFINE
        if self.phase is Phase.CROSSOVER:
            return self._cross(max(self.archive, key=by_value).point), Purpose.EXPLORE
        return self.archive[slot].point, Purpose.REMEASURE if self.best else Purpose.EXPLORE

    def accept(self, slot: int, point: Point, value: float) -> None:
        if self.search:
            self.search.tell(point, value)
        elif self.phase is Phase.CROSSOVER:  # Algorithm 4, lines 13 to 15
            self._resume_from(max([Optimum(point, value, self.epoch), *self.archive], key=by_value))
        else:
            self.archive[slot] = Optimum(point, value, self.epoch)

    def conclude(self) -> None:
        search = self.search
        if search is None:
            if self.options.crossover and self.best:
                self.phase = Phase.CROSSOVER
            else:
                self._resume_from(max(self.archive, key=by_value))
        elif search.swept:  # Algorithm 1, lines 6 to 8
            if self.best is None or search.value > self.best.value:
                self.best = search.optimum(self.epoch)
            self._end_sweep(search)

    def respond_to_change(self) -> None:
        """Algorithm 1, line 10, and section IV-D."""
        if self.best and self.search:
            replace_nearest(self.archive, self.best)
        self.search, self.phase = None, Phase.REMEASURE

    def optima(self) -> list[Optimum]:
        return self.archive

    def _end_sweep(self, search: S3 | HalvingSearch) -> None:
        """Algorithm 1, lines 16 to 23."""
        if search.longest_step() <= self.options.smallest_step:
            search.reset_steps(self.options.initial_step)
        self.sweeps += 1
        if self.sweeps >= self.options.sweeps:
            replace_nearest(self.archive, search.optimum(self.epoch))
            self._search_from(self.start_point())
            self.exploring = True

    def _resume_from(self, start: Optimum) -> None:
        self.best, self.exploring = start, False
        self._search_from(start.point).tell(start.point, start.value)

    def _search_from(self, point: Point) -> S3 | HalvingSearch:
        options = self.options
        self.phase, self.sweeps = Phase.SEARCH, 0
        if options.local_search == "s3":
            self.search = S3(
                point=point,
                steps=[options.initial_step] * len(point),
                expansion=options.expansion,
                contraction=options.contraction,
            )
        else:
            self.search = HalvingSearch(
                kind=options.local_search,
                point=point,
                step_length=options.initial_step,
                halves=options.halving,
            )
        return self.search

    def _cross(self, remembered: Point) -> Point:
        """Algorithm 4: a random point that inherits a run of coordinates."""
        child, first = list(self.random_point()), self.rng.randrange(len(remembered))
        for offset in range(len(child)):
            axis = (first + offset) % len(child)
            child[axis] = remembered[axis]
            if self.rng.random() > self.options.crossover_rate:
                break
        return tuple(child)


@dataclass(kw_only=True)
class FaithfulDynS3(DynS3, Checking):
    def default_detector(self) -> Detector:
        if not self.options.detection:
            return Detector(kind="none")
        return Detector(kind="archive", every=ON_REQUEST)

    def plan(self) -> int:
        if self.search and self.search.swept:  # Algorithm 1, line 14: the check found nothing.
            super()._end_sweep(self.search)
        return super().plan()

    def conclude(self) -> None:
        if self.search is None and self.best is None:  # Algorithm 1, line 2
            self._search_from(self.start_point())
        else:
            super().conclude()

    def _end_sweep(self, search: S3 | HalvingSearch) -> None:
        self.check_is_due = True  # Algorithm 1, line 9

    def _cross(self, remembered: Point) -> Point:
        """Algorithm 4 as printed: the first turn of its loop copies the first coordinate again."""
        child, axis = list(self.random_point()), self.rng.randrange(len(remembered))
        child[axis] = remembered[axis]
        while self.rng.random() <= self.options.crossover_rate and tuple(child) != remembered:
            child[axis] = remembered[axis]
            axis = (axis + 1) % len(child)
        return tuple(child)
