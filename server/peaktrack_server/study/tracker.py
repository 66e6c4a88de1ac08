"""What to measure next, and what a value means: optimizer, detector and recommender together."""

import math
import random

from peaktrack.records import Optimum as ArchivedOptimum
from peaktrack.records import Purpose, Recommendation, Result
from peaktrack.spec import StudySpec
from peaktrack_server.optimizers.base import FAILED, Estimate, Optimum, Point
from peaktrack_server.study.anchor import Anchor
from peaktrack_server.study.detection import ChangeDetector
from peaktrack_server.study.guard import OptimizerGuard
from peaktrack_server.study.noise import Repeatability
from peaktrack_server.study.penalty import Penalty
from peaktrack_server.study.probing import Prober
from peaktrack_server.study.recommender import Recommender, Site
from peaktrack_server.study.schedule import ProbeSchedule
from peaktrack_server.study.space import Setting, Space
from peaktrack_server.study.tracker_state import TrackerState
from peaktrack_server.study.trials import Order

_TRIALS_PER_CONFIRMATION = 4
_REMEASURED_HINTS = 5
_NOISY = Repeatability.NOISY
# Looked up once: on Python 3.11 an enum member costs as much as a function call.
_HOLD = Purpose.HOLD
_LEAD_NOWHERE = frozenset({Purpose.PROBE, Purpose.HOLD, Purpose.TRAVEL})


class Tracker:
    """Inside, higher is always better; `sign` turns the user's values round."""

    def __init__(
        self, spec: StudySpec, space: Space, state: TrackerState, guard: OptimizerGuard
    ) -> None:
        self.space, self.state, self.guard = space, state, guard
        self.prober = Prober(space, state, guard)
        self.constraints = spec.constraints
        self.sign = 1.0 if spec.goal == "maximize" else -1.0

    @classmethod
    def create(cls, spec: StudySpec, space: Space, start: Setting, epoch: int) -> "Tracker":
        seed, domain = (spec.seed or 0) + (epoch << 64), space.domain(start, spec.explore)
        guard = OptimizerGuard.create(spec.optimizer, spec.options, domain, seed, epoch)
        default, rng = guard.default_detector(), random.Random(f"study {seed}")
        detector = ChangeDetector(
            kind=spec.detector.kind or default.kind or "best",
            schedule=ProbeSchedule(spec.detector.every or default.every),
            keeps_former=domain.explore == 1,
        )
        if detector.kind == "sentinels":
            points = _latin_hypercube(rng, spec.detector.sentinels, space.dimensions)
            detector.anchors = [Anchor(space.decode(point), point) for point in points]
        state = TrackerState(
            epoch, rng, detector, Recommender(start), Penalty(keeps_margin=domain.explore < 1)
        )
        state.archive_repeats = not spec.constraints
        return cls(spec, space, state, guard)

    def order_for(self, setting: Setting, purpose: Purpose) -> Order:
        return Order(setting, self.space.encode(setting), purpose)

    def next_order(self) -> Order | None:
        """What should be measured next, or None if more is asked than can be used."""
        state = self.state
        schedule = state.detector.schedule
        schedule.clock += 1
        if state.queue:
            return state.queue.pop(0)
        if schedule.clock >= schedule.due and state.detector.anchors:
            return self.prober.probe(self._estimate())
        if state.hints:
            hint = state.hints.pop().point
            return Order(self.space.decode(hint), hint, Purpose.REMEASURE)
        if state.detector.noise.repeatability is _NOISY and (order := self._confirmation()):
            return order
        proposal = self.guard.ask()
        if proposal is None:
            return None
        ticket, point, purpose = proposal
        setting = self.space.decode(point)
        if self.space.has_grid:
            point = self.space.encode(setting)
        return Order(setting, point, purpose, ticket)

    def learn(self, order: Order, actual: Setting, result: Result, now: float) -> str | None:
        """Take a result from this epoch. If it reveals a change, begin an epoch and say why."""
        state = self.state
        asked, point, purpose, ticket = order
        if actual is not asked and actual != asked:
            point, state.archive_repeats = self.space.encode(actual), False
        if result.value is None:
            state.detector.fail(asked)
            state.recommender.fail(asked)
            self.guard.take(ticket, point, FAILED, 0.0, result.measured_at)
            return None

        value, noise, recommender = (
            self.sign * result.value,
            state.detector.noise,
            state.recommender,
        )
        noise.see(value)
        if result.stderr is not None:
            noise.stated = result.stderr
            if noise.stated and noise.repeatability is not _NOISY:
                noise.turn_noisy()
        if purpose is _HOLD:
            self.prober.notice_hold(asked, value)
        reason, expected = None, state.detector.judge(asked, point, value)
        if expected is not None:
            reason = self._describe_change(expected, value)
            self._begin_epoch()
            ticket = None

        deviation = noise.deviation() if noise.repeatability is _NOISY else 0.0
        best = recommender.best
        allowed, judged, former_best = True, value, best.value if best else FAILED
        if self.constraints:
            outcomes = result.outcomes or {}
            allowed, judged = state.penalty.apply(self.constraints, outcomes, value, former_best)
        at = state.last_measured_at = now if result.measured_at is None else result.measured_at
        is_lead = ticket is None and purpose not in _LEAD_NOWHERE and not recommender.holds(asked)
        if not allowed:
            recommender.reject(asked, actual)
            if recommender.standby in (asked, actual):
                recommender.standby = self.space.start
            state.detector.abandon(asked)
        elif value >= former_best or deviation or (best and best.asked == asked):
            site = Site(asked, actual, point, value, result.stderr, at)
            recommender.add(site, deviation)
            if self.constraints and deviation and judged == value:
                recommender.note_safe(site)
        self.guard.take(ticket, point, judged, deviation, result.measured_at)
        if deviation:
            self.prober.notice_jump()
        if is_lead and allowed and value > former_best:
            self.guard.suggest(Optimum(point, judged, state.epoch))
        return reason

    def release(self, order: Order, expired: bool) -> None:
        """An order of this epoch will get no result."""
        state = self.state
        if order.purpose is Purpose.START and not expired:
            state.queue.insert(0, order)
        if order.ticket is None:
            return
        if expired and order.ticket in state.expired_tickets:
            # Lost twice: the point itself may be what kills the worker.
            self.guard.take(order.ticket, order.point, FAILED, 0.0, None)
            return
        if expired:
            state.expired_tickets = [*state.expired_tickets[-99:], order.ticket]
        self.guard.retract(order.ticket)

    def take_back(self, order: Order) -> None:
        """An order of this epoch was never applied: go on as if it had not been handed out."""
        if order.purpose not in (Purpose.HOLD, Purpose.TRAVEL):
            self.state.queue.insert(0, order)
            self.state.detector.schedule.clock -= 1

    def add_hint(self, setting: Setting, value: float) -> None:
        """Take an old value, whose setting is worth measuring again."""
        hint, hints = Optimum(self.space.encode(setting), self.sign * value, 0), self.state.hints
        if all(hint.point != known.point for known in hints):
            hints.append(hint)
            hints.sort(key=lambda known: known.value)
            del hints[:-_REMEASURED_HINTS]

    def signal_change(self) -> None:
        self.state.detector.forget(signalled=True)
        self._begin_epoch()

    def inherit(self, former: "Tracker") -> None:
        """Take over the optima of a tracker for other parameters, as far as they still apply."""
        self.state.detector.noise = former.state.detector.noise
        for point, value, epoch in former.optima():
            setting = self.space.carry_over(former.space.decode(point), former.space)
            if self.space.contains(setting):
                self.guard.suggest(Optimum(self.space.encode(setting), value, epoch))

    def optima(self) -> list[Optimum]:
        known = {optimum.point: optimum for optimum in self.guard.hints() + self.guard.optima()}
        found = [optimum for optimum in known.values() if math.isfinite(optimum.value)]
        return sorted(found, key=lambda optimum: (-optimum.epoch, -optimum.value))

    def archive(self) -> list[ArchivedOptimum]:
        return [
            ArchivedOptimum(self.space.params(self.space.decode(point)), self.sign * value, epoch)
            for point, value, epoch in self.optima()
        ]

    def recommended_setting(self) -> Setting:
        recommender, estimate = self.state.recommender, self._estimate()
        if estimate:
            safe = [site.actual for site in recommender.safe if site.point == estimate.point]
            return self.space.snap(safe[0]) if safe else self.space.decode(estimate.point)
        return self.space.snap(recommender.best.actual) if recommender.best else recommender.standby

    def recommendation(self) -> Recommendation:
        state, estimate = self.state, self._estimate()
        params, best = self.space.params(self.recommended_setting()), state.recommender.best
        if best is None or (estimate and estimate.value is None):
            return Recommendation(params, None, None, None, state.epoch)
        if estimate and estimate.value is not None:
            value = self.sign * estimate.value
            return Recommendation(
                params, value, estimate.stderr, state.last_measured_at, state.epoch
            )
        stderr, deviation = best.stderr, state.detector.noise.deviation()
        if deviation:
            stderr = deviation / math.sqrt(best.repeats.count if best.repeats else 1)
        return Recommendation(params, self.sign * best.value, stderr, best.measured_at, state.epoch)

    def _estimate(self) -> Estimate | None:
        """The optimizer's model, where it is a better guide than the best reading."""
        detector = self.state.detector
        if detector.probes and detector.noise.repeatability is not _NOISY:
            return None
        estimate = self.guard.estimate()
        return self._best_safe(estimate) if estimate and self.constraints else estimate

    def _best_safe(self, top: Estimate) -> Estimate | None:
        """Only a measurement can show that a setting keeps the limits: the model picks one."""
        rated = [
            (outlook.value, site.point)
            for site in self.state.recommender.safe
            if (outlook := self.guard.outlook(site.point))
        ]
        if not rated or top.value is None:
            return None
        value, point = max(rated)
        return Estimate(point, value, top.stderr)

    def _begin_epoch(self) -> None:
        state = self.state
        state.recommender.forget(self.recommended_setting())
        state.epoch += 1
        state.expired_tickets = []
        state.queue = [order for order in state.queue if order.ticket is None]
        self.guard.change(state.epoch)

    def _confirmation(self) -> Order | None:
        state = self.state
        site, clock = state.recommender.in_doubt(), state.detector.schedule.clock
        if site is None or clock < state.next_confirmation:
            return None
        state.next_confirmation = clock + _TRIALS_PER_CONFIRMATION
        return None if self._estimate() else self.order_for(site.asked, Purpose.REMEASURE)

    def _describe_change(self, expected: float, value: float) -> str:
        noise, (old, new) = self.state.detector.noise, (self.sign * expected, self.sign * value)
        # Six digits, or as many more as show the difference.
        digits = 2 + next((n for n in range(4, 15) if f"{old:.{n}g}" != f"{new:.{n}g}"), 15)
        before, after = f"{old:.{digits}g}", f"{new:.{digits}g}"
        if noise.repeatability is _NOISY:
            return (
                f"repeated readings moved from about {before} to {after}, "
                f"against noise of {noise.deviation():.3g}"
            )
        return f"a setting that gave {before} now gives {after}"


def _latin_hypercube(rng: random.Random, count: int, dimensions: int) -> list[Point]:
    strata = [rng.sample(range(count), count) for _ in range(dimensions)]
    return [
        tuple((column[row] + rng.random()) / count for column in strata) for row in range(count)
    ]
