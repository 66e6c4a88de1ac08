"""ALSPT: Masegosa et al., "An adaptive local search with prioritized tracking for Dynamic
Environments" (2015). Algorithm and equation numbers are the paper's."""

from dataclasses import dataclass, field
from enum import StrEnum
from math import dist
from typing import Literal

from pydantic import Field

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, ON_REQUEST, Optimizer, Optimum, Point
from peaktrack_server.optimizers.geometry import is_near
from peaktrack_server.optimizers.papers.paper import Checking, PaperOptimizer, PaperOptions
from peaktrack_server.optimizers.papers.parts.archives import add_bounded
from peaktrack_server.optimizers.papers.parts.cube_search import CubeSearch

# Table 2: more evaluations than this lie between two checks for a change (E_changeCheck).
_CHECK_INTERVAL = 10


class AlsptOptions(PaperOptions):
    neighbours: int = Field(10, ge=1, le=10_000, description="Tries before halving (maxNeighs).")
    initial_step: float = Field(0.2, gt=0, le=1, description="Step of a new search (delta_init).")
    tracking_step: float = Field(
        0.005, gt=0, le=1, description="Step after a change (delta_track)."
    )
    former_weight: float = Field(
        15.0, ge=0, description="Weight of old values per unit of shift (K_alpha)."
    )
    tracking_share: float = Field(
        0.7, ge=0, le=1, description="Share of an epoch above which precision is lowered (mu_tr)."
    )
    finest_step: float = Field(
        2e-6, gt=0, le=1, description="Lower bound of the last step, per dimension (delta_min^lb)."
    )
    coarsest_step: float = Field(
        1e-3, gt=0, le=1, description="Upper bound of the last step, per dimension (delta_min^ub)."
    )
    optimum_radius: float = Field(0.1, ge=0, description="Nearer is the same optimum (r_lm).")
    order: Literal["combined", "current", "former", "found"] = Field(
        "combined", description="Tracking order: PTC+F, PTC, PTF or NPT."
    )
    precision: Literal["adaptive", "finest", "coarsest"] = Field(
        "adaptive", description="The last step: AR, FR_lb or FR_ub."
    )
    archive_size: int = Field(200, ge=1, le=1000, description="Our bound; the paper has none.")


class Phase(StrEnum):
    REMEASURE = "remeasure"
    TRACK = "track"
    EXPLORE = "explore"


@dataclass(kw_only=True)
class Alspt(PaperOptimizer):
    name = "alspt"
    options_model = AlsptOptions

    options: AlsptOptions
    phase: Phase = Phase.EXPLORE
    search: CubeSearch | None = None
    found: list[Optimum] = field(default_factory=list)  # A_c
    to_track: list[Optimum] = field(default_factory=list)  # A_tr, next first
    readings: dict[int, float] = field(default_factory=dict)
    tracked: Optimum | None = None  # x_init
    coarseness: float = 1.0  # delta_min over its lower bound
    shift: float = 0.0  # s hat
    shifts_seen: int = 0
    trials_in_epoch: int = 0  # e_lc
    trials_tracking: int = 0  # e_tp

    @classmethod
    def faithful_form(cls) -> type[Optimizer]:
        return FaithfulAlspt

    def default_detector(self) -> Detector:
        return Detector(kind="archive", every=11)

    def plan(self) -> int:
        if self.phase is Phase.REMEASURE:
            return len(self.to_track)
        if self.search is None:
            self._relocate()
        return 1

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        if self.search is None:
            return self.to_track[slot].point, Purpose.REMEASURE
        purpose = Purpose.EXPLORE if self.phase is Phase.EXPLORE else Purpose.REFINE
        return self.search.ask(self.rng), purpose

    def accept(self, slot: int, point: Point, value: float) -> None:
        self.trials_in_epoch += 1
        if self.phase is not Phase.EXPLORE:
            self.trials_tracking += 1
        if self.search is None:
            self.readings[slot] = value
        else:
            self.search.tell(point, value)

    def conclude(self) -> None:
        search = self.search
        if search is None:
            self._prioritize()
        elif search.swept:  # Algorithm 7, lines 15 to 27
            if is_near(search.point, self.found, self.options.optimum_radius):
                self.search = self.tracked = None
            elif search.step_length < self._last_step():
                self._archive(search)
                self.search = self.tracked = None

    def respond_to_change(self) -> None:
        """Algorithm 7, lines 32 to 41."""
        self._balance_precision()
        self._choose_what_to_track()
        self.search = self.tracked = None
        self.readings = {}
        self.trials_in_epoch = self.trials_tracking = 0
        if self.to_track and self.options.order in ("combined", "current"):
            self.phase = Phase.REMEASURE
        else:
            self._prioritize()

    def optima(self) -> list[Optimum]:
        return self.found + self.to_track + ([self.tracked] if self.tracked else [])

    def _choose_what_to_track(self) -> None:
        # The paper drops what it had no time to track. With nothing found, that would be all.
        if self.found:
            self.to_track, self.found = self.found, []
        elif self.tracked:
            self.to_track.insert(0, self.tracked)
        elif not self.to_track and self.search and self.search.value > FAILED:
            self.to_track = [self.search.optimum(self.epoch - 1)]

    def _relocate(self) -> None:
        """Algorithms 2 and 3."""
        options, reading = self.options, None
        if self.to_track:
            self.tracked = self.to_track.pop(0)
            point, step = self.tracked.point, options.tracking_step
            if self.tracked.epoch == self.epoch:
                reading = self.tracked.value
        else:
            self.phase = Phase.EXPLORE
            point, step = self.start_point(), options.initial_step
        self.search = CubeSearch(point=point, step_length=step, neighbours=options.neighbours)
        if reading is not None:
            self.search.tell(point, reading)

    def _archive(self, search: CubeSearch) -> None:
        if search.value == FAILED:
            return
        add_bounded(self.found, search.optimum(self.epoch), self.options.archive_size)
        if self.tracked:  # Algorithm 4
            self.shifts_seen += 1
            self.shift += (dist(self.tracked.point, search.point) - self.shift) / self.shifts_seen

    def _prioritize(self) -> None:
        """Algorithm 5."""
        self.phase = Phase.TRACK
        if self.options.order == "former":
            self.to_track.sort(key=lambda optimum: -optimum.value)
        if not self.readings:
            return
        combined = self.options.order == "combined"
        weight = min(1.0, self.options.former_weight * self.shift) if combined else 0.0  # eq. 2
        ranked = []
        for slot, former in enumerate(self.to_track):
            current = self.readings[slot]
            if current == FAILED:
                ranked.append((FAILED, former))
            else:
                promise = weight * former.value + (1 - weight) * current  # eq. 1
                ranked.append((promise, Optimum(former.point, current, self.epoch)))
        ranked.sort(key=lambda entry: -entry[0])
        self.to_track = [optimum for _, optimum in ranked]
        self.readings = {}

    def _balance_precision(self) -> None:
        """Algorithm 6."""
        options = self.options
        busy = self.trials_tracking > options.tracking_share * self.trials_in_epoch
        coarseness = self.coarseness * (2 if busy else 0.5)
        self.coarseness = max(1.0, min(coarseness, options.coarsest_step / options.finest_step))

    def _last_step(self) -> float:
        options, dimensions = self.options, self.domain.dimensions
        if options.precision == "adaptive":
            return dimensions * options.finest_step * self.coarseness
        fixed = options.finest_step if options.precision == "finest" else options.coarsest_step
        return dimensions * fixed


@dataclass(kw_only=True)
class FaithfulAlspt(Alspt, Checking):
    best: Optimum | None = None  # x_best
    trials_since_check: int = 0  # e_curr - e_lastCheck

    def default_detector(self) -> Detector:
        return Detector(kind="archive", every=ON_REQUEST)

    def wants_probe(self) -> bool:
        if not super().wants_probe():
            return False
        # Algorithm 7, line 30. The probe is an evaluation too, in all three counts.
        self.trials_since_check = 1
        self.trials_in_epoch += 1
        if self.phase is not Phase.EXPLORE and (self.search or self.to_track):
            self.trials_tracking += 1
        return True

    def probe_target(self) -> Optimum | None:
        """Section 3.1, last stage."""
        return self.rng.choice(self.found) if self.found else self.best

    def accept(self, slot: int, point: Point, value: float) -> None:
        search = self.search
        self.trials_since_check += 1
        if search and self.best is None:  # Algorithm 7, lines 3 and 41
            first = Optimum(point, value, self.epoch)
            self.best = search.optimum(self.epoch) if search.measured else first
        is_move = search and search.measured and value > search.value
        if is_move and self.best and value > self.best.value:  # Lines 7 to 11
            self.best = Optimum(point, value, self.epoch)
        super().accept(slot, point, value)

    def conclude(self) -> None:
        if self.search and self.search.swept:  # Algorithm 7, line 29
            self.check_is_due = self.trials_since_check > _CHECK_INTERVAL
        super().conclude()

    def _choose_what_to_track(self) -> None:
        """Algorithm 7, lines 32 and 33."""
        self.to_track, self.found, self.best = self.found, [], None
