"""Stays with the best combination of choices, its home, and now and then visits the others."""

import math
import random
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.auto.choices.advantages import Advantages, Comparison
from peaktrack_server.optimizers.auto.choices.follower import Follower
from peaktrack_server.optimizers.auto.choices.level import Level
from peaktrack_server.optimizers.auto.choices.rivals import Rivals
from peaktrack_server.optimizers.auto.choices.visit import Visit
from peaktrack_server.optimizers.auto.local.search import LocalSearch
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
from peaktrack_server.optimizers.layout import Combination, Layout


class _Ticket(NamedTuple):
    combination: Combination
    numbers: Point
    # The ticket of the combination's own search, if that asked.
    inner: int | None
    is_visit: bool


@dataclass(kw_only=True)
class ChoiceSearch(Optimizer):
    """A tour is one or more visits, and then a check of how the level at home has moved."""

    name = "auto"
    honoured_features = frozenset(Feature)

    home: Combination
    followers: list[Follower] = field(default_factory=list)
    rivals: Rivals = field(default_factory=Rivals)
    advantages: Advantages = field(default_factory=Advantages)
    context: Point = ()
    limits: list[HalfSpace] = field(default_factory=list)
    # Counted in readings, and by the controller's clock if it has one.
    now: float = 0.0
    gap: float = 1.0
    # The sum of all changes of the level at home that no context explains, and its latest values.
    home_levels: list[float] = field(default_factory=lambda: [0.0])
    home_failures: int = 0
    # The readings at home that must come before the next tour.
    rest: float = 0.0
    # The tour: when it left, its trials so far, and whether it has met something new.
    left_at: float = 0.0
    tour_trials: int = 0
    is_surveying: bool = False
    visits: list[Visit] = field(default_factory=list)
    finished: list[Visit] = field(default_factory=list)
    # Readings at home since, each with its excess over the level that was expected.
    checks: list[tuple[Observation, float]] = field(default_factory=list)
    last_ticket: int = 0
    waiting: dict[int, _Ticket] = field(default_factory=dict)

    @classmethod
    def create(cls, options: Options, domain: Domain, seed: int) -> "ChoiceSearch":
        layout = Layout(domain.dimensions, domain.choices)
        home = layout.combination(domain.start)
        search = cls(options=options, domain=domain, rng=random.Random(seed), home=home)
        search.context = (0.5,) * domain.contexts
        search._follow(home, layout.numbers(domain.start))
        search.rest = search._settling()
        return search

    def default_detector(self) -> Detector:
        return Detector(kind="best", every=tuning.TOUR)

    def is_visiting(self) -> bool:
        return any(visit.to_ask for visit in self.visits) or (
            bool(self.tour_trials) and not self.visits and not self.checks
        )

    def present_choices(self) -> Point:
        return self._layout.join(self.home, self._home.numbers())

    def ask(self) -> Proposal | None:
        visit = next((visit for visit in self.visits if visit.to_ask), None) or self._begin_visit()
        if visit and (proposal := self._ask_away(visit)):
            return proposal
        if self.finished and not self.visits:
            return self._issue(self.home, self._home.numbers(), None, Purpose.REMEASURE)
        if inner := self._resumed(self._home).search.ask():
            return self._issue(self.home, inner[1], inner[0], inner[2])
        return None

    def tell_observation(self, ticket: int | None, observation: Observation) -> None:
        if ticket is not None and ticket not in self.waiting:
            return
        combination = self._layout.combination(observation.point)
        if ticket is not None and self.waiting[ticket].combination != combination:
            # The gate or the plant has refused the switch.
            order = self.waiting[ticket]
            self.retract(ticket)
            if order.is_visit and (refused := self._visit_to(order.combination)):
                refused.readings = []
                self._finish(refused)
            ticket = None
        asked = None if ticket is None else self.waiting.pop(ticket)
        seen = self._layout.numeric_reading(observation)
        self.now, self.gap = self.now + self.gap, 1.0
        visit = self._visit_to(combination) if asked and asked.is_visit else None
        inner = asked.inner if asked else None
        if combination == self.home:
            self._learn_at_home(inner, seen)
            return
        if follower := self._follower(combination):
            self._pass_on(follower, inner, seen)
        if visit:
            self._learn_away(visit, seen)
        elif self.home_failures >= tuning.FAILURES and _is_good(seen):
            self._move_home(combination, seen.point, math.inf)

    def tell(self, ticket: int, point: Point, value: float) -> None:
        if order := self.waiting.get(ticket):
            asked = self._layout.join(order.combination, order.numbers)
            self.tell_observation(ticket, Observation(asked, point, value, context=self.context))

    def observe(self, point: Point, value: float) -> None:
        self.tell_observation(None, Observation(point, point, value, context=self.context))

    def retract(self, ticket: int) -> None:
        if (order := self.waiting.pop(ticket, None)) is None:
            return
        if order.inner is not None and (follower := self._follower(order.combination)):
            follower.search.retract(order.inner)
        if order.is_visit and (visit := self._visit_to(order.combination)):
            visit.owed, visit.to_ask = visit.owed - 1, visit.to_ask + 1

    def change(self) -> None:
        for ticket in list(self.waiting):
            self.retract(ticket)
        self._abandon_tour()
        self._home.search.epoch = self.epoch
        self._home.search.change()

    def use_screen(self, screen: Screen) -> None:
        vars(self)["screen"] = screen
        for follower in self.followers:
            follower.search.use_screen(self._layout.numeric_screen(screen, follower.combination))

    def keep_within(self, limits: list[HalfSpace]) -> None:
        self.limits = self._layout.numeric_limits(limits)

    def meet(self, context: Point) -> None:
        if context != self.context:
            self.context = context
            if not self.tour_trials:
                self._go_to_best()

    def pass_time(self, trials: float) -> None:
        self.gap = trials
        if trials > tuning.TOUR:  # The level at home is too old to compare with.
            self._abandon_tour()
        if not self.visits:
            home = self._home
            home.search.pass_time(self.now - home.read_at + trials)
            home.read_at = self.now

    def withdraw(self, observation: Observation) -> bool:
        """The comparisons of its combination may rest on it, so they are made again."""
        combination = self._layout.combination(observation.point)
        follower = self._follower(combination)
        self._abandon_tour()
        if follower and not follower.search.withdraw(self._layout.numeric_reading(observation)):
            self._follow(combination, follower.numbers())
        self.advantages.forget(combination)
        for rival in self.rivals.known.values():
            if combination in (self.home, rival.combination):
                rival.losses = 0
        return True

    def suggest(self, hint: Optimum) -> None:
        combination, numbers = (
            self._layout.combination(hint.point),
            self._layout.numbers(hint.point),
        )
        if combination == self.home:
            self._home.search.epoch = self.epoch
            self._home.search.suggest(hint._replace(point=numbers))
        elif not self.tour_trials:  # Otherwise it is a step on the way to a rival or back.
            super().suggest(hint)

    def optima(self) -> list[Optimum]:
        return [
            optimum._replace(point=self._layout.join(follower.combination, optimum.point))
            for follower in self.followers
            for optimum in follower.search.optima()
        ]

    def estimate(self) -> Estimate | None:
        top = self._home.search.estimate()
        if top is None and self.rivals.known:
            top = Estimate(self._home.numbers(), None, 0.0)
        return top and top._replace(point=self._layout.join(self.home, top.point))

    def outlook(self, point: Point) -> Outlook | None:
        if self._layout.combination(point) != self.home:
            return None
        return self._home.search.outlook(self._layout.numbers(point))

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.domain.dimensions, self.domain.choices)

    @property
    def _home(self) -> Follower:
        follower = self._follower(self.home)
        assert follower is not None
        return follower

    def _follower(self, combination: Combination) -> Follower | None:
        """Its search is told of the context only when it is needed, since that takes time."""
        follower = next((f for f in self.followers if f.combination == combination), None)
        if follower and follower.context != self.context:
            follower.context = self.context
            follower.search.meet(self.context)
        return follower

    def _follow(self, combination: Combination, start: Point) -> Follower:
        """Begin a search. If there are too many, that of the worst rival ends."""
        kind = LocalSearch if start else Level
        domain = self._layout.numeric_domain(self.domain, start)
        search = kind.create(self.options, domain, self.rng.getrandbits(64))
        assert isinstance(search, LocalSearch | Level)
        search.epoch = self.epoch
        if screen := vars(self).get("screen"):
            search.use_screen(self._layout.numeric_screen(screen, combination))
        if self.context:
            search.meet(self.context)
        ended = {combination}
        if not self._follower(combination) and (worst := self._worst_followed()):
            ended.add(worst)
            self.advantages.forget(worst)
        self.followers = [known for known in self.followers if known.combination not in ended]
        self.followers.append(Follower(combination, search, self.now, start, self.context))
        for ticket, order in self.waiting.items():
            if order.combination in ended:
                self.waiting[ticket] = order._replace(inner=None)
        return self.followers[-1]

    def _worst_followed(self) -> Combination | None:
        """The one that must make room for another, if there is no more."""
        if len(self.followers) < tuning.SEARCHES:
            return None
        busy = {self.home, *(visit.combination for visit in self.visits)}
        idle = [known.combination for known in self.followers if known.combination not in busy]
        return max(idle, key=self._deficit, default=None)

    def _deficit(self, combination: Combination) -> float:
        rival = self.rivals.get(combination)
        return rival.deficit if rival else math.inf

    def _resumed(self, follower: Follower) -> Follower:
        """A search that has been idle knows neither the level nor the top as well as it did."""
        idle = self.now - follower.read_at
        if idle > tuning.TOUR and follower.level():
            follower.search.pass_time(idle + 1)
            follower.search.epoch, follower.read_at = self.epoch, self.now
            if not any(
                order.combination == follower.combination for order in self.waiting.values()
            ):
                follower.search.change()
        return follower

    def _pass_on(self, follower: Follower, inner: int | None, seen: Observation) -> None:
        search = self._resumed(follower).search
        search.noise, search.measured_at, search.epoch = self.noise, self.measured_at, self.epoch
        search.keep_within(self.limits)
        search.tell_observation(inner, seen)
        follower.read_at = self.now

    def _issue(
        self, combination: Combination, numbers: Point, inner: int | None, purpose: Purpose
    ) -> Proposal:
        self.last_ticket += 1
        is_visit = combination != self.home
        self.waiting[self.last_ticket] = _Ticket(combination, numbers, inner, is_visit)
        return self.last_ticket, self._layout.join(combination, numbers), purpose

    def _stage(self) -> int:
        return tuning.STAGE * (1 + min(len(self._layout.numeric), tuning.MOST_AXES))

    def _settling(self) -> int:
        """Rivals begin from the numbers at home, so those should be good first."""
        return 2 * self._stage()

    def _home_noise(self) -> float:
        outlook = self._home.search.outlook(self._home.numbers())
        return outlook.noise if outlook else self.noise

    def _allows(self, combination: Combination, numbers: Point) -> bool:
        screen = vars(self).get("screen")
        return not (screen and screen(np.array([self._layout.join(combination, numbers)]))[1][0])

    def _learn_at_home(self, inner: int | None, seen: Observation) -> None:
        self.home_failures = 0 if _is_good(seen) else self.home_failures + 1
        self.rest -= 1
        for visit in [v for v in self.visits if self.now - v.heard_at > tuning.LONGEST_WAIT]:
            self._finish(visit)  # Its worker has gone.
        level = self._home.level()
        if self.finished and not self.visits:
            is_check = inner is None and level is not None and _is_good(seen)
            if is_check and (outlook := self._home.search.outlook(seen.point)):
                self.checks.append((seen, seen.value - outlook.value))
                if len(self.checks) >= min(len(self.finished[-1].readings), tuning.FAILURES):
                    self._end_tour()
                return
            if inner is None:
                self._end_tour()
                self._pass_on(self._follower(self.home) or self._home, None, seen)
                return
        self._track_level(inner, seen)

    def _track_level(self, inner: int | None, seen: Observation) -> None:
        home = self._home
        before = home.level()
        self._pass_on(home, inner, seen)
        after = home.level()
        if before and after and before.value is not None and after.value is not None:
            level = self.home_levels[-1] + after.value - before.value
            self.home_levels = [*self.home_levels, level][-tuning.LONGEST_WAIT :]
        if after and (outlook := home.search.outlook(after.point)) and outlook.jumps != home.jumps:
            home.jumps = outlook.jumps
            self.rest = max(self.rest, min(self._stage(), self.rest + tuning.STAGE))

    def _begin_visit(self) -> Visit | None:
        is_stranded = self.home_failures >= tuning.FAILURES
        is_over = self.checks or self.tour_trials >= tuning.TOUR
        if not is_stranded and (self.rest > 0 or is_over or self._home.level() is None):
            return None
        here, hinted = self._home.numbers(), None
        if self.hints:
            hint = self.hints.pop().point
            combination: Combination | None = self._layout.combination(hint)
            hinted = self._layout.numbers(hint)
        else:
            combination = self._next_rival(is_stranded)
        if combination is None or combination == self.home or self._visit_to(combination):
            self.rest = tuning.STAGE  # Looking for one takes time too.
            return None
        follower = self._follower(combination)
        places = [hinted, follower and follower.numbers(), here]
        start = next(
            (at for at in places if at is not None and self._allows(combination, at)), None
        )
        is_unseen = combination in self.advantages.unseen_in(self.context)
        former = self.rivals.get(combination)
        self.is_surveying |= former is None or is_unseen
        if former and former.may_lead(self.home_levels[-1], self._home_noise()):
            former.tolerance *= 2
        rival = self.rivals.note(combination, self.now, self.home_levels[-1])
        if start is None:
            return None
        is_few = math.prod(self._layout.counts) <= tuning.SEARCHES
        worst = self._worst_followed()
        is_promising = rival.deficit < (self._deficit(worst) if worst else math.inf)
        is_new = follower is None and (is_few or is_promising or hinted is not None)
        if is_new or (follower and start != follower.numbers()):
            follower, is_new = self._follow(combination, start), True
        visit = Visit(combination, start, self.now, noise=self._home_noise())
        if follower and start:
            moved = np.subtract(here, follower.home_numbers)
            has_moved = not is_new and np.linalg.norm(moved) > tuning.MOVED
            is_turn = rival.visits == 1 or rival.visits % tuning.CLIMB_EVERY == 0
            if has_moved and not self.context:
                visit.alternative = self._within_bounds(tuple((start + moved).tolist()))
            elif is_new or is_unseen or is_turn:
                visit.climb(start, self._stage())
            follower.home_numbers = here
        rival.visits += 1
        if not self.tour_trials:
            self.left_at = self.now
        self.visits.append(visit)
        return visit

    def _within_bounds(self, numbers: Point) -> Point:
        periodic = self._home.search.domain.periodic
        return tuple(x if i in periodic else min(max(x, 0.0), 1.0) for i, x in enumerate(numbers))

    def _next_rival(self, is_stranded: bool) -> Combination | None:
        rivals, counts = self.rivals, self._layout.counts
        unseen = self.advantages.unseen_in(self.context)
        shares = rivals.overdue(self.now, self.home_levels[-1], self._home_noise(), unseen)
        # One that is nearly due joins a tour that is under way, which saves a switch.
        enough = 0.0 if is_stranded else 0.5 if self.tour_trials else 1.0
        away = {self.home, *(visit.combination for visit in (*self.visits, *self.finished))}
        due = next((one for share, one in shares if share >= enough and one not in away), None)
        # With many choices, the first visit of a tour keeps up with the known ones.
        if due and not self.tour_trials and not is_stranded:
            return due
        untried = rivals.untried_neighbour(self.home, counts, self.rng)
        return untried or rivals.leap(self.home, counts, self.rng, self.now) or due

    def _visit_to(self, combination: Combination) -> Visit | None:
        return next((visit for visit in self.visits if visit.combination == combination), None)

    def _ask_away(self, visit: Visit) -> Proposal | None:
        follower, numbers, inner = self._follower(visit.combination), visit.numbers, None
        if follower and visit.is_climbing:
            if (proposal := self._resumed(follower).search.ask()) is None:
                return None
            inner, numbers, _ = proposal
        elif visit.alternative and visit.readings:
            numbers = visit.alternative
        elif follower:
            numbers = follower.numbers()
        visit.to_ask, visit.owed = visit.to_ask - 1, visit.owed + 1
        self.tour_trials += 1
        return self._issue(visit.combination, numbers, inner, Purpose.EXPLORE)

    def _learn_away(self, visit: Visit, seen: Observation) -> None:
        visit.owed, visit.heard_at = visit.owed - 1, self.now
        level = self._home.level()
        if not _is_good(seen):
            visit.failures += 1
            # A breach is not repeated, and neither is a failure where nothing has worked yet.
            if seen.breaks_limit or not visit.readings or visit.failures >= tuning.FAILURES:
                self._finish(visit)
            elif not visit.is_climbing:
                visit.to_ask += 1
            else:
                self._steer_climb(visit)
            return
        if level is None or level.value is None or self.home_failures >= tuning.FAILURES:
            self._move_home(visit.combination, seen.point, math.inf)
            return
        visit.failures, visit.noise = 0, max(visit.noise, seen.stderr)
        gap = seen.value - level.value
        reading = Comparison(
            visit.combination, self.home, self.context, self.now, gap, level.stderr
        )
        visit.readings.append(reading)
        if visit.is_climbing:
            self._steer_climb(visit)
        elif visit.alternative:
            self._choose_start(visit, visit.alternative)
        else:
            self._steer_test(visit, seen.point)

    def _choose_start(self, visit: Visit, alternative: Point) -> None:
        """Its top may have moved with that at home, or have stayed."""
        if len(visit.readings) == 1 and self._allows(visit.combination, alternative):
            visit.to_ask = 1
            return
        if visit.readings[-1].gap > visit.readings[0].gap:
            visit.numbers = alternative
            self._follow(visit.combination, alternative).home_numbers = self._home.numbers()
        visit.alternative = None
        visit.climb(visit.numbers, self._stage())

    def _steer_climb(self, visit: Visit) -> None:
        follower = self._follower(visit.combination)
        assert follower is not None
        is_ahead = visit.leads_by(self._drift())
        if is_ahead and not self.context:
            self._win(visit, follower.numbers())
            return
        has_slope = len(visit.readings) > self._stage() // tuning.STAGE + 1
        if is_ahead or (has_slope and visit.is_hopeless()):
            visit.to_ask = 0
        if visit.to_ask or visit.owed:
            return
        top, start = follower.numbers(), follower.search.outlook(visit.numbers)
        gaps = [reading.gap for reading in visit.readings]
        gain = start.loss if start else max(gaps) - gaps[0]
        deficit = -fmean(gaps[len(gaps) // 2 :])
        is_rising = gain > visit.noise / 2 and tuning.HOPE * gain > abs(deficit)
        if is_rising and not is_ahead and self.now - self.left_at < tuning.HOPE * self._stage():
            visit.climb(top, self._stage())
        else:
            visit.test()

    def _steer_test(self, visit: Visit, numbers: Point) -> None:
        gap, error = visit.gap(), tuning.CLEAR * visit.stderr()
        if visit.leads_by(self._drift()):
            self._win(visit, numbers)
            return
        if gap + error > 0 and len(visit.readings) < (tuning.LONGEST_TEST if error else 2):
            visit.to_ask = 1
            return
        # If its value has changed, so may its best numbers.
        former = self._deficit(visit.combination)
        has_changed = abs(gap + former) > 2 * error + former / tuning.HOPE and not self.context
        if has_changed and numbers and not visit.has_climbed and self._follower(visit.combination):
            visit.climb(numbers, self._stage())
        else:
            self._finish(visit)

    def _drift(self) -> float:
        """How much the level at home may have risen since the tour left, at its earlier rate."""
        levels = self.home_levels
        span = min(math.ceil(self.now - self.left_at), tuning.LONGEST_TEST, len(levels) - 1)
        rate = (levels[-1] - levels[-1 - span]) / span if span else 0.0
        return max(rate, 0.0) * (self.now - self.left_at)

    def _win(self, visit: Visit, numbers: Point) -> None:
        """A clear lead needs no check at home, which would cost two switches."""
        if not self._follower(visit.combination):
            self._follow(visit.combination, numbers)
        self._finish(visit)
        self._settle(shift=0.0)
        self._move_home(visit.combination, numbers, visit.gap())

    def _finish(self, visit: Visit) -> None:
        self.visits.remove(visit)
        for ticket, order in self.waiting.items():
            if order.combination == visit.combination:
                self.waiting[ticket] = order._replace(is_visit=False)
        rival = self.rivals.note(visit.combination, self.now, self.home_levels[-1])
        rival.losses += 1
        if visit.readings:
            rival.deficit = -visit.gap()
            self.finished.append(visit)
        else:
            rival.deficit = math.inf
            self.advantages.forget(visit.combination)
        if not (self.visits or self.finished):
            self._settle(shift=0.0)

    def _end_tour(self) -> None:
        checks = self.checks
        self._settle(fmean(excess for _, excess in checks) if checks else 0.0)
        self._go_to_best()

    def _settle(self, shift: float) -> None:
        """Record the tour. The level at home is taken to have moved evenly, by `shift` in all."""
        noise = self._home_noise() / math.sqrt(len(self.checks) or 1)
        # What noise alone would explain is left out.
        shift *= max(0.0, 1 - (noise / shift) ** 2) if shift else 0.0
        for visit in self.finished:
            for row, reading in enumerate(visit.readings):
                share = (reading.time - self.left_at) / (self.now - self.left_at or 1.0)
                visit.readings[row] = reading._replace(gap=reading.gap - share * shift)
            if rival := self.rivals.get(visit.combination):
                rival.deficit = -visit.gap()
            if visit.gap() > 0 and not self._follower(visit.combination):
                self._follow(visit.combination, visit.numbers)
            if self._follower(visit.combination):
                self.advantages.add(visit.comparisons())
        rest = self.tour_trials * (1 if self.is_surveying else tuning.REST)
        self.rest = max(min(rest, tuning.LONGEST_WAIT) * (1 - self.domain.explore), tuning.STAGE)
        self._abandon_tour()

    def _abandon_tour(self) -> None:
        checks, self.checks, self.visits, self.finished = self.checks, [], [], []
        self.tour_trials, self.is_surveying = 0, False
        for ticket, order in self.waiting.items():
            self.waiting[ticket] = order._replace(is_visit=False)
        for seen, _ in checks:
            self._track_level(None, seen)

    def _go_to_best(self) -> None:
        found = self.advantages.over(self.home, self.context, self.now)
        if not any(mean > 0 for mean, _ in found.values()):
            return
        noise = self._home_noise()
        for best, (mean, deviation) in sorted(found.items(), key=lambda pair: -pair[1][0]):
            follower = (
                self._follower(best) if mean > tuning.DEAD_BAND * (deviation + noise) else None
            )
            if follower and self._allows(best, follower.numbers()):
                self._move_home(best, follower.numbers(), mean)
                return

    def _move_home(self, combination: Combination, numbers: Point, lead: float) -> None:
        self._abandon_tour()
        follower = self._follower(combination) or self._follow(combination, numbers)
        for rival in self.rivals.known.values():
            rival.deficit += lead if lead < math.inf else 0.0
        former = self.rivals.note(self.home, self.now, self.home_levels[-1])
        former.deficit = lead
        if lead == math.inf:
            self.advantages.forget(self.home)
        self._home.home_numbers = follower.numbers()
        winner = self.rivals.note(combination, self.now, self.home_levels[-1])
        winner.deficit = 0.0
        # Where the context decides, taking turns is no sign of a change.
        if not self.context:
            former.losses, former.tolerance = 1, tuning.TOLERANCE
        self.home, self.home_failures, self.home_levels = combination, 0, self.home_levels[-1:]
        self.rest = max(self.rest, self._stage()) if not self.context else self.rest


def _is_good(seen: Observation) -> bool:
    return seen.value > FAILED and not seen.breaks_limit
