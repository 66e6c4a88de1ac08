"""Follows the local optimum, and spends at most the share `explore` of trials on other peaks."""

import random
from dataclasses import dataclass, field
from enum import StrEnum
from math import dist

import numpy as np

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.auto.local.blocks import BlockFollower
from peaktrack_server.optimizers.auto.local.exploration import Exploration, is_same_peak, travel
from peaktrack_server.optimizers.auto.local.probes import LONGEST_PROBE
from peaktrack_server.optimizers.base import (
    FAILED,
    Domain,
    Estimate,
    Optimizer,
    Optimum,
    Options,
    Outlook,
    Point,
    Proposal,
)
from peaktrack_server.optimizers.plain_data import ArrayRng

_TRIALS_BETWEEN_PROBES = 25
# Another place must be better by so many noise deviations.
_MARGIN = 3.0
# A recalled optimum that makes up this share of the way back to its old value needs no repeat.
_AS_REMEMBERED = 0.75
# How far the top is expected to be from a recalled optimum, and from any other good point.
_RECALL_DISTANCE, _GLANCE_DISTANCE = 0.015, 0.06
_CLIMB_TRIALS, _CLIMB_TRIALS_PER_AXIS, _LONGEST_CLIMB = 12, 12, 300
# The centre is worth archiving when nothing has jumped for so many trials.
_SETTLING_TRIALS = 25


class Task(StrEnum):
    FOLLOW = "follow"
    CLIMB = "climb"
    GLANCE = "glance"
    RECALL = "recall"
    CONFIRM = "confirm"


_PURPOSES = {
    Task.FOLLOW: Purpose.REFINE,
    Task.CLIMB: Purpose.EXPLORE,
    Task.GLANCE: Purpose.EXPLORE,
    Task.RECALL: Purpose.REMEASURE,
    Task.CONFIRM: Purpose.REMEASURE,
}


@dataclass(kw_only=True)
class LocalSearch(Optimizer):
    """A far point that reads better than home is measured again, and then becomes home."""

    name = "auto"

    generator: ArrayRng
    home: BlockFollower
    # A second follower while another peak is being climbed, and the trials left to it.
    rival: BlockFollower | None = None
    rival_trials: int = 0
    scouting: Exploration = field(default_factory=Exploration)
    to_confirm: Optimum | None = None
    # Home as it last was before any jump.
    settled: Optimum | None = None
    calm_trials: int = 0
    last_ticket: int = 0
    # What each open ticket is for, and its point with the value that it is expected to have.
    waiting: dict[int, tuple[Task, Optimum]] = field(default_factory=dict)

    @classmethod
    def create(cls, options: Options, domain: Domain, seed: int) -> "LocalSearch":
        return cls(
            options=options,
            domain=domain,
            rng=random.Random(seed),
            generator=np.random.default_rng(seed),
            home=BlockFollower.at(domain.start, domain),
        )

    def default_detector(self) -> Detector:
        """The model follows changes by itself. Probes are there to report them."""
        return Detector(kind="best", every=_TRIALS_BETWEEN_PROBES)

    def ask(self) -> Proposal | None:
        outing = self._outing() if self.domain.explore else None
        if outing is None:
            point = self.home.ask(self.generator, self._owed(Task.FOLLOW))
            if point is None:
                return None
            outing = Task.FOLLOW, Optimum(point, FAILED, self.epoch)
        self.last_ticket += 1
        self.waiting[self.last_ticket] = errand, target = outing
        return self.last_ticket, target.point, _PURPOSES[errand]

    def tell(self, ticket: int, point: Point, value: float) -> None:
        if ticket not in self.waiting:  # Asked for a place that has been left since.
            return
        errand, target = self.waiting.pop(ticket)
        self._earn()
        if errand is Task.FOLLOW:
            self.home.tell(target.point, point, value)
            self._watch_home()
        elif errand is Task.CLIMB:
            assert self.rival
            self.rival.tell(target.point, point, value)
        if errand is not Task.FOLLOW:
            self.home.observe(point, value)
        if errand not in (Task.FOLLOW, Task.CLIMB) and value > FAILED:
            self._judge_far_reading(errand, target, value)

    def retract(self, ticket: int) -> None:
        if ticket not in self.waiting:
            return
        errand, target = self.waiting.pop(ticket)
        if errand is Task.FOLLOW:
            self.home.retract(target.point)
        elif errand is Task.CLIMB and self.rival:
            self.rival.retract(target.point)

    def observe(self, point: Point, value: float) -> None:
        self._earn()
        self.home.observe(point, value)

    def suggest(self, hint: Optimum) -> None:
        """A far point that has just read better than home is followed, whatever the share."""
        if hint.epoch < self.epoch:
            self.scouting.remember(hint)
        elif dist(hint.point, self.home.centre()) > LONGEST_PROBE and self._beats_home(hint.value):
            self._move_home(hint, _GLANCE_DISTANCE)

    def change(self) -> None:
        for ticket in list(self.waiting):
            self.retract(ticket)
        self.home.active.forget_level()
        if self.rival:
            self.rival.active.forget_level()
        # A drift is reported as one change after another, so not each can have its recalls.
        if self.scouting.recalls.allows(1):
            self.scouting.plan_recalls(self.home.centre())

    def optima(self) -> list[Optimum]:
        centre, level = self.home.centre(), self.home.active.level()
        if level is None:
            return [*self.scouting.archive, *([self.settled] if self.settled else [])]
        return [*self.scouting.others(centre), Optimum(centre, level, self.epoch)]

    def estimate(self) -> Estimate | None:
        follower = self.home.active
        return Estimate(self.home.centre(), follower.level(), follower.level_stderr())

    def outlook(self, point: Point) -> Outlook | None:
        return self.home.outlook(point)

    def _outing(self) -> tuple[Task, Optimum] | None:
        """The next far trial, if one is due and can be paid for."""
        scouting, centre = self.scouting, self.home.centre()
        if self.home.active.last_level() is None:
            return None
        if self.to_confirm:
            target, self.to_confirm = self.to_confirm, None
            if self._pay(target.point):
                return Task.CONFIRM, target
        if scouting.to_recall and self._pay(scouting.to_recall[-1].point):
            return Task.RECALL, scouting.to_recall.pop()
        if self.rival is None:
            self._start_climb()
        if self.rival and (point := self._climb(self.rival)):
            return Task.CLIMB, Optimum(point, FAILED, self.epoch)
        if scouting.glances.allows(1 + self._longest_travel() / 2):
            scouting.glances.spend()
            point = scouting.glance_point(self.rng, centre)
            if self._pay(point):
                return Task.GLANCE, Optimum(point, FAILED, self.epoch)
        return None

    def _start_climb(self) -> None:
        scouting, lead = self.scouting, self.scouting.lead
        trials = self._climb_trials()
        if lead and scouting.climbs.allows(trials) and self._pay(lead.point, trials):
            self.rival, self.rival_trials = BlockFollower.at(lead.point, self.domain), trials
            scouting.lead = None
            scouting.climbs.spend()

    def _climb(self, rival: BlockFollower) -> Point | None:
        """The rival's next trial. A climb is made in one go, so that both levels are fresh."""
        owed, centre = self._owed(Task.CLIMB), rival.centre()
        is_home = is_same_peak(centre, self.home.centre())
        if self.rival_trials and not is_home:
            point = rival.ask(self.generator, owed)
            self.rival_trials -= point is not None
            return point
        if not owed:
            self.rival, level = None, rival.active.level()
            self.scouting.credit += self.rival_trials
            if level is not None and not is_home:
                self.scouting.remember(Optimum(centre, level, self.epoch))
                if self._beats_home(level):
                    self.to_confirm = Optimum(centre, level, self.epoch)
        return None

    def _judge_far_reading(self, errand: Task, target: Optimum, value: float) -> None:
        seen, level = Optimum(target.point, value, self.epoch), self.home.active.last_level()
        if level is None or not self._beats_home(value):
            if errand is Task.GLANCE:
                self.scouting.note_glance(seen, self.home.centre())
        elif errand is Task.CONFIRM:
            self._move_home(seen, _GLANCE_DISTANCE)
        elif errand is Task.RECALL and value - level >= _AS_REMEMBERED * (target.value - level):
            self._move_home(seen, _RECALL_DISTANCE)
        elif errand is Task.RECALL and self.scouting.to_recall:
            # Better than home, but another regime may fit better still: come back to it last.
            self.scouting.to_recall.insert(0, seen)
        else:
            self.to_confirm = seen

    def _watch_home(self) -> None:
        follower = self.home.active
        self.calm_trials += 1
        if follower.has_fallen:
            if self.settled and self.domain.explore:
                self.scouting.remember(self.settled)
                self.scouting.plan_recalls(self.home.centre())
            self.settled, self.calm_trials = None, 0
        elif self.calm_trials > _SETTLING_TRIALS and not follower.surprise:
            level = follower.level()
            if level is not None:
                self.settled = Optimum(self.home.centre(), level, self.epoch)

    def _move_home(self, seen: Optimum, distance: float) -> None:
        if self.settled:
            self.scouting.remember(self.settled)
        self.home.move_to(seen.point, seen.value, distance)
        self.waiting = {
            ticket: outing for ticket, outing in self.waiting.items() if outing[0] is Task.CLIMB
        }
        self.settled, self.calm_trials, self.to_confirm = None, 0, None
        self.scouting.to_recall = []
        self.scouting.reward()

    def _beats_home(self, value: float) -> bool:
        follower = self.home.active
        level = follower.last_level()
        return level is not None and value > level + _MARGIN * follower.noise()

    def _pay(self, point: Point, trials: int = 1) -> bool:
        cost = trials + travel(self.home.centre(), point, self.domain)
        if self.scouting.credit < cost:
            return False
        self.scouting.credit -= cost
        return True

    def _earn(self) -> None:
        if self.domain.explore:
            self.scouting.earn(self.domain.explore, self._climb_trials() + self._longest_travel())

    def _owed(self, errand: Task) -> int:
        return sum(outing[0] is errand for outing in self.waiting.values())

    def _climb_trials(self) -> int:
        return min(_CLIMB_TRIALS + _CLIMB_TRIALS_PER_AXIS * self.domain.dimensions, _LONGEST_CLIMB)

    def _longest_travel(self) -> float:
        return 2 / min(self.domain.reach) - 2
