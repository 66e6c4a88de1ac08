"""Stays with the best combination of choices, its home, and now and then visits the others."""

import math
import random
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from peaktrack.records import Purpose
from peaktrack.spec import Detector
from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.auto.choices.advantages import Advantages, Comparison
from peaktrack_server.optimizers.auto.choices.follower import Follower
from peaktrack_server.optimizers.auto.choices.level import Level
from peaktrack_server.optimizers.auto.choices.rivals import Rivals
from peaktrack_server.optimizers.auto.choices.tour import Tour
from peaktrack_server.optimizers.auto.choices.visit import Step, Visit, stage_length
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
from peaktrack_server.optimizers.plain_data import Array


@dataclass(kw_only=True)
class ChoiceSearch(Optimizer):
    """Only an ask or a result moves its home, so a question about another context does not."""

    name = "auto"
    honoured_features = frozenset(Feature)

    home: Combination
    followers: list[Follower] = field(default_factory=list)
    rivals: Rivals = field(default_factory=Rivals)
    advantages: Advantages = field(default_factory=Advantages)
    tour: Tour | None = None
    # The readings at home that must come before the next tour.
    rest: float = 0.0
    context: Point = ()
    limits: list[HalfSpace] = field(default_factory=list)
    # In trials, by the controller's clock if it has one: the last reading, and from it to the next.
    now: float = 0.0
    interval: float = 1.0
    # Of whichever was home at the time: the jumps so far, and the latest failures in a row.
    jumps: int = 0
    failures: int = 0
    last_ticket: int = 0
    waiting: dict[int, Point] = field(default_factory=dict)

    @classmethod
    def create(cls, options: Options, domain: Domain, seed: int) -> "ChoiceSearch":
        layout = Layout(domain.dimensions, domain.choices)
        home, numbers = layout.combination(domain.start), layout.numbers(domain.start)
        search = cls(options=options, domain=domain, rng=random.Random(seed), home=home)
        search.context = (0.5,) * domain.contexts
        search._follow(home, numbers)
        # Rivals begin from the numbers at home, so those should be good first.
        search.rest = 2 * stage_length(len(numbers))
        return search

    def default_detector(self) -> Detector:
        return Detector(kind="best", every=tuning.TOUR)

    def is_visiting(self) -> bool:
        return self.tour is not None and self.tour.is_away()

    def present_choices(self) -> Point:
        best = self._best()[0]
        return self._layout.join(best.combination, best.numbers())

    def ask(self) -> Proposal | None:
        if self.tour is None:
            self._go_to_best()
        ticket, visits = self.last_ticket + 1, self.tour.visits if self.tour else []
        visit = next((visit for visit in visits if visit.to_ask), None) or self._begin_visit()
        if visit and (numbers := self._ask_away(visit, ticket)) is not None:
            point, purpose = self._layout.join(visit.combination, numbers), Purpose.EXPLORE
        elif self.tour and not self.tour.visits:
            point, purpose = self._layout.join(self.home, self._home.numbers()), Purpose.REMEASURE
        elif proposal := self._home.ask(ticket, self.now):
            point, purpose = self._layout.join(self.home, proposal[0]), proposal[1]
        else:
            return None
        self.last_ticket, self.waiting[ticket] = ticket, point
        return ticket, point, purpose

    def tell_observation(self, ticket: int | None, observation: Observation) -> None:
        if ticket is not None and ticket not in self.waiting:
            return
        layout, visit = self._layout, self.tour and self.tour.visit_of(ticket)
        combination = layout.combination(observation.point)
        seen = layout.numeric_reading(observation)
        self.now, self.interval = self.now + self.interval, 1.0
        if ticket is not None and layout.combination(self.waiting[ticket]) != combination:
            # The gate or the plant has refused the switch.
            self.retract(ticket)
            if visit:
                self._finish(visit)
            ticket, visit = None, None
        self.waiting.pop(ticket or 0, None)
        if combination == self.home:
            self._learn_at_home(ticket, seen)
            return
        if follower := self._follower(combination):
            self._pass_on(follower, ticket, seen)
        if _is_good(seen) and (self._is_stranded or (visit and self._home.level() is None)):
            self._move_home(combination, seen.point, math.inf)
        elif visit and ticket:
            visit.tickets.remove(ticket)
            self._learn_away(visit, seen)

    def tell(self, ticket: int, point: Point, value: float) -> None:
        if asked := self.waiting.get(ticket):
            self.tell_observation(ticket, Observation(asked, point, value, context=self.context))

    def observe(self, point: Point, value: float) -> None:
        self.tell_observation(None, Observation(point, point, value, context=self.context))

    def retract(self, ticket: int) -> None:
        self.waiting.pop(ticket, None)
        for follower in self.followers:
            follower.retract(ticket)
        if self.tour and (visit := self.tour.visit_of(ticket)):
            visit.tickets.remove(ticket)
            visit.to_ask += 1

    def change(self) -> None:
        for ticket in list(self.waiting):
            self.retract(ticket)
        self._abandon_tour()
        self._home.search.change()

    def use_screen(self, screen: Screen) -> None:
        vars(self)["screen"] = screen
        for follower in self.followers:
            follower.search.use_screen(self._layout.numeric_screen(screen, follower.combination))

    def keep_within(self, limits: list[HalfSpace]) -> None:
        self.limits = self._layout.numeric_limits(limits)

    def meet(self, context: Point) -> None:
        self.context = context

    def pass_time(self, trials: float) -> None:
        self.interval = trials
        if trials > tuning.TOUR:  # The level at home is too old to compare with.
            self._abandon_tour()
        running = self.tour.visits[0].combination if self.tour and self.tour.visits else self.home
        if follower := self._follower(running):
            follower.search.pass_time(self.now - follower.read_at + trials)

    def withdraw(self, observation: Observation) -> bool:
        """The comparisons of its combination may rest on it, so they are soon made again."""
        combination = self._layout.combination(observation.point)
        self._abandon_tour()
        follower = self._follower(combination)
        if follower and not follower.search.withdraw(self._layout.numeric_reading(observation)):
            self._follow(combination, follower.numbers())
        self.advantages.forget(combination)
        self.rivals.doubt(None if combination == self.home else combination)
        self.rest = min(self.rest, tuning.TOUR)
        return True

    def suggest(self, hint: Optimum) -> None:
        if self._layout.combination(hint.point) == self.home:
            self._home.search.suggest(hint._replace(point=self._layout.numbers(hint.point)))
        else:
            super().suggest(hint)

    def optima(self) -> list[Optimum]:
        return [
            optimum._replace(point=self._layout.join(follower.combination, optimum.point))
            for follower in self.followers
            for optimum in follower.search.optima()
        ]

    def estimate(self) -> Estimate | None:
        best = self._best()[0]
        top = best.search.estimate()
        if top is None and self.rivals.known:
            top = Estimate(best.numbers(), None, 0.0)
        return top and top._replace(point=self._layout.join(best.combination, top.point))

    def outlook(self, point: Point) -> Outlook | None:
        follower = self._follower(self._layout.combination(point))
        outlook = follower and follower.search.outlook(self._layout.numbers(point))
        return outlook._replace(jumps=self.jumps) if outlook else None

    def belief(self, points: Array) -> tuple[Array, Array] | None:
        """NaN for choices that have no model of their own."""
        found = np.full((2, len(points)), np.nan)
        combinations = [self._layout.combination(tuple(point)) for point in points]
        for combination in set(combinations):
            follower = self._follower(combination)
            rows = [row for row, own in enumerate(combinations) if own == combination]
            if follower and isinstance(follower.search, LocalSearch):
                part = follower.search.belief(points[rows][:, self._layout.numeric])
                found[:, rows] = np.nan if part is None else part
        return found[0], found[1]

    def lag(self) -> tuple[int, float]:
        search = self._home.search
        return search.lag() if isinstance(search, LocalSearch) else super().lag()

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.domain.dimensions, self.domain.choices)

    @property
    def _is_stranded(self) -> bool:
        return self.failures >= tuning.FAILURES

    @property
    def _home(self) -> Follower:
        follower = self._follower(self.home)
        assert follower is not None
        return follower

    def _follower(self, combination: Combination) -> Follower | None:
        """Its search is brought up to date only when it is needed, since that takes time."""
        follower = next((f for f in self.followers if f.combination == combination), None)
        if follower:
            search = follower.search
            search.epoch, search.noise = self.epoch, self.noise
            if search.domain.explore != self.domain.explore:
                search.domain = replace(search.domain, explore=self.domain.explore)
            follower.meet(self.context)
        return follower

    def _follow(self, combination: Combination, start: Point) -> Follower:
        """Begin a search. If there are too many, that of the worst rival ends."""
        domain, seed = self._layout.numeric_domain(self.domain, start), self.rng.getrandbits(64)
        search = (LocalSearch if start else Level).create(self.options, domain, seed)
        assert isinstance(search, LocalSearch | Level)
        if screen := vars(self).get("screen"):
            search.use_screen(self._layout.numeric_screen(screen, combination))
        ended = combination
        if not self._follower(combination) and (worst := self._worst_followed()):
            ended = worst
            self.advantages.forget(worst)
        here = self._home.numbers() if self.followers else start
        self.followers = [known for known in self.followers if known.combination != ended]
        self.followers.append(Follower(combination, search, self.now, here))
        return self._follower(combination) or self.followers[-1]

    def _worst_followed(self) -> Combination | None:
        """The one that must make room for another, if there is no more."""
        if len(self.followers) < tuning.SEARCHES:
            return None
        busy = {
            self.home,
            *(visit.combination for visit in (self.tour.visits if self.tour else ())),
        }
        idle = [known.combination for known in self.followers if known.combination not in busy]
        return max(idle, key=self.rivals.deficit, default=None)

    def _pass_on(self, follower: Follower, ticket: int | None, seen: Observation) -> bool:
        follower.search.measured_at = self.measured_at
        follower.search.keep_within(self.limits)
        return follower.tell(ticket, seen, self.now)

    def _allows(self, combination: Combination, numbers: Point) -> bool:
        screen = vars(self).get("screen")
        return not (screen and screen(np.array([self._layout.join(combination, numbers)]))[1][0])

    def _learn_at_home(self, ticket: int | None, seen: Observation) -> None:
        self.failures = 0 if _is_good(seen) else self.failures + 1
        self.rest -= 1
        for visit in list(self.tour.visits) if self.tour else ():
            if self.now - visit.heard_at > tuning.LONGEST_WAIT:  # Its worker has gone.
                self._finish(visit)
        tour, home = self.tour, self._home
        if tour and not tour.visits and ticket not in home.tickets:
            outlook = home.search.outlook(seen.point)
            # On the way back, the model knows too little to show how the level has moved.
            if ticket is not None and outlook and _is_good(seen):
                tour.checks.append((seen, seen.value - outlook.value))
                if tour.is_checked():
                    self._end_tour()
                return
            if ticket is not None:
                self._end_tour()
        self._follow_home(ticket, seen)

    def _follow_home(self, ticket: int | None, seen: Observation) -> None:
        home = self._home
        before, has_jumped = home.level(), self._pass_on(home, ticket, seen)
        if before and (after := home.level()):
            self.rivals.move_level(after[0] - before[0])
        if has_jumped:  # It gets the time to climb back before it is compared.
            self.jumps += 1
            self.rest = max(self.rest, min(stage_length(len(seen.point)), self.rest + tuning.STAGE))

    def _begin_visit(self) -> Visit | None:
        tour, home = self.tour, self._home
        is_time = self.rest <= 0 and (tour is None or tour.has_room()) and home.level()
        if not (is_time or self._is_stranded):
            return None
        hint = self.hints.pop().point if self.hints else None
        unseen = self.advantages.unseen_in(self.context)
        combination = self._layout.combination(hint) if hint else self._next_rival(unseen)
        if combination in (None, self.home) or (tour and tour.visit_to(combination or ())):
            self.rest = tuning.STAGE  # Looking for one takes time too.
            return None
        assert combination is not None
        is_survey = combination in unseen or self.rivals.is_new_neighbour(combination, self.home)
        visit = self._plan(combination, hint and self._layout.numbers(hint), combination in unseen)
        if visit:
            tour = self.tour = tour or Tour(self.now, self.rivals.rise())
            tour.visits.append(visit)
            tour.is_survey |= is_survey
        return visit

    def _next_rival(self, unseen: set[Combination]) -> Combination | None:
        rivals, tour, counts = self.rivals, self.tour, self._layout.counts
        # One that is nearly due joins a tour that is under way, which saves a switch.
        share = 0.0 if self._is_stranded else 0.5 if tour else 1.0
        away = {visit.combination for visit in (*tour.visits, *tour.finished)} if tour else set()
        overdue = rivals.overdue(self.home, self.now, self._home.noise(), unseen, share)
        due = next((combination for combination in overdue if combination not in away), None)
        # With many choices, the first visit of a tour keeps up with the known ones.
        if due and not (tour or self._is_stranded):
            return due
        untried = rivals.untried_neighbour(self.home, counts, self.rng)
        return untried or rivals.leap(self.home, counts, self.rng, self.now) or due

    def _plan(self, combination: Combination, hint: Point | None, is_unseen: bool) -> Visit | None:
        """Where a visit begins, and whether it climbs. None if the limits allow it nowhere."""
        home, follower = self._home, self._follower(combination)
        here, noise, worst = home.numbers(), home.noise(), self._worst_followed()
        rival = self.rivals.arrive(combination, self.now, noise)
        own = follower.numbers() if follower else None
        places = [at for at in (hint, own, here) if at is not None]
        start = next((at for at in places if self._allows(combination, at)), None)
        if start is None:
            return None
        visit = Visit(combination, start, self.now, self.now, rival.deficit, noise)
        is_few = math.prod(self._layout.counts) <= tuning.SEARCHES
        is_promising = rival.deficit < (self.rivals.deficit(worst) if worst else math.inf)
        if follower and start == own:
            is_turn = rival.visits == 2 or rival.visits % tuning.CLIMB_EVERY == 0 or is_unseen
            way, follower.home_numbers = follower.way(follower.home_numbers, here), here
            if np.linalg.norm(way) > tuning.MOVED and not self.context:
                is_turn, shifted = True, follower.shifted(way)
                visit.alternative = shifted if self._allows(combination, shifted) else None
        elif is_turn := bool(follower or hint or is_few or is_promising):
            self._follow(combination, start)
        if is_turn and start and not visit.alternative:
            visit.climb(start)
        return visit

    def _ask_away(self, visit: Visit, ticket: int) -> Point | None:
        follower, numbers = self._follower(visit.combination), visit.numbers
        if follower and visit.is_climbing:
            if (proposal := follower.ask(ticket, self.now)) is None:
                return None
            numbers = proposal[0]
        elif visit.alternative and visit.readings:
            numbers = visit.alternative
        elif follower:
            numbers = follower.numbers()
        assert self.tour is not None
        visit.to_ask, self.tour.trials = visit.to_ask - 1, self.tour.trials + 1
        visit.tickets.append(ticket)
        return numbers

    def _learn_away(self, visit: Visit, seen: Observation) -> None:
        assert self.tour is not None
        combination, level = visit.combination, self._home.level()
        follower, visit.heard_at = self._follower(combination), self.now
        if level and _is_good(seen):
            visit.noise, gap = max(visit.noise, seen.stderr), seen.value - level[0]
            reading = Comparison(combination, self.home, self.context, self.now, gap, level[1])
            step = visit.take(reading, follower, self.tour.drift(self.now))
        else:
            step = visit.take_failure(seen, follower)
        if step is Step.RESTART:
            self._follow(combination, visit.numbers)
        elif step is not Step.STAY:
            self._finish(visit)
        if step is Step.WIN:  # A clear lead needs no check at home, which would cost two switches.
            self._end_tour()
            self._move_home(combination, seen.point, visit.gap())

    def _finish(self, visit: Visit) -> None:
        tour = self.tour
        assert tour is not None
        tour.visits.remove(visit)
        deficit = -visit.gap() if visit.readings else math.inf
        self.rivals.leave(visit.combination, self.now, deficit, self.now - visit.began_at)
        if visit.readings:
            tour.finished.append(visit)
        else:
            self.advantages.forget(visit.combination)
        if not (tour.visits or tour.finished):
            self._end_tour()

    def _end_tour(self) -> None:
        tour = self.tour
        assert tour is not None
        tour.cancel_drift(self.now, self._home.noise())
        for visit in tour.finished:
            if rival := self.rivals.get(visit.combination):
                rival.deficit = -visit.gap()
            if visit.gap() > 0 and not self._follower(visit.combination):
                self._follow(visit.combination, visit.numbers)
            if self._follower(visit.combination):
                self.advantages.add(visit.comparisons())
        rest = min(tour.trials * (1 if tour.is_survey else tuning.REST), tuning.LONGEST_WAIT)
        self.rest = max(rest * (1 - self.domain.explore), tuning.STAGE)
        self._abandon_tour()

    def _abandon_tour(self) -> None:
        tour, self.tour, context = self.tour, None, self.context
        for seen, _ in tour.checks if tour else ():
            self.context = seen.context or context
            self._follow_home(None, seen)
        self.context = context

    def _best(self) -> tuple[Follower, float]:
        """For the present context, and its lead over home. A tour's own findings come later."""
        home, found = self._home, self.advantages.over(self.home, self.context, self.now)
        leads = sorted((lead, one) for one, lead in found.items() if lead[0] > 0)
        for (mean, deviation), combination in reversed(leads):
            is_worth_it = mean > tuning.DEAD_BAND * (deviation + home.noise())
            follower = self._follower(combination) if is_worth_it else None
            if follower and self._allows(combination, follower.numbers()):
                return follower, mean
        return home, 0.0

    def _go_to_best(self) -> None:
        best, lead = self._best()
        if best.combination != self.home:
            self._move_home(best.combination, best.numbers(), lead)

    def _move_home(self, combination: Combination, numbers: Point, lead: float) -> None:
        self._abandon_tour()
        follower = self._follower(combination) or self._follow(combination, numbers)
        self._home.home_numbers = follower.numbers()
        if lead == math.inf:
            self.advantages.forget(self.home)
        # Where the context decides, taking turns is no sign of a change.
        self.rivals.exchange(self.home, combination, self.now, lead, is_news=not self.context)
        self.home, self.failures = combination, 0
        if not self.context:
            self.rest = max(self.rest, stage_length(len(numbers)))


def _is_good(seen: Observation) -> bool:
    return seen.value > FAILED and not seen.breaks_limit
