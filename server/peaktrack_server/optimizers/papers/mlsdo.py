"""MLSDO: Lepagnot et al., "A Dynamic Multi-Agent Algorithm Applied to Challenging Benchmark
Problems" (2012). This is the coordinator; figure numbers are the paper's."""

from dataclasses import dataclass, field
from enum import StrEnum
from math import dist, inf, sqrt
from typing import Any, Literal

from pydantic import Field, model_validator

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, ON_REQUEST, Optimizer, Optimum, Point
from peaktrack_server.optimizers.geometry import emptiest_spot
from peaktrack_server.optimizers.papers.paper import Checking, PaperOptimizer, PaperOptions
from peaktrack_server.optimizers.papers.parts.agent import Agent
from peaktrack_server.optimizers.papers.parts.archives import add_bounded, by_value

_PRESETS: dict[str, dict[str, float]] = {
    "cec2009": {"explorers": 5, "trackers": 0},
    "wcci2012": {"tracking_step": 0.07, "low_precision": 1.0, "explorers": 3, "trackers": 1},
}
# Noise can keep an agent from ever meeting its precision.
_SMALLEST_STEP = 1e-12


class MlsdoOptions(PaperOptions):
    preset: Literal["mpb", "cec2009", "wcci2012"] = Field(
        "mpb", description="Sets the defaults of the other options."
    )
    exclusion_radius: float = Field(0.1, gt=0, le=1, description="Also an explorer's step (r_e).")
    tracking_step: float = Field(0.005, gt=0, le=1, description="A tracker's first step (r_l).")
    high_precision: float = Field(0.001, ge=0, description="For the best; in values (delta_ph).")
    low_precision: float = Field(1.5, ge=0, description="For the others; in values (delta_pl).")
    explorers: int = Field(1, ge=1, le=100, description="Exploring agents (n_a).")
    trackers: int = Field(10, ge=0, le=100, description="Agents made after a change (n_c).")

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {**_PRESETS.get(str(given.get("preset")), {}), **given}

    def capacity(self, dimensions: int) -> int:
        """Equation 4 (n_m). The bound only keeps the number finite."""
        return round(min(dimensions / self.exclusion_radius, 1e18))

    def uncounted_points(self, dimensions: int) -> int:
        return 2 * self.capacity(dimensions) if self.faithful else 0


class Phase(StrEnum):
    REMEASURE = "remeasure"
    SEARCH = "search"


@dataclass(kw_only=True)
class Mlsdo(PaperOptimizer):
    name = "mlsdo"
    options_model = MlsdoOptions

    options: MlsdoOptions
    phase: Phase = Phase.SEARCH
    # The first is making its step; then it goes to the back.
    agents: list[Agent] = field(default_factory=list)
    archive: list[Optimum] = field(default_factory=list)  # A_m
    starts: list[Point] = field(default_factory=list)  # A_i
    pair: list[tuple[float, Point]] = field(default_factory=list)
    best_value: float = FAILED

    @classmethod
    def faithful_form(cls) -> type[Optimizer]:
        return FaithfulMlsdo

    def default_detector(self) -> Detector:
        return Detector(kind="archive", every=2 * self.domain.dimensions * self.options.explorers)

    def plan(self) -> int:
        if self.phase is Phase.REMEASURE:
            return len(self.archive) + len(self.agents)
        if not self.agents:
            self._add_first_agents()
        return 2 if self.agents[0].measured else 1

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        if self.phase is Phase.REMEASURE:
            index = slot - len(self.archive)
            return (
                self.archive[slot] if index < 0 else self.agents[index]
            ).point, Purpose.REMEASURE
        agent = self.agents[0]
        point = agent.neighbour(slot) if agent.measured else agent.point
        return point, Purpose.EXPLORE if agent.exploring else Purpose.REFINE

    def accept(self, slot: int, point: Point, value: float) -> None:
        self.best_value = max(self.best_value, value)
        if self.phase is Phase.SEARCH:
            self.pair.append((value, point))
        elif slot < len(self.archive):
            self.archive[slot] = Optimum(point, value, self.epoch)
        else:
            self.agents[slot - len(self.archive)].measure(point, value)

    def conclude(self) -> None:
        pair, self.pair = self.pair, []
        if self.phase is Phase.REMEASURE:
            self._add_trackers()
        elif len(pair) == 1:
            self.agents[0].measure(pair[0][1], pair[0][0])
        elif self.agents[0].judge(pair):
            self._end_step(self.agents.pop(0))

    def respond_to_change(self) -> None:
        self.archive.sort(key=by_value, reverse=True)
        self.starts, self.pair, self.best_value = [], [], FAILED
        for agent in self.agents:
            agent.measured = False
        self.phase = Phase.REMEASURE if self.agents else Phase.SEARCH

    def optima(self) -> list[Optimum]:
        trackers = [agent for agent in self.agents if not agent.exploring]
        return self.archive + [
            Optimum(agent.point, agent.value, self.epoch - (not agent.measured))
            for agent in trackers
        ]

    def _add_first_agents(self) -> None:
        """Section II-C."""
        for _ in range(self.options.explorers):
            self._add_explorer()

    def _has_stalled(self, agent: Agent) -> bool:
        """Fig. 5."""
        options = self.options
        is_best = agent.value >= self.best_value
        precision = options.high_precision if is_best else options.low_precision
        return agent.step_length < options.tracking_step and agent.stagnation() <= precision

    def _end_step(self, agent: Agent) -> None:
        """Figs. 2 and 3."""
        options = self.options
        if self._has_stalled(agent) or agent.step_length < _SMALLEST_STEP:
            self._store(Optimum(agent.point, agent.value, self.epoch))
        elif not any(
            other.value >= agent.value and dist(other.point, agent.point) < options.exclusion_radius
            for other in self.agents
            if other.measured
        ):
            agent.adapt(options.exclusion_radius, longest_step=1.0)
            self.agents.append(agent)
            return
        if len(self.agents) < options.explorers:
            self._add_explorer()

    def _add_explorer(self) -> None:
        """Figs. 6 and 7."""
        start, room = self._new_start(self.agents)
        if not self.agents or room > self.options.exclusion_radius:
            self._explore_from(start)

    def _new_start(self, agents: list[Agent]) -> tuple[Point, float]:
        """Fig. 7: a point, and how far it is from all that is known."""
        if self.hints:
            return self.start_point(), inf
        dimensions = self.domain.dimensions
        known = self.starts + [optimum.point for optimum in self.archive]
        known += [agent.point for agent in agents]
        return emptiest_spot(self.rng, dimensions, known, 10 * dimensions)

    def _explore_from(self, start: Point) -> None:
        self.starts = [*self.starts, start][-self._capacity() :]
        radius = self.options.exclusion_radius
        self.agents.append(Agent(point=start, step_length=radius, exploring=True))

    def _add_trackers(self) -> None:
        self.archive.sort(key=by_value)
        self.phase, self.agents = Phase.SEARCH, self._new_trackers(self.archive) + self.agents

    def _new_trackers(self, ranked: list[Optimum]) -> list[Agent]:
        """Fig. 8. It takes their optima off the list, whose best comes last."""
        options, present, new = self.options, len(self.agents), []
        trackers = max(0, min(options.explorers + options.trackers - present, options.trackers))
        steps = [options.tracking_step] * trackers
        steps += [options.exclusion_radius] * (options.explorers - present - trackers)
        for step in steps[: len(ranked)]:
            point, value, _ = ranked.pop()
            new.append(Agent(point=point, step_length=step, exploring=False))
            new[-1].measure(point, value)
        return new

    def _store(self, optimum: Optimum) -> None:
        """Section III-E and Fig. 9. All values are up to date here, as each change renews them."""
        if optimum.value == FAILED:
            return
        close = self._too_close(optimum)
        self.archive = [known for known in self.archive if known not in close]
        add_bounded(self.archive, max([optimum, *close], key=by_value), self._capacity())

    def _too_close(self, optimum: Optimum) -> list[Optimum]:
        """A_sub of Fig. 9."""
        radius = sqrt(self.options.tracking_step * self.options.exclusion_radius)
        return [known for known in self.archive if dist(known.point, optimum.point) <= radius]

    def _capacity(self) -> int:
        """Equation 4, within our own bound."""
        return min(1000, self.options.capacity(self.domain.dimensions))


@dataclass(kw_only=True)
class FaithfulMlsdo(Mlsdo, Checking):
    """`archive` stays in the order of storing."""

    # So many agents at the front have yet to make their step of this round (section II-D).
    to_step: int = 0
    # The archived optima that were found since the last change. The others are isNotUpToDate.
    up_to_date: list[Point] = field(default_factory=list)

    def default_detector(self) -> Detector:
        return Detector(kind="archive", every=ON_REQUEST)

    def probe_target(self) -> Optimum | None:
        """Section III-D: any agent or archived optimum."""
        known = [Optimum(a.point, a.value, self.epoch) for a in self.agents if a.measured]
        known += self.archive
        return self.rng.choice(known) if known else None

    def plan(self) -> int:
        slots = super().plan()
        if self.phase is Phase.SEARCH and not self.to_step:
            self.to_step = len(self.agents)
        return slots

    def propose(self, slot: int) -> tuple[Point, Purpose]:
        return super().propose(self._agents_first(slot))

    def accept(self, slot: int, point: Point, value: float) -> None:
        super().accept(self._agents_first(slot), point, value)

    def respond_to_change(self) -> None:
        as_stored = list(self.archive)
        super().respond_to_change()
        self.archive, self.up_to_date, self.to_step = as_stored, [], 0

    def _agents_first(self, slot: int) -> int:
        """Section III-D measures "all agents and archived optima" again, and ranks neither."""
        if self.phase is Phase.SEARCH:
            return slot
        return (slot + len(self.archive)) % self.round_size

    def _add_first_agents(self) -> None:
        for _ in range(self.options.explorers):
            self._explore_from(self._new_start(self.agents)[0])

    def _end_step(self, agent: Agent) -> None:
        radius = self.options.exclusion_radius
        self.to_step -= 1
        self.agents.append(agent)
        if self._has_stalled(agent):
            self._store(Optimum(agent.point, agent.value, self.epoch))
            self._relocate(agent)
        else:
            agent.adapt(radius, longest_step=inf)
            # Section III-B: of the agents that it detects and itself, only the best goes on.
            near = [a for a in self.agents if a.measured and dist(a.point, agent.point) < radius]
            best = max(near, key=by_value)
            for other in near:
                if other is not best:
                    self._relocate(other)
        self.check_is_due = not self.to_step  # Section III-D

    def _relocate(self, agent: Agent) -> None:
        """Fig. 6. The agent still counts, in N and in Fig. 7."""
        present = list(self.agents)
        index = next(index for index, other in enumerate(present) if other is agent)
        del self.agents[index]
        if index < self.to_step:
            self.to_step -= 1
        if len(present) <= self.options.explorers:
            start, room = self._new_start(present)
            if len(present) == 1 or room > self.options.exclusion_radius:
                self._explore_from(start)

    def _add_trackers(self) -> None:
        ranked = sorted(self.archive, key=by_value)
        trackers = self._new_trackers(ranked)
        for tracker in trackers:
            self.archive.remove(Optimum(tracker.point, tracker.value, self.epoch))
        self.phase, self.agents = Phase.SEARCH, self.agents + trackers

    def _store(self, optimum: Optimum) -> None:
        """Section III-E, which applies both of its rules only to a full archive."""
        if optimum.value == FAILED:
            return
        archive, newcomer = self.archive, optimum
        if len(archive) >= self._capacity():
            if leaving := self._too_close(optimum):  # Rule 2 and Fig. 9
                newcomer = max([optimum, *leaving], key=by_value)
            elif optimum.value >= min(archive, key=by_value).value:  # Rule 1
                recent = set(self.up_to_date)
                outdated = [known for known in archive if known.point not in recent]
                leaving = [min(outdated or archive, key=by_value)]
            else:
                return
            for known in leaving:
                archive.remove(known)
        archive.append(newcomer)
        recent = {*self.up_to_date, optimum.point}
        self.up_to_date = [known.point for known in archive if known.point in recent]

    def _capacity(self) -> int:
        return self.options.capacity(self.domain.dimensions)
