"""What to measure next, and what a result means."""

import math
import random
from collections.abc import Mapping
from dataclasses import replace

from peaktrack.records import Params, Purpose, Result
from peaktrack.spec import StudySpec
from peaktrack_server.optimizers.base import FAILED, ON_REQUEST, Domain, Observation, Optimum
from peaktrack_server.optimizers.models.noise import Repeatability
from peaktrack_server.optimizers.models.process.choice_limits import ChoiceLimits
from peaktrack_server.optimizers.models.process.limits import Limits
from peaktrack_server.study.conditions import Conditions, as_shares
from peaktrack_server.study.detection.detector import ChangeDetector, describe_change
from peaktrack_server.study.detection.probing import Prober, sentinels
from peaktrack_server.study.detection.requests import requested_probe
from peaktrack_server.study.detection.schedule import ProbeSchedule
from peaktrack_server.study.detection.visits import home_instead_of, is_visiting
from peaktrack_server.study.gate.gate import Gate
from peaktrack_server.study.guard import OptimizerGuard
from peaktrack_server.study.knowledge import Knowledge
from peaktrack_server.study.recommendation.candidates import Candidate, Candidates
from peaktrack_server.study.recommendation.recommender import Recommender
from peaktrack_server.study.space.read_backs import place_of, setting_for
from peaktrack_server.study.space.rebasing import rebase
from peaktrack_server.study.space.space import Setting, Space
from peaktrack_server.study.trials import Order
from peaktrack_server.study.tuning import QUORUM, REMEASURED_HINTS

# Looked up once: on Python 3.11 an enum member costs as much as a function call.
_NOISY, _HOLD = Repeatability.NOISY, Purpose.HOLD
_KNOWN_PLACES = frozenset({Purpose.PROBE, Purpose.HOLD, Purpose.TRAVEL})
_NEAR_PLACES = _KNOWN_PLACES | {Purpose.REFINE}
_REMEMBERED_TICKETS = 100


class Tracker:
    """Inside, higher is always better; `sign` turns the user's values round."""

    def __init__(
        self, spec: StudySpec, space: Space, known: Knowledge, guard: OptimizerGuard
    ) -> None:
        self.spec, self.space, self.known, self.guard = spec, space, known, guard
        self.constraints = spec.constraints
        self.sign = 1.0 if spec.goal == "maximize" else -1.0
        self.gate = Gate(space, known.limits)
        if known.limits is None:
            self.forget_limits()
        guard.use_screen(self.gate.screen)
        self.conditions = Conditions(spec, known, guard)
        self.prober = Prober(space, known, guard, self.gate)
        self.recommender = Recommender(space, known, guard, self.gate)
        self.probes_on_request = (
            known.detector.schedule.every == ON_REQUEST and spec.detector.every is None
        )

    @classmethod
    def create(
        cls, spec: StudySpec, space: Space, start: Setting, epoch: int, explore: float
    ) -> "Tracker":
        seed, domain = (spec.seed or 0) + (epoch << 64), space.domain(start, explore)
        domain = replace(domain, contexts=len(spec.context))
        guard = OptimizerGuard.create(spec.optimizer, spec.options, domain, seed, epoch)
        default, rng = guard.default_detector(), random.Random(f"study {seed}")
        detector = ChangeDetector(
            kind=spec.detector.kind or default.kind or "best",
            schedule=ProbeSchedule(spec.detector.every or default.every),
            keeps_former=explore == 1 and not (domain.contexts or domain.choices),
        )
        if detector.kind == "sentinels":
            detector.references = sentinels(space, spec.detector.sentinels, rng)
        if space.cube_limits:  # Unlike predicted limits, these are known before the first trial.
            guard.keep_within(space.cube_limits.half_spaces(domain.start))
        return cls(spec, space, Knowledge(epoch, explore, rng, detector, Candidates(start)), guard)

    def successor(
        self, spec: StudySpec, space: Space, start: Setting, epoch: int, explore: float
    ) -> "Tracker":
        """One with a fresh optimizer. It takes over the noise and the optima that still apply."""
        fresh = Tracker.create(spec, space, start, epoch, explore)
        fresh.known.noise, fresh.known.read_backs = self.known.noise, self.known.read_backs
        fresh.known.outage = self.known.outage.carried_over(space, self.space)
        fresh.known.read_backs.keep_only(space.names)
        fresh._pass_on_offsets()
        if spec == self.spec:
            fresh.known.limits = fresh.gate.limits = self.known.limits
        fresh.conditions.take_over(self.known)
        for point, value, seen_in in self.optima():
            setting = space.carry_over(self.space.decode(point), self.space)
            if space.contains(setting):
                fresh.guard.suggest(Optimum(space.encode(setting), value, seen_in))
        return fresh

    def order_for(self, setting: Setting, purpose: Purpose) -> Order:
        return Order(setting, self.space.encode(setting), purpose)

    def prepare(self, context: Mapping[str, float], now: float) -> None:
        """Before an ask, in a study with context or clock time. The context has been checked."""
        self.conditions.meet(context)
        self.conditions.notice_pause(now)

    def meet(self, context: Mapping[str, float]) -> None:
        """Take the conditions that hold from now on. Those left out stay as they were."""
        self.conditions.meet(context)

    def forget_limits(self) -> None:
        """Begin with a model of the spec's limits that has seen nothing."""
        spec, space, known = self.spec, self.space, self.known
        known.limits = None
        if bounds := [bound for bound in (*spec.constraints.values(), spec.value_limit) if bound]:
            domain = self._domain()
            shape = (space.dimensions, bounds, len(spec.context), domain.periodic)
            if domain.choices:
                known.limits = ChoiceLimits.unknown(*shape, choices=domain.choices)
            else:
                known.limits = Limits.unknown(*shape)
            known.limits.meet(as_shares(spec, known.context))
            known.archive_repeats = False
        self.gate.limits = known.limits

    def next_order(self) -> Order | None:
        """What should be measured next, or None if more is asked than can be used."""
        known, guard = self.known, self.guard
        schedule = known.detector.schedule
        schedule.clock += 1
        if known.queue:
            return known.queue.pop(0)
        if self.probes_on_request and known.detector.references and guard.wants_probe():
            return requested_probe(self.prober, self.recommender.estimate())
        if schedule.clock >= schedule.due and known.detector.references and not is_visiting(guard):
            return self.prober.probe(self.recommender.estimate())
        may_have_own = known.hints or known.limits or known.noise.repeatability is _NOISY
        if may_have_own and not is_visiting(guard) and (order := self._own_order()):
            return order
        proposal = guard.ask()
        if proposal is None:
            return None
        ticket, point, purpose = proposal
        if known.optimizer_offsets:
            setting = setting_for(self.space, point, known.optimizer_offsets)
            return Order(setting, self.space.encode(setting), purpose, ticket)
        setting = self.space.decode(point)
        if self.space.has_grid or self.space.has_linear:
            point = self.space.encode(setting)
        return tuple.__new__(Order, (setting, point, purpose, ticket))  # Quicker than Order().

    def learn(self, order: Order, actual: Setting, result: Result, now: float) -> str | None:
        """Take a result from this epoch. If it reveals a change, begin an epoch and say why."""
        if result.measured_at is not None:
            self.conditions.keep_time(result.measured_at, now)
        if not result.context or result.context == self.known.context:
            return self._learn(order, actual, result, now)
        with self.conditions.as_during(result.context):
            return self._learn(order, actual, result, now)

    def _learn(self, order: Order, actual: Setting, result: Result, now: float) -> str | None:
        seen = self.observation(order, actual, result)
        is_within_limits = not seen.excesses or self._learn_limits(order, actual, seen)
        if seen.value == FAILED:
            self._learn_failure(order, actual, seen)
            return None
        change = self._test_for_change(order, seen, is_within_limits)
        noise = self.known.noise
        deviation = noise.deviation() if noise.repeatability is _NOISY else 0.0
        is_new_best = is_within_limits and self._rank(order, actual, seen, deviation, now)
        if self.known.optimizer_offsets:
            seen = self._as_measured(actual, seen)
        if self.space.has_linear:
            self.guard.keep_within(self.gate.half_spaces(seen.point))
        self.guard.take(None if change else order.ticket, seen, deviation)
        if self.known.unsteady_until and not change:
            change = self._heed_model(order, seen)
        if deviation:
            self.prober.notice_jump()
        if is_new_best and (change or order.ticket is None) and order.purpose not in _KNOWN_PLACES:
            self.guard.suggest(Optimum(seen.point, seen.value, self.known.epoch))
        if is_new_best and self.space.has_angles:
            self._hint_across_seam(seen)
        return change

    def learn_outcomes(self, order: Order, actual: Setting, result: Result) -> bool:
        """Take only the limited outcomes of a result. Returns whether they kept their limits."""
        seen, limits = self.observation(order, actual, result), self.known.limits
        if limits is None:
            return True
        limits.meet(seen.context)
        is_within_limits = self._learn_limits(order, actual, seen)
        limits.meet(as_shares(self.spec, self.known.context))
        return is_within_limits

    def learn_read_back(self, worker: str, asked: Params, read: Params, stood: Params) -> None:
        if found := self.known.read_backs.learn(worker, asked, read, stood, self.space):
            rebase(self.known, self.space, found)
            self.gate.limits = self.known.limits
        self._pass_on_offsets()

    def release(self, order: Order, expired: bool) -> None:
        """An order of this epoch will get no result."""
        known = self.known
        if order.purpose is Purpose.START and not expired:
            known.queue.insert(0, order)
        if order.ticket is None:
            return
        if expired and order.ticket in known.expired_tickets:
            # Lost twice: the point itself may be what kills the worker.
            self.guard.take(order.ticket, Observation(order.point, order.point, FAILED), 0.0)
            return
        if expired:
            known.expired_tickets = [*known.expired_tickets, order.ticket][-_REMEMBERED_TICKETS:]
        self.guard.retract(order.ticket)

    def take_back(self, order: Order) -> None:
        """An order of this epoch was never applied: go on as if it had not been handed out."""
        if order.purpose not in (Purpose.HOLD, Purpose.TRAVEL):
            self.known.queue.insert(0, order)
            self.known.detector.schedule.clock -= 1

    def add_hint(self, setting: Setting, value: float) -> None:
        """Take an old value, whose setting may be worth measuring again."""
        hint, hints = Optimum(self.space.encode(setting), self.sign * value, 0), self.known.hints
        if all(hint.point != known.point for known in hints):
            hints.append(hint)
            hints.sort(key=lambda known: known.value)
            del hints[:-REMEASURED_HINTS]

    def signal_change(self) -> None:
        self.known.detector.forget(signalled=True)
        self._begin_epoch()

    def optima(self) -> list[Optimum]:
        known = {optimum.point: optimum for optimum in self.guard.hints() + self.guard.optima()}
        found = [optimum for optimum in known.values() if math.isfinite(optimum.value)]
        return sorted(found, key=lambda optimum: (-optimum.epoch, -optimum.value))

    def is_local_at(self, explore: float) -> bool:
        """Whether its optimizer would follow one optimum with a model."""
        is_global = explore == 1 and not (self.spec.context or self._domain().choices)
        return self.spec.optimizer == "auto" and not is_global

    def _pass_on_offsets(self) -> None:
        known = self.known
        amounts = known.read_backs.amounts(self.space)
        known.archive_repeats &= amounts is None
        # A model of the actuator compares what it asked for with what it got.
        known.optimizer_offsets = None if amounts is None or self._is_local() else amounts

    def _is_local(self) -> bool:
        return self.is_local_at(self.known.explore)

    def _domain(self) -> Domain:
        return self.space.domain(self.space.start, self.known.explore)

    def _hint_across_seam(self, seen: Observation) -> None:
        """An optimizer that stays in the cube takes the seam of an angle for a wall."""
        point, periodic = seen.point, self._domain().periodic
        twin = tuple(1 - x if i in periodic and x in (0, 1) else x for i, x in enumerate(point))
        if twin != point and not self._is_local():
            self.guard.suggest(Optimum(twin, seen.value, self.known.epoch))

    def _heed_model(self, order: Order, seen: Observation) -> str | None:
        """While the context moves, nothing repeats: a change is a jump that the model meets."""
        known, detector = self.known, self.known.detector
        if detector.schedule.clock >= known.unsteady_until:
            known.unsteady_until = 0
        outlook = self.guard.outlook(seen.point)
        if outlook is None or outlook.jumps == detector.model_jumps:
            return None
        detector.model_jumps = outlook.jumps
        if not detector.probes or order.purpose not in _NEAR_PLACES:
            return None
        detector.forget(signalled=False)
        self._begin_epoch()
        return f"readings jumped to about {self.sign * seen.value:.6g}, and no context explains it"

    def _as_measured(self, actual: Setting, seen: Observation) -> Observation:
        offsets = self.known.optimizer_offsets
        return replace(seen, point=place_of(self.space, actual, offsets)) if offsets else seen

    def observation(self, order: Order, actual: Setting, result: Result) -> Observation:
        setting, point, value = order[0], order[1], result.value
        if actual is not setting and actual != setting:
            point, self.known.archive_repeats = self.space.encode(actual), False
        excesses: tuple[float, ...] = ()
        if self.known.limits:
            outcomes, bounds = result.outcomes or {}, self.constraints.items()
            excesses = tuple(bound.excess(outcomes.get(name, math.nan)) for name, bound in bounds)
            if limit := self.spec.value_limit:
                excesses += (math.nan if value is None else limit.excess(value),)
        value = FAILED if value is None else self.sign * value
        stderr = result.stderr or 0.0
        seen = Observation(order[1], point, value, stderr, excesses, result.measured_at)
        if self.spec.context:
            seen.context = as_shares(self.spec, result.context or self.known.context)
        return seen

    def _learn_limits(self, order: Order, actual: Setting, seen: Observation) -> bool:
        """Returns whether the reading kept them."""
        known = self.known
        assert known.limits is not None
        known.limits.learn(seen)
        self.guard.keep_within(self.gate.half_spaces(seen.point))
        if not seen.breaks_limit:
            return True
        known.candidates.reject(order.setting, actual)
        if known.candidates.default in (order.setting, actual):
            known.candidates.default = self.space.start
        return False

    def _learn_failure(self, order: Order, actual: Setting, seen: Observation) -> None:
        self.known.detector.fail(order.setting)
        self.known.candidates.fail(order.setting, seen.set_point)
        self.guard.take(order.ticket, self._as_measured(actual, seen), 0.0)

    def _test_for_change(self, order: Order, seen: Observation, is_safe: bool) -> str | None:
        noise, detector = self.known.noise, self.known.detector
        noise.see(seen.value, seen.stderr)
        if order[2] is _HOLD:
            self.prober.notice_hold(order.setting, seen.value)
        expected = detector.judge(order[0], seen, noise)
        if not is_safe:
            detector.abandon(order.setting)
        elif not detector.references:
            self.prober.begin_at(order, seen)
        if expected is None:
            return None
        self._begin_epoch()
        return describe_change(self.sign * expected, self.sign * seen.value, noise)

    def _rank(
        self, order: Order, actual: Setting, seen: Observation, deviation: float, now: float
    ) -> bool:
        """Offer a reading as a candidate. Returns whether it is a new place, and beats the best."""
        known, asked, value = self.known, order[0], seen.value
        candidates, best = known.candidates, known.candidates.best
        at = known.last_measured_at = now if seen.measured_at is None else seen.measured_at
        candidates.failures = 0
        if best and not deviation and value < best.value and best.asked != asked:
            return False
        if best and seen.stderr and known.noise.is_vague(seen.stderr):
            return False
        to_beat = best.value if best else FAILED
        is_new_best = value > to_beat and not candidates.holds(asked)
        reading = Candidate(asked, actual, seen.point, value, seen.stderr or None, at)
        candidates.add(reading, deviation)
        return is_new_best

    def _begin_epoch(self) -> None:
        known = self.known
        known.candidates = Candidates(self.recommender.choose().setting)
        known.epoch += 1
        known.expired_tickets, known.outage.suspects = [], []
        known.queue = [order for order in known.queue if order.ticket is None]
        self.guard.change(known.epoch)

    def _own_order(self) -> Order | None:
        """An old value to check, a way back inside the limits, or a lucky reading to repeat."""
        known, best = self.known, self.known.candidates.best
        while known.hints:
            point, value, _ = known.hints.pop()
            # Where trials cost, a setting that did worse than the present one is not worth a visit.
            if known.explore == 1 or best is None or value >= best.value:
                return Order(self.space.decode(point), point, Purpose.REMEASURE)
        clock = known.detector.schedule.clock
        if clock < known.next_own_trial:
            return None
        if known.limits and (inside := known.limits.way_inside()):
            known.next_own_trial = clock + 2
            return self.order_for(self.space.decode(inside), Purpose.REFINE)
        unconfirmed = known.candidates.unconfirmed()
        if unconfirmed is None or known.noise.repeatability is not _NOISY:
            return None
        known.next_own_trial = clock + QUORUM + 1
        if self.recommender.estimate() or home_instead_of(self.guard, unconfirmed.point):
            return None
        return self.order_for(unconfirmed.asked, Purpose.REMEASURE)
