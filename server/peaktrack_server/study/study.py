"""One study: hands out trials, takes their results, and obeys its operator."""

import math
from collections.abc import Container, Mapping
from typing import Any

from peaktrack import _limits
from peaktrack.errors import InvalidArgument, LimitExceeded
from peaktrack.records import (
    Event,
    Optimum,
    Params,
    Purpose,
    Recommendation,
    Result,
    Status,
    TrialState,
    Verdict,
)
from peaktrack.spec import StudySpec
from peaktrack_server.optimizers import plain_data
from peaktrack_server.study.guard import OptimizerGuard
from peaktrack_server.study.moves import Walker
from peaktrack_server.study.noise import Repeatability
from peaktrack_server.study.penalty import require_outcomes
from peaktrack_server.study.space import Setting, Space
from peaktrack_server.study.state import Mode, StudyState, remember
from peaktrack_server.study.tracker import Tracker
from peaktrack_server.study.tracker_state import TrackerState
from peaktrack_server.study.trials import TRANSITIONS, Order, Trial, checked

# By worker.
Places = Mapping[str, Params]
_INFORMATIVE = (Verdict.MEASURED, Verdict.FAILED)


class Study:
    """Each method checks its input before it changes anything.

    New events gather in `events` until the owner takes them.
    """

    def __init__(self, state: StudyState, tracker: Tracker) -> None:
        self.state, self.tracker = state, tracker
        self.events: list[Event] = []

    @classmethod
    def create(cls, spec: StudySpec, now: float) -> "Study":
        space = Space(spec.parameters)
        study = cls(StudyState(spec, now, now), Tracker.create(spec, space, space.start, 0))
        if space.has_any_start:
            study.tracker.state.queue.append(study.tracker.order_for(space.start, Purpose.START))
        study.report("created", f"{spec.optimizer} is to {spec.goal} the value", now)
        return study

    def dump(self) -> dict[str, Any]:
        return {
            "study": plain_data.dump(self.state),
            "tracker": plain_data.dump(self.tracker.state),
            **self.tracker.guard.dump(),
        }

    @classmethod
    def load(cls, data: dict[str, Any]) -> "Study":
        state = plain_data.load(StudyState, data["study"])
        spec, known = state.spec, plain_data.load(TrackerState, data["tracker"])
        guard = OptimizerGuard.load(spec.optimizer, data)
        return cls(state, Tracker(spec, Space(spec.parameters), known, guard))

    @property
    def space(self) -> Space:
        return self.tracker.space

    @property
    def epoch(self) -> int:
        return self.tracker.state.epoch

    @property
    def fault(self) -> str | None:
        return self.tracker.guard.fault

    def recommendation(self) -> Recommendation:
        return self.tracker.recommendation()

    def archive(self) -> list[Optimum]:
        return self.tracker.archive()

    def status(self) -> Status:
        state, noise = self.state, self.tracker.state.detector.noise
        return Status(
            epoch=self.epoch,
            trials=state.last_trial_id,
            open_trials=len(state.open),
            paused=state.mode is not Mode.RUNNING,
            created_at=state.created_at,
            epoch_started_at=state.epoch_started_at,
            last_result_at=state.last_result_at,
            noise=None if noise.repeatability is Repeatability.UNKNOWN else noise.deviation(),
            fault=self.tracker.guard.fault,
        )

    def recall_ask(self, request_id: str) -> list[int]:
        """The ids of the trials that this request was given before, if any."""
        if not request_id:
            return []
        return self.state.asks.get(request_id) or [
            trial.id for trial in self.state.open.values() if trial.request_id == request_id
        ]

    def held_by(self, worker: str) -> list[Trial]:
        return [trial for trial in self.state.open.values() if trial.worker == worker]

    def ask(self, count: int, worker: str, request_id: str, now: float) -> list[Trial]:
        state = self.state
        trials = self.held_by(worker)[:count] if worker else []
        if len(state.open) + count - len(trials) > _limits.OPEN_TRIALS:
            raise LimitExceeded(f"a study has at most {_limits.OPEN_TRIALS} open trials")
        if worker not in state.walkers and len(state.walkers) >= _limits.MOVING_WORKERS:
            raise LimitExceeded(
                f"worker: a study with max_step follows at most {_limits.MOVING_WORKERS} names"
            )
        while len(trials) < count:
            trials.append(self.issue(worker, now))
            trials[-1].request_id = request_id
        remember(state.asks, request_id, [trial.id for trial in trials])
        return trials

    def issue(self, worker: str, now: float) -> Trial:
        """Open one new trial."""
        state, tracker = self.state, self.tracker
        if state.open:
            tracker.state.detector.schedule.crowd = len(state.open)
        order = self._walk(worker, now) if tracker.space.limits_moves else self._next_order()
        state.last_trial_id = trial_id = state.last_trial_id + 1
        trial = state.open[trial_id] = Trial(trial_id, order, tracker.state.epoch, worker, now)
        if tracker.guard.fault:
            self._report_news(now)
        return trial

    def tell(self, trial: Trial, result: Result, now: float, removed: Container[str] = ()) -> None:
        """Finish a trial that is open or has expired. It may still have `removed` parameters."""
        state, tracker, order = self.state, self.tracker, trial.order
        result = self._checked(result)
        actual, verdict = order.setting, result.verdict
        if result.actual:
            read = result.actual.items()
            current = {name: x for name, x in read if not (name in removed and math.isfinite(x))}
            actual = tracker.space.overlay(actual, current, "actual")
        was_open = state.open.pop(trial.id, None) is not None
        trial.state, trial.result = TRANSITIONS[trial.state, verdict], result
        state.last_result_at = now
        if state.walkers and trial.worker in state.walkers:
            self._locate(state.walkers[trial.worker], trial, actual, was_open, now)
        if trial.epoch != tracker.state.epoch:
            return
        if verdict in _INFORMATIVE:
            self._learn(trial, actual, result, now)
        elif verdict is Verdict.CANCELLED and was_open:
            tracker.take_back(order)
        else:
            tracker.release(order, expired=False)

    def revive(self, trial_id: int, params: Params, epoch: int, worker: str, at: float) -> Trial:
        """An expired trial from the history, ready to be told late."""
        order = self.tracker.order_for(self.space.adopt(params), Purpose.OBSERVED)
        return Trial(trial_id, order, epoch, worker, at, state=TrialState.EXPIRED)

    def observe(
        self, observations: list[tuple[Params, Result]], hints: bool, now: float
    ) -> list[Trial]:
        state, parsed = self.state, []
        for params, result in observations:
            if result.verdict not in _INFORMATIVE or result.actual:
                raise InvalidArgument("result: an observation is a value or a failure, no more")
            result = checked(result) if hints else self._checked(result)
            parsed.append((self.space.parse(params, "params"), result))
        trials = []
        for setting, result in parsed:
            state.last_trial_id += 1
            # What is learned may be probed later, so it must be a setting that can be asked for.
            nearest = self.space.snap(setting)
            order = self.tracker.order_for(nearest, Purpose.OBSERVED)
            trial = Trial(state.last_trial_id, order, self.epoch, "", now, result=result)
            trial.state = TRANSITIONS[TrialState.OPEN, result.verdict]
            trials.append(trial)
            is_old = result.measured_at is not None and result.measured_at < state.epoch_started_at
            if not (hints or is_old) and self.space.is_on_grid(setting):
                state.last_result_at = now
                self._learn(trial, nearest, result, now)
            elif result.value is not None and self._may_keep_constraints(result):
                self.tracker.add_hint(nearest, result.value)
            trial.order = order._replace(setting=setting)
        return trials

    def is_overdue(self, before: float) -> bool:
        """Whether `expire` would do anything."""
        for oldest in self.state.open.values():
            if oldest.asked_at < before:
                return True
            break
        return any(w.journey and w.idle_since < before for w in self.state.walkers.values())

    def expire(self, before: float, now: float) -> list[Trial]:
        """Give up on trials that were asked, and walks that were left, before that time."""
        for walker in self.state.walkers.values():
            if walker.idle_since < before:
                self._end_journey(walker, expired=True)
        overdue = [trial for trial in self.state.open.values() if trial.asked_at < before]
        for trial in overdue:
            self._close_untold(trial)
        if overdue:
            others = f" and {len(overdue) - 1} more" if len(overdue) > 1 else ""
            timeout = self.state.spec.trial_timeout
            reason = f"trial {overdue[0].id}{others} got no result within {timeout:g} s"
            self.report("expired", reason, now, overdue[0].id)
        return overdue

    def signal_change(self, reason: str, now: float) -> None:
        if self.tracker.state.detector.kind != "none":
            self.tracker.signal_change()
            self._mark_epoch("change", f"signalled: {reason}" if reason else "signalled", now)

    def set_mode(self, mode: Mode, now: float) -> None:
        state = self.state
        if mode is Mode.REVERTED and not self.space.has_full_start:
            raise InvalidArgument("revert needs a start for every parameter")
        if mode is state.mode or (mode is Mode.PAUSED and state.mode is Mode.REVERTED):
            return
        state.mode = mode
        if mode is Mode.RUNNING:
            state.held = None
            self.report("resumed", "optimizing again", now)
            return
        reverted = mode is Mode.REVERTED
        state.held = self.space.start if reverted else self.tracker.recommended_setting()
        self.tracker.prober.stay_at(state.held)
        for walker in state.walkers.values():
            self._end_journey(walker, expired=False)
        self.report(mode, f"holding the {'start' if reverted else 'recommendation'}", now)

    def restart(
        self, spec: StudySpec, kind: str, reason: str, now: float, places: Places | None = None
    ) -> list[Trial]:
        """Go on in a new epoch with a new optimizer, and maybe other parameters.

        `places` says where workers are that no max_step has made the study follow so far.
        Returns the trials that were open, which have now expired.
        """
        state, former, space = self.state, self.tracker, Space(spec.parameters)
        placed = {name: Walker.at(former.space.adopt(at)) for name, at in (places or {}).items()}
        self._require_reachable(space, placed | state.walkers)
        start = space.snap(space.carry_over(former.recommended_setting(), former.space))
        purpose = Purpose.REMEASURE
        if not state.last_trial_id and space.has_any_start:
            start, purpose = space.start, Purpose.START
        tracker = Tracker.create(spec, space, start, self.epoch + 1)
        state.walkers = placed | state.walkers
        abandoned = list(state.open.values())
        for trial in abandoned:
            self._close_untold(trial)
        tracker.inherit(former)
        tracker.state.queue.append(tracker.order_for(start, purpose))
        if spec != state.spec:
            state.spec, state.spec_revision = spec, state.spec_revision + 1
        if state.held is not None:
            kept = space.snap(space.carry_over(state.held, former.space))
            at_start = state.mode is Mode.REVERTED and space.has_full_start
            state.held = space.start if at_start else kept
        walkers = state.walkers.items() if space.limits_moves else ()
        state.walkers = {name: walker.carried_over(space, former.space) for name, walker in walkers}
        self.tracker, state.reported_fault = tracker, False
        self._mark_epoch(kind, reason, now)
        return abandoned

    def overrule(self, trial: Trial, setting: Setting, purpose: Purpose) -> None:
        """Make an open trial what the journal says it was. Its result will be an observation."""
        self.tracker.release(trial.order, expired=False)
        trial.order = self.tracker.order_for(setting, purpose)

    def place(self, worker: str, position: Setting) -> None:
        """Take the history's word for where a worker is."""
        if self.space.limits_moves:
            self.state.walkers[worker] = Walker.at(position)

    def realign(self, epoch: int, start: Setting | None = None) -> None:
        """Take the journal's word for the epoch. What was learned since becomes hints."""
        former = self.tracker
        start = start or former.recommended_setting()
        self.tracker = Tracker.create(self.state.spec, self.space, start, epoch)
        self.tracker.inherit(former)
        for trial in self.state.open.values():
            trial.order = trial.order._replace(ticket=None)
        for walker in self.state.walkers.values():
            walker.journey = None

    def report(self, kind: str, reason: str, now: float, trial_id: int | None = None) -> None:
        state = self.state
        state.last_event_id += 1
        cause = state.last_trial_id if trial_id is None else trial_id
        self.events.append(Event(state.last_event_id, str(kind), now, self.epoch, cause, reason))

    def _next_order(self) -> Order:
        tracker, held = self.tracker, self.state.held
        if held is None and not tracker.guard.fault and (order := tracker.next_order()):
            return order
        return tracker.order_for(held or tracker.recommended_setting(), Purpose.HOLD)

    def _walk(self, worker: str, now: float) -> Order:
        walker = self.state.walkers.setdefault(worker, Walker.at(self.space.start))
        walker.idle_since = now
        open_settings = [trial.order.setting for trial in self.held_by(worker)]
        return walker.step(self.space, walker.journey or self._next_order(), open_settings)

    def _locate(
        self, walker: Walker, trial: Trial, actual: Setting, was_open: bool, now: float
    ) -> None:
        """Work out from a result where its worker is."""
        assert trial.result is not None
        verdict = trial.result.verdict
        if not was_open and trial.id < walker.last_trial_id:
            return
        if verdict in _INFORMATIVE or trial.result.actual:
            walker.arrive(trial.id, actual, now)
        elif verdict is Verdict.DISCARDED:
            walker.maybe_at(actual)
        if verdict is Verdict.FAILED and trial.order.purpose is Purpose.TRAVEL and walker.journey:
            # The way there is bad, so the walk ends and its goal counts as bad too.
            journey, walker.journey = walker.journey, None
            self.tracker.learn(journey, journey.setting, Result(verdict=Verdict.FAILED), now)

    def _learn(self, trial: Trial, actual: Setting, result: Result, now: float) -> None:
        tracker = self.tracker
        if reason := tracker.learn(trial.order, actual, result, now):
            trial.epoch, trial.change_detected = self.epoch, True
            self._mark_epoch("change", reason, now, trial.id)
        if tracker.guard.fault or tracker.state.detector.noise.learned:
            self._report_news(now)

    def _mark_epoch(self, kind: str, reason: str, now: float, trial_id: int | None = None) -> None:
        self.state.epoch_started_at = now
        for walker in self.state.walkers.values():
            walker.journey = None
        self.report(kind, reason, now, trial_id)

    def _report_news(self, now: float) -> None:
        state, fault = self.state, self.tracker.guard.fault
        if fault and not state.reported_fault:
            state.reported_fault = True
            self.report("fault", fault, now)
        if not state.reported_noise and self.tracker.state.detector.noise.learned:
            state.reported_noise = True
            self.report("noise", "values do not repeat exactly: changes now take a few probes", now)

    def _close_untold(self, trial: Trial) -> None:
        del self.state.open[trial.id]
        trial.state = TRANSITIONS[trial.state, None]
        if trial.worker in self.state.walkers:
            self.state.walkers[trial.worker].maybe_at(trial.order.setting)
        if trial.epoch == self.epoch:
            self.tracker.release(trial.order, expired=True)

    def _end_journey(self, walker: Walker, expired: bool) -> None:
        if walker.journey:
            self.tracker.release(walker.journey, expired)
            walker.journey = None

    def _checked(self, result: Result) -> Result:
        result = checked(result)
        if self.tracker.constraints and result.value is not None:
            require_outcomes(self.tracker.constraints, result.outcomes)
        return result

    def _may_keep_constraints(self, result: Result) -> bool:
        known = result.outcomes or {}
        bounds = self.tracker.constraints.items()
        return all(bound.excess(known[name]) <= 0 for name, bound in bounds if name in known)

    def _require_reachable(self, space: Space, walkers: Mapping[str, Walker]) -> None:
        places = [(worker, walker.position) for worker, walker in walkers.items()]
        # An open trial may have been applied already.
        places += [(trial.worker, trial.order.setting) for trial in self.state.open.values()]
        for worker, place in places:
            position = space.carry_over(place, self.space)
            for name, axis, here in zip(space.names, space.axes, position):
                if abs(axis.snap(here) - here) > axis.max_step:
                    raise InvalidArgument(
                        f"parameters.{name}: worker {worker!r} stands at {here}, more than "
                        "max_step outside the new bounds; narrow them in stages"
                    )
