"""Lets the plant's model follow the best peak, where noise or drift defeats a climb."""

from dataclasses import dataclass, replace
from math import dist
from typing import Self

from peaktrack_server.optimizers.auto.local.search import LocalSearch
from peaktrack_server.optimizers.auto.local.tuning import MOST_RADIUS, PATIENT_OPENING
from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.auto.multimodal.peaks.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.state import SearchState
from peaktrack_server.optimizers.base import Domain, Optimum, Options, Point, Proposal


def is_wanted(state: SearchState, is_running: bool) -> bool:
    """Under noise, if changes come too fast for a climb to converge between them."""
    if not state.noise or state.without == "follower":
        return False
    is_short = state.generations < tuning.SHORT_EPOCH * (1 + is_running)
    return is_short and state.dynamics.epoch_length.count > 0


@dataclass(slots=True)
class Following:
    """It takes every other trial. Its tickets are negative, unlike those of the climbs."""

    search: LocalSearch
    turns: int = 0
    rival_id: int = 0

    @classmethod
    def at(cls, top: Optimum, domain: Domain, seed: int) -> Self:
        search = LocalSearch.create(Options(), replace(domain, start=top.point, explore=0.0), seed)
        search.opening, search.settled = PATIENT_OPENING, top._replace(epoch=0)
        search.radius = tuning.BASIN_RADIUS
        return cls(search)

    def ask(self) -> Proposal | None:
        self.turns += 1
        if not self.turns % 2:
            return None
        ticket, point, purpose = self.search.ask()
        return -ticket, point, purpose

    def take(self, ticket: int | None, point: Point, value: float) -> None:
        """A far reading belongs to another peak. It only shows that time has passed."""
        search = self.search
        search.model.log.break_tracks()  # The search for many peaks takes each reading as settled.
        if ticket is not None and -ticket in search.waiting:
            search.tell(-ticket, point, value)
        elif dist(point, search.centre) <= MOST_RADIUS:
            search.observe(point, value)
        else:
            search.pass_time(search.model.ahead + 1)

    def compare(self, peak: Peak, noise: float) -> None:
        """Move over to a peak that has been significantly better twice in a row."""
        search, seen = self.search, peak.seen
        if search.settled is None or seen is None:
            return
        is_far = dist(seen.point, search.centre) > MOST_RADIUS
        if not is_far or peak.value <= search.settled.value + tuning.SIGNIFICANCE * noise:
            self.rival_id = 0 if peak.id == self.rival_id else self.rival_id
        elif peak.id != self.rival_id:
            self.rival_id = peak.id
        else:
            self.search = self.at(seen, search.domain, search.rng.getrandbits(64)).search
            self.search.last_ticket, self.rival_id = search.last_ticket, 0
            self.search.observe(seen.point, seen.value)
