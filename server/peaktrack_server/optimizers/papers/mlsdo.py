"""MLSDO: Lepagnot et al., "A Dynamic Multi-Agent Algorithm Applied to Challenging Benchmark
Problems" (2012). This is the coordinator; figure numbers are the paper's."""

from dataclasses import dataclass, field
from enum import StrEnum
from math import dist, sqrt
from typing import Any, Literal

from pydantic import Field, model_validator

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.base import FAILED, Optimum, Options, Point
from peaktrack_server.optimizers.geometry import emptiest_spot
from peaktrack_server.optimizers.papers.parts.agent import Agent
from peaktrack_server.optimizers.papers.parts.archives import add_bounded, by_value
from peaktrack_server.optimizers.rounds import RoundOptimizer

_PRESETS: dict[str, dict[str, float]] = {
    "cec2009": {"explorers": 5, "trackers": 0},
    "wcci2012": {"tracking_step": 0.07, "low_precision": 1.0, "explorers": 3, "trackers": 1},
}
# Noise can keep an agent from ever meeting its precision.
_SMALLEST_STEP = 1e-12


class MlsdoOptions(Options):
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


class Phase(StrEnum):
    REMEASURE = "remeasure"
    SEARCH = "search"


@dataclass(kw_only=True)
class Mlsdo(RoundOptimizer):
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

    def default_detector(self) -> Detector:
        return Detector(kind="archive", every=2 * self.domain.dimensions * self.options.explorers)

    def plan(self) -> int:
        if self.phase is Phase.REMEASURE:
            return len(self.archive) + len(self.agents)
        if not self.agents:
            for _ in range(self.options.explorers):
                self._add_explorer()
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

    def _end_step(self, agent: Agent) -> None:
        """Figs. 2, 3 and 5."""
        options = self.options
        is_best = agent.value >= self.best_value
        precision = options.high_precision if is_best else options.low_precision
        has_stalled = agent.step_length < options.tracking_step and agent.stagnation() <= precision
        if has_stalled or agent.step_length < _SMALLEST_STEP:
            self._store(Optimum(agent.point, agent.value, self.epoch))
        elif not any(
            other.value >= agent.value and dist(other.point, agent.point) < options.exclusion_radius
            for other in self.agents
            if other.measured
        ):
            agent.adapt(options.exclusion_radius)
            self.agents.append(agent)
            return
        if len(self.agents) < options.explorers:
            self._add_explorer()

    def _add_explorer(self) -> None:
        """Figs. 6 and 7."""
        dimensions, radius = self.domain.dimensions, self.options.exclusion_radius
        if self.hints:
            start = self.start_point()
        else:
            known = self.starts + [optimum.point for optimum in self.archive]
            known += [agent.point for agent in self.agents]
            start, room = emptiest_spot(self.rng, dimensions, known, 10 * dimensions)
            if self.agents and room <= radius:
                return
        self.starts = [*self.starts, start][-self._capacity() :]
        self.agents.append(Agent(point=start, step_length=radius, exploring=True))

    def _add_trackers(self) -> None:
        """Fig. 8."""
        options, present, new = self.options, len(self.agents), []
        self.archive.sort(key=by_value)
        trackers = max(0, min(options.explorers + options.trackers - present, options.trackers))
        steps = [options.tracking_step] * trackers
        steps += [options.exclusion_radius] * (options.explorers - present - trackers)
        for step in steps[: len(self.archive)]:
            point, value, _ = self.archive.pop()
            new.append(Agent(point=point, step_length=step, exploring=False))
            new[-1].measure(point, value)
        self.phase, self.agents = Phase.SEARCH, new + self.agents

    def _store(self, optimum: Optimum) -> None:
        """Section III-E and Fig. 9. All values are up to date here, as each change renews them."""
        if optimum.value == FAILED:
            return
        radius = sqrt(self.options.tracking_step * self.options.exclusion_radius)
        close = [known for known in self.archive if dist(known.point, optimum.point) <= radius]
        self.archive = [known for known in self.archive if known not in close]
        add_bounded(self.archive, max([optimum, *close], key=by_value), self._capacity())

    def _capacity(self) -> int:
        """Equation 4, within our own bound."""
        return min(1000, round(self.domain.dimensions / self.options.exclusion_radius))
