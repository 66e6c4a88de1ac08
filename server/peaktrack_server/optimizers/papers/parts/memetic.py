"""The loop that MMEO and HJMA share (Moser and Chiong, section 3.3).

They differ only in their local search. Step 4, the check for a change, is the study's probe.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from enum import StrEnum

from pydantic import Field

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, ON_REQUEST, Optimum, Point
from peaktrack_server.optimizers.geometry import is_near
from peaktrack_server.optimizers.papers.paper import Checking, PaperOptimizer, PaperOptions
from peaktrack_server.optimizers.papers.parts.archives import add_bounded, by_value
from peaktrack_server.optimizers.papers.parts.hooke_jeeves import HookeJeeves


class MemeticOptions(PaperOptions):
    samples: int = Field(2, ge=1, le=1000, description="Stepwise samples per axis; our choice.")
    duplicate_radius: float = Field(0.1, ge=0, description="Nearer is a duplicate; our choice.")
    first_step: float = Field(0.1, gt=0, le=1, description="The longest step (s_0).")
    base: float = Field(0.5, gt=0, lt=1, description="Step j is step j-1 times base^j (b).")
    last_step: float = Field(
        5e-4, ge=1e-12, le=1, description="Only fine-tuning goes below this; our choice."
    )
    tracking_step: float = Field(
        0.01, gt=0, le=1, description="The longest step after a change, unless `faithful`."
    )
    archive_size: int = Field(200, ge=1, le=1000, description="Our bound; the papers have none.")

    def step_lengths(self) -> list[float]:
        """Equation 2, down to the one step that is left to fine-tuning."""
        steps = [self.first_step]
        while steps[-1] >= self.last_step or len(steps) < 2:
            steps.append(steps[-1] * self.base ** len(steps))
        return steps


class Phase(StrEnum):
    SAMPLE = "sample"
    CLIMB = "climb"
    REMEASURE = "remeasure"
    TRACK = "track"
    FINE_TUNE = "fine-tune"


@dataclass(kw_only=True)
class Memetic(PaperOptimizer):
    options: MemeticOptions
    phase: Phase = Phase.SAMPLE
    search: HookeJeeves | None = None
    found: list[Optimum] = field(default_factory=list)
    # The next comes last.
    to_track: list[Optimum] = field(default_factory=list)
    sampled_from: Point = ()
    best_sample: Optimum | None = None
    tuned_value: float = FAILED

    @abstractmethod
    def local_search(self, point: Point, steps: list[float]) -> HookeJeeves: ...

    def default_detector(self) -> Detector:
        return Detector(kind="best", every=self.domain.dimensions)

    def plan(self) -> int:
        if self.search:
            return 1
        if self.phase is Phase.REMEASURE:
            return len(self.to_track)
        steps = self.options.step_lengths()
        best = max(self.found, key=by_value, default=None)
        if self.to_track:
            short = [step for step in steps[:-1] if step <= self.options.tracking_step]
            self._climb(Phase.TRACK, self.to_track.pop(), short or steps[-2:-1])
        elif best and best.value > self.tuned_value:
            self.found.remove(best)
            self._climb(Phase.FINE_TUNE, best, steps[-1:])
        elif self.hints:
            self._climb(Phase.CLIMB, self.hints.pop(), steps[:-1])
        else:
            return self._sample()
        return 1

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        if self.search:
            purpose = Purpose.EXPLORE if self.phase is Phase.CLIMB else Purpose.REFINE
            return self.search.ask(self.rng), purpose
        if self.phase is Phase.REMEASURE:
            return self.to_track[-1 - slot].point, Purpose.REMEASURE
        # Section 3.1: equally spaced candidates along each axis.
        axis, index = divmod(slot, self.options.samples)
        sample = list(self.sampled_from)
        sample[axis] = (sample[axis] + (index + 1) / (self.options.samples + 1)) % 1.0
        return tuple(sample), Purpose.EXPLORE

    def accept(self, slot: int, point: Point, value: float) -> None:
        if self.search:
            self.search.tell(point, value)
        elif self.phase is Phase.REMEASURE:
            self.to_track[-1 - slot] = Optimum(point, value, self.epoch)
        elif self.best_sample is None or value > self.best_sample.value:  # tau is infinite.
            self.best_sample = Optimum(point, value, self.epoch)

    def conclude(self) -> None:
        search = self.search
        if search is None:
            if self.phase is Phase.SAMPLE and self.best_sample:
                self._climb(Phase.CLIMB, self.best_sample, self.options.step_lengths()[:-1])
            else:
                self.phase = Phase.TRACK
                self.to_track.sort(key=by_value)
        elif search.swept:  # Steps 2 and 3
            is_tuning = self.phase is Phase.FINE_TUNE
            if not is_tuning and is_near(search.point, self.found, self.options.duplicate_radius):
                self.search = None
            elif not search.steps:
                self.search = None
                self.tuned_value = search.value if is_tuning else self.tuned_value
                if search.value > FAILED:
                    add_bounded(self.found, search.optimum(self.epoch), self.options.archive_size)

    def respond_to_change(self) -> None:
        held = sorted(self._held(self.epoch - 1), key=by_value)
        self.to_track, self.found = held[-self.options.archive_size :], []
        self.search, self.tuned_value = None, FAILED
        self.phase = Phase.REMEASURE if self.to_track else Phase.SAMPLE

    def optima(self) -> list[Optimum]:
        return self._held(self.epoch)

    def _held(self, epoch: int) -> list[Optimum]:
        search = self.search if self.phase is not Phase.CLIMB else None
        return self.found + self.to_track + ([search.optimum(epoch)] if search else [])

    def _sample(self) -> int:
        """Step 1. Returns the number of samples."""
        self.phase, self.sampled_from, self.best_sample = Phase.SAMPLE, self.random_point(), None
        return self.options.samples * self.domain.dimensions

    def _climb(self, phase: Phase, start: Optimum, steps: list[float]) -> None:
        self.phase, self.search = phase, self.local_search(start.point, steps)
        if start.epoch == self.epoch:
            self.search.tell(start.point, start.value)


@dataclass(kw_only=True)
class FaithfulMemetic(Memetic, Checking):
    """Steps 1 to 5 in turn, over and over. `found` stays in the order of finding."""

    def default_detector(self) -> Detector:
        return Detector(kind="best", every=ON_REQUEST)

    def plan(self) -> int:
        if self.search:
            return 1
        steps = self.options.step_lengths()
        if self.to_track:  # Step 4, after a change
            self._climb(Phase.TRACK, self.to_track.pop(), steps[:-1])
        elif self.found and self.phase is not Phase.FINE_TUNE:  # Step 5
            self._climb(Phase.FINE_TUNE, max(self.found, key=by_value), steps[-1:])
        elif self.hints:
            self._climb(Phase.CLIMB, self.hints.pop(), steps[:-1])
        else:
            return self._sample()
        return 1

    def conclude(self) -> None:
        search = self.search
        if search is None or self.phase is not Phase.FINE_TUNE:
            super().conclude()
            self.check_is_due = self.phase is Phase.CLIMB and self.search is None  # Step 4
        elif not search.steps:
            best = max(self.found, key=by_value)
            self.found[self.found.index(best)], self.search = search.optimum(self.epoch), None

    def respond_to_change(self) -> None:
        self.to_track, self.found = self._held(self.epoch - 1)[::-1], []
        del self.to_track[: -self.options.archive_size]
        self.search, self.phase = None, Phase.TRACK

    def _held(self, epoch: int) -> list[Optimum]:
        search = self.search if self.phase is Phase.TRACK else None
        return self.found + ([search.optimum(epoch)] if search else []) + self.to_track[::-1]
