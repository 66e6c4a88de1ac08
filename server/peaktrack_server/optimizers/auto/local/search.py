"""Follows the local optimum, and spends at most the share `explore` of trials on other peaks."""

import random
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import dist
from typing import Any

import numpy as np

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.auto.local import migration, tuning
from peaktrack_server.optimizers.auto.local.blocks import BlockFollower
from peaktrack_server.optimizers.auto.local.exploration import Exploration, is_same_peak, travel
from peaktrack_server.optimizers.base import (
    FAILED,
    Domain,
    Estimate,
    Feature,
    HalfSpace,
    Observation,
    Optimizer,
    Optimum,
    Options,
    Outlook,
    Point,
    Proposal,
    Screen,
)
from peaktrack_server.optimizers.geometry import nearest_turn, wrapped
from peaktrack_server.optimizers.plain_data import Array, ArrayRng


class Task(StrEnum):
    FOLLOW = "follow"
    CLIMB = "climb"
    SAMPLE = "sample"
    REVISIT = "revisit"
    CONFIRM = "confirm"


_PURPOSES = {
    Task.FOLLOW: Purpose.REFINE,
    Task.CLIMB: Purpose.EXPLORE,
    Task.SAMPLE: Purpose.EXPLORE,
    Task.REVISIT: Purpose.REMEASURE,
    Task.CONFIRM: Purpose.REMEASURE,
}


@dataclass(kw_only=True)
class LocalSearch(Optimizer):
    """A far point that reads better than the incumbent is measured again, and then replaces it.

    On a periodic axis it goes on from turn to turn. A point that comes in is taken at the turn
    nearest to the centre, and one that goes out is wrapped into the cube.
    """

    name = "auto"
    state_version = 2
    honoured_features = frozenset(Feature)

    generator: ArrayRng
    incumbent: BlockFollower
    # A second follower while another peak is being climbed, and the trials left to it.
    challenger: BlockFollower | None = None
    climb_trials: int = 0
    exploration: Exploration = field(default_factory=Exploration)
    to_confirm: Optimum | None = None
    # The centre as it last was before any jump.
    settled: Optimum | None = None
    calm_trials: int = 0
    limits: list[HalfSpace] = field(default_factory=list)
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
            incumbent=BlockFollower.at(domain.start, domain),
        )

    @classmethod
    def upgrade(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return migration.upgrade_search(state)

    def default_detector(self) -> Detector:
        """The model follows changes by itself. Probes are there to report them."""
        return Detector(kind="best", every=tuning.SETTLING)

    def ask(self) -> Proposal | None:
        order = self._far_trial() if self.domain.explore else None
        if order is None:
            point = self.incumbent.ask(self.generator, self._owed(Task.FOLLOW), self._screen)
            if point is None:
                return None
            order = Task.FOLLOW, Optimum(point, FAILED, self.epoch)
        self.last_ticket += 1
        self.waiting[self.last_ticket] = task, target = order
        return self.last_ticket, self._wrapped(target.point), _PURPOSES[task]

    def tell_observation(self, ticket: int | None, observation: Observation) -> None:
        if self.domain.periodic:
            observation = self._follow_turns(ticket, observation)
        if ticket is None:
            self._earn()
            self.incumbent.observe(observation)
            return
        if ticket not in self.waiting:  # Asked for a place that has been left since.
            return
        task, target = self.waiting.pop(ticket)
        self._earn()
        if follower := self._follower_for(task):
            # The limits were linearised near this trial, so they hold for no other follower.
            follower.keep_within(self.limits)
            follower.tell(target.point, observation, self.generator, self._screen)
        if task is Task.FOLLOW:
            self._watch_incumbent()
            return
        is_far = dist(observation.point, self.incumbent.centre()) > tuning.LONGEST_PROBE
        self.incumbent.observe(observation, is_far)
        if observation.breaks_limit:
            self.exploration.forget(target.point)
        elif task is not Task.CLIMB and observation.value > FAILED:
            self._judge_far_reading(task, target, observation)

    def tell(self, ticket: int, point: Point, value: float) -> None:
        """Without an `Observation`, the set-point is taken to be the point that was asked for."""
        if ticket in self.waiting:
            self.tell_observation(ticket, Observation(self.waiting[ticket][1].point, point, value))

    def observe(self, point: Point, value: float) -> None:
        self.tell_observation(None, Observation(point, point, value))

    def use_screen(self, screen: Screen) -> None:
        def on_any_turn(points: Array) -> tuple[Array, Array]:
            inside, breaches = screen(nearest_turn(points, np.full(points.shape, 0.5), periodic))
            return nearest_turn(inside, points, periodic), breaches

        periodic = self.domain.periodic
        vars(self)["screen"] = on_any_turn if periodic else screen

    @property
    def _screen(self) -> Screen | None:
        return vars(self).get("screen")

    def keep_within(self, limits: list[HalfSpace]) -> None:
        self.limits = limits

    def meet(self, context: Point) -> None:
        for follower in filter(None, (self.incumbent, self.challenger)):
            follower.meet(context, self.generator, self._screen)

    def pass_time(self, trials: float) -> None:
        for follower in filter(None, (self.incumbent, self.challenger)):
            follower.pass_time(trials)

    def withdraw(self, observation: Observation) -> bool:
        value, exploration = observation.value, self.exploration
        exploration.archive = [known for known in exploration.archive if known.value != value]
        exploration.to_revisit = [known for known in exploration.to_revisit if known.value != value]
        if exploration.best_sample and exploration.best_sample.value == value:
            exploration.best_sample = None
        self.settled, self.to_confirm, self.calm_trials = None, None, 0
        followers = filter(None, (self.incumbent, self.challenger))
        return all(follower.withdraw(value, self.generator, self._screen) for follower in followers)

    def retract(self, ticket: int) -> None:
        if ticket in self.waiting:
            task, target = self.waiting.pop(ticket)
            if follower := self._follower_for(task):
                follower.retract(target.point)

    def suggest(self, hint: Optimum) -> None:
        """A far point that has just read better than the centre is followed, whatever the share."""
        hint = self._near_centre(hint)
        is_far = dist(hint.point, self.incumbent.centre()) > tuning.LONGEST_PROBE
        if hint.epoch < self.epoch:
            self.exploration.remember(hint)
        elif is_far and self.incumbent.active.is_beaten_by(hint.value):
            self._move_to(hint, tuning.PEAK_WIDTH)

    def change(self) -> None:
        for ticket in list(self.waiting):
            self.retract(ticket)
        self.incumbent.active.forget_level()
        if self.challenger:
            self.challenger.active.forget_level()
        # A drift is reported as one change after another, so not each can have its revisits.
        if self.exploration.revisits.allows(1):
            self.exploration.plan_revisits(self.incumbent.centre())

    def optima(self) -> list[Optimum]:
        centre, level = self.incumbent.centre(), self.incumbent.active.level()
        if level is None or not self.incumbent.active.is_settled():
            found = [*self.exploration.archive, *([self.settled] if self.settled else [])]
        else:
            found = [*self.exploration.others(centre), Optimum(centre, level, self.epoch)]
        return [known._replace(point=self._wrapped(known.point)) for known in found]

    def estimate(self) -> Estimate | None:
        follower = self.incumbent.active
        # So few readings are better taken as they are.
        if (
            follower.region
            and len(follower.history.window.times) <= tuning.REPEATS
            and not self.epoch
        ):
            return None
        return Estimate(
            self._wrapped(self.incumbent.centre()), follower.level(), follower.level_stderr()
        )

    def outlook(self, point: Point) -> Outlook | None:
        return self.incumbent.outlook(self._turned(point))

    def belief(self, points: Array) -> tuple[Array, Array] | None:
        if len(self.incumbent.followers) > 1:
            return None
        return self.incumbent.active.belief(np.array([self._turned(tuple(p)) for p in points]))

    def lag(self) -> tuple[int, float]:
        response = self.incumbent.active.history.response
        return response.dead_time, max(response.sensor_lag, response.actuator_lag)

    def _wrapped(self, point: Point) -> Point:
        return wrapped(point, self.domain.periodic) if self.domain.periodic else point

    def _turned(self, point: Point, near: Point = ()) -> Point:
        if not self.domain.periodic:
            return point
        near = near or self.incumbent.centre()
        return tuple(nearest_turn(np.array(point), near, self.domain.periodic).tolist())

    def _near_centre(self, known: Optimum) -> Optimum:
        return known._replace(point=self._turned(known.point))

    def _follow_turns(self, ticket: int | None, seen: Observation) -> Observation:
        """Bring a reading, the limits that came with it and the archive to the present turn."""
        near = self.waiting[ticket][1].point if ticket in self.waiting else ()
        point, exploration = self._turned(seen.point, near), self.exploration
        turns = np.subtract(point, seen.point)
        self.limits = [HalfSpace(n, bound + float(turns.dot(n))) for n, bound in self.limits]
        exploration.archive = list(map(self._near_centre, exploration.archive))
        exploration.to_revisit = list(map(self._near_centre, exploration.to_revisit))
        return replace(seen, set_point=self._turned(seen.set_point, point), point=point)

    def _far_trial(self) -> tuple[Task, Optimum] | None:
        """The next far trial, if one is due and can be paid for."""
        exploration, centre = self.exploration, self.incumbent.centre()
        if self.incumbent.active.last_level() is None:
            return None
        if self.to_confirm:
            target, self.to_confirm = self.to_confirm, None
            if self._pay(target.point):
                return Task.CONFIRM, target
        if exploration.to_revisit and self._pay(exploration.to_revisit[-1].point):
            return Task.REVISIT, exploration.to_revisit.pop()
        if self.challenger is None:
            self._start_climb()
        if self.challenger and (point := self._climb(self.challenger)):
            return Task.CLIMB, Optimum(point, FAILED, self.epoch)
        if exploration.samples.allows(1 + self._longest_travel() / 2):
            point = self._turned(exploration.sample(self.rng, centre))
            if self._pay(point):
                return Task.SAMPLE, Optimum(point, FAILED, self.epoch)
        return None

    def _start_climb(self) -> None:
        exploration, start = self.exploration, self.exploration.best_sample
        trials = self._climb_length()
        if start and exploration.climbs.allows(trials) and self._pay(start.point, trials):
            self.challenger, self.climb_trials = BlockFollower.at(start.point, self.domain), trials
            self.challenger.adopt_context(self.incumbent)
            exploration.best_sample = None
            exploration.climbs.spend()

    def _climb(self, challenger: BlockFollower) -> Point | None:
        """The challenger's next trial. A climb is made in one go, so that both levels are fresh."""
        owed, centre = self._owed(Task.CLIMB), challenger.centre()
        is_known = is_same_peak(centre, self.incumbent.centre())
        if self.climb_trials and not is_known:
            point = challenger.ask(self.generator, owed, self._screen)
            self.climb_trials -= point is not None
            return point
        if not owed:
            self.challenger, level = None, challenger.active.level()
            self.exploration.credit += self.climb_trials
            if level is not None and not is_known and not challenger.active.broke_limit:
                self.exploration.remember(Optimum(centre, level, self.epoch))
                if self.incumbent.active.is_beaten_by(level):
                    self.to_confirm = Optimum(centre, level, self.epoch)
        return None

    def _judge_far_reading(self, task: Task, target: Optimum, observation: Observation) -> None:
        follower, value = self.incumbent.active, observation.value
        # Where the gate cut the way short, the target has not been seen.
        seen, level = Optimum(observation.set_point, value, self.epoch), follower.last_level()
        if level is None or not follower.is_beaten_by(value, observation.stderr):
            if task is Task.SAMPLE:
                self.exploration.note_sample(seen, self.incumbent.centre())
        elif task is Task.CONFIRM:
            self._move_to(seen, tuning.PEAK_WIDTH)
        elif task is Task.REVISIT and value - level >= tuning.RECOVERED * (target.value - level):
            self._move_to(seen, tuning.USUAL_PROBE / 2)
        elif task is Task.REVISIT and self.exploration.to_revisit:
            # Better than the centre, but another regime may fit better still: come back to it last.
            self.exploration.to_revisit.insert(0, seen)
        else:
            self.to_confirm = seen

    def _watch_incumbent(self) -> None:
        follower = self.incumbent.active
        self.calm_trials += 1
        if follower.has_fallen:
            follower.has_fallen = False
            if self.settled and self.domain.explore:
                self.exploration.remember(self.settled)
                self.exploration.plan_revisits(self.incumbent.centre())
            self.settled, self.calm_trials = None, 0
        elif self.calm_trials > tuning.SETTLING:
            level = follower.level()
            if level is not None and follower.is_settled():
                self.settled = Optimum(self.incumbent.centre(), level, self.epoch)

    def _move_to(self, seen: Optimum, distance: float) -> None:
        if self.settled:
            self.exploration.remember(self.settled)
        self.incumbent.move_to(seen.point, seen.value, distance)
        self.waiting = {
            ticket: order for ticket, order in self.waiting.items() if order[0] is Task.CLIMB
        }
        self.settled, self.calm_trials, self.to_confirm = None, 0, None
        self.exploration.reward()

    def _follower_for(self, task: Task) -> BlockFollower | None:
        if task is Task.FOLLOW:
            return self.incumbent
        return self.challenger if task is Task.CLIMB else None

    def _pay(self, point: Point, trials: int = 1) -> bool:
        cost = trials + travel(self.incumbent.centre(), point, self.domain)
        if self.exploration.credit < cost:
            return False
        self.exploration.credit -= cost
        return True

    def _earn(self) -> None:
        if self.domain.explore:
            dearest = self._climb_length() + self._longest_travel()
            self.exploration.earn(self.domain.explore, dearest)

    def _owed(self, task: Task) -> int:
        return sum(order[0] is task for order in self.waiting.values())

    def _climb_length(self) -> int:
        return tuning.PATIENCE * (1 + min(self.domain.dimensions, tuning.MOST_AXES))

    def _longest_travel(self) -> float:
        return 2 / min(self.domain.reach) - 2
