"""Lets the live follower look after the best peak, where noise or drift defeats a climb."""

from dataclasses import dataclass, field
from math import dist

import numpy as np

from peaktrack.records import Purpose
from peaktrack_server.optimizers.auto.local.blocks import BlockFollower
from peaktrack_server.optimizers.auto.local.tuning import LONGEST_PROBE
from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.auto.multimodal.peaks.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.state import SearchState
from peaktrack_server.optimizers.base import Estimate, Observation, Point, Proposal


def is_wanted(state: SearchState, is_running: bool) -> bool:
    """Under noise, if changes come too fast for a climb to converge between them."""
    if not state.noise or state.without == "follower":
        return False
    is_short = state.generations < tuning.SHORT_EPOCH * (1 + is_running)
    return is_short and state.dynamics.epoch_length.count > 0


@dataclass(slots=True)
class Following:
    """It takes every other trial. Its tickets are negative, unlike those of the climbs."""

    follower: BlockFollower
    turns: int = 0
    waiting: dict[int, Point] = field(default_factory=dict)
    rival_id: int = 0

    def ask(self, rng: np.random.Generator) -> Proposal | None:
        self.turns += 1
        point = self.follower.ask(rng, len(self.waiting)) if self.turns % 2 else None
        if point is None:
            return None
        self.waiting[-self.turns] = point
        return -self.turns, point, Purpose.REFINE

    def take(
        self, ticket: int | None, point: Point, value: float, rng: np.random.Generator
    ) -> None:
        """Any reading tells it that time has passed, and a near one more."""
        if ticket in self.waiting:
            asked = self.waiting.pop(ticket)
            self.follower.tell(asked, Observation(asked, point, value), rng)
        else:
            is_far = dist(point, self.follower.centre()) > LONGEST_PROBE
            self.follower.observe(Observation(point, point, value), is_far)

    def retract(self, ticket: int) -> None:
        if ticket in self.waiting:
            self.follower.retract(self.waiting.pop(ticket))

    def change(self) -> None:
        for ticket in list(self.waiting):
            self.retract(ticket)
        self.follower.active.forget_level()

    def compare(self, peak: Peak, noise: float) -> None:
        """Move over to a peak that has been significantly better twice in a row."""
        level, seen = self.follower.active.last_level(), peak.seen
        if level is None or seen is None:
            return
        is_far = dist(seen.point, self.follower.centre()) > LONGEST_PROBE
        if not is_far or peak.value <= level + tuning.SIGNIFICANCE * noise:
            self.rival_id = 0 if peak.id == self.rival_id else self.rival_id
        elif peak.id != self.rival_id:
            self.rival_id = peak.id
        else:
            self.follower.move_to(seen.point, seen.value, tuning.BASIN_RADIUS)
            self.waiting, self.rival_id = {}, 0

    def estimate(self) -> Estimate:
        active = self.follower.active
        return Estimate(self.follower.centre(), active.level(), active.level_stderr())
