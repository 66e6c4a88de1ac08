"""Gives a running study another spec."""

from typing import Any

from peaktrack.records import Purpose, TrialRecord
from peaktrack.spec import StudySpec
from peaktrack_server.study.amendment import relearning
from peaktrack_server.study.amendment.readings import Reading, comparable, keeps_limits, readings_of
from peaktrack_server.study.health import watching
from peaktrack_server.study.restart import Places, restart
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.study import Study, first_explore
from peaktrack_server.study.trials import Trial


def needs_restart(old: StudySpec, new: StudySpec) -> bool:
    """Whether a model's inputs are no longer the same."""
    return _inputs(old) != _inputs(new)


def needs_history(old: StudySpec, new: StudySpec) -> bool:
    has_limits = bool(new.constraints or new.value_limit)
    is_afresh = needs_restart(old, new) or old.explore != new.explore
    return _limits(old) != _limits(new) or (has_limits and is_afresh)


def revise(
    study: Study, spec: StudySpec, reason: str, now: float, places: Places, rows: list[TrialRecord]
) -> list[Trial]:
    """`places` is as for `restart`. Returns the trials that have expired."""
    state, old, abandoned = study.state, study.state.spec, []
    if needs_restart(old, spec):
        abandoned = restart(study, spec, "updated", reason, now, places)
    else:
        study.comparer(now).end("the study was updated")
        said = study.ignored()
        state.spec, state.spec_revision = _in_order_of(old, spec), state.spec_revision + 1
        start = study.recommended_setting()
        if _limits(old) != _limits(spec):
            study.tracker.known.limits = None
        relearning.use_spec(study, state.spec)
        if old.explore != spec.explore:
            _use_explore(study, start)
        study.report("updated", reason, now)
        study.report_ignored(said, now)
    added = dict.fromkeys(spec.constraints.keys() - old.constraints, state.last_trial_id)
    since = state.constrained_after | added
    state.constrained_after = {name: since[name] for name in spec.constraints if name in since}
    if needs_history(old, spec):
        _recheck(study, readings_of(study, rows))
    watching.heed_limits(study, now)
    return abandoned


def _use_explore(study: Study, start: Setting) -> None:
    tracker, explore = study.tracker, first_explore(study.state.spec, study.space)
    is_one_machine = tracker.is_local_at(explore=1)
    if (explore == 1) != (tracker.known.explore == 1) and not is_one_machine:
        relearning.replace_optimizer(study, start, explore, tracker.optima())
        study.tracker.known.candidates.default = start
        if study.state.last_trial_id:
            study.tracker.known.queue.append(study.tracker.order_for(start, Purpose.REMEASURE))
        return
    if explore < tracker.known.explore:  # A walk may lead to a far trial that is no longer wanted.
        for destination in study.state.workers.end_walks():
            tracker.release(destination, expired=False)
    tracker.known.explore = explore
    tracker.guard.use_explore(explore)


def _recheck(study: Study, readings: list[Reading]) -> None:
    """Give up the settings that break the limits, and take up those that no longer do."""
    state = study.state
    relearning.relearn_limits(study, readings)
    tracker, known, space = study.tracker, study.tracker.known, study.space
    newest = {reading.order.setting: reading for reading in comparable(study, readings)}
    broken = [one for one in newest.values() if not keeps_limits(state.spec, one.row)]
    for reading in broken:
        known.candidates.reject(reading.order.setting, reading.actual)
        known.detector.abandon(reading.order.setting)
    relearning.offer(study, readings)

    def is_barred(setting: Setting) -> bool:
        is_broken = any(reading.is_at(setting) for reading in broken)
        return is_broken or tracker.gate.expects_breach(space.encode(setting))

    if is_barred(default := known.candidates.default):
        allowed = tracker.gate.nearest_allowed(space.encode(default))
        known.candidates.default = space.decode(allowed) if allowed else default
    if known.outage.good and is_barred(known.outage.good):
        known.outage.good = study.recommended_setting()
    if state.held and is_barred(state.held):
        relearning.hold_recommendation(study)


def _inputs(spec: StudySpec) -> list[Any]:
    def without_units(parts: dict[str, Any]) -> dict[str, Any]:
        return {name: {**dict(part), "unit": ""} for name, part in parts.items()}

    return [without_units(spec.parameters), without_units(spec.context), spec.linear]


def _limits(spec: StudySpec) -> list[Any]:
    return [spec.constraints, spec.value_limit]


def _in_order_of(old: StudySpec, new: StudySpec) -> StudySpec:
    """The models know parameters, contexts and constraints by their position."""
    parts = {}
    for field in ("parameters", "context", "constraints"):
        before, after = getattr(old, field), getattr(new, field)
        parts[field] = {name: after[name] for name in {**before, **after} if name in after}
    return new.model_copy(update=parts)
