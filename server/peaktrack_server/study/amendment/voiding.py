"""Takes one result out of all that a study knows."""

from dataclasses import replace
from statistics import median_low

from peaktrack.records import TrialRecord
from peaktrack_server.optimizers.base import Optimum
from peaktrack_server.optimizers.models.noise import Noise, Repeatability
from peaktrack_server.optimizers.models.process.limits import Limits
from peaktrack_server.optimizers.models.process.window import SIZE
from peaktrack_server.study.amendment import relearning
from peaktrack_server.study.amendment.readings import (
    RECENT,
    Reading,
    candidates_of,
    neighbours,
    reading_of,
    readings_of,
    was_learned,
)
from peaktrack_server.study.detection.reference import Reference
from peaktrack_server.study.health import watching
from peaktrack_server.study.recommendation.candidates import Candidates
from peaktrack_server.study.study import Study
from peaktrack_server.study.tuning import SAME_PLACE


def void(study: Study, row: TrialRecord, reason: str, now: float, rows: list[TrialRecord]) -> None:
    """`row` is the trial as it was told. `rows` are those to learn from in its place."""
    state, known = study.state, study.tracker.known
    recommended = study.recommended_setting()
    value = None if row.value is None else study.tracker.sign * row.value
    point = study.space.encode(study.space.snap(study.space.adopt(row.params)))
    known.hints = [hint for hint in known.hints if (hint.point, hint.value) != (point, value)]
    study.comparer(now).withdraw(row.id)
    if was_learned(study, row):
        if value is not None:
            _mend_noise(known.noise, study, row, neighbours(row, rows))
        # A reading with other parameters may still have been handed on as an optimum.
        bad = reading_of(study, row) or _adopted(study, row)
        _withdraw(study, bad, readings_of(study, rows))
        # A reading that came after the pause had no say in what is held.
        has_counted = bad.is_at(state.held) or study.recommended_setting() != recommended
        if has_counted and row.id <= state.held_after:
            relearning.hold_recommendation(study)
    study.report("voided", reason, now, row.id)
    watching.withdraw(study, row, rows, now)


def _adopted(study: Study, row: TrialRecord) -> Reading:
    space = study.space
    params = space.params(space.snap(space.adopt(row.params)))
    reading = reading_of(study, replace(row, params=params, actual=None))
    assert reading is not None
    return reading


def _withdraw(study: Study, bad: Reading, readings: list[Reading]) -> None:
    tracker, row = study.tracker, bad.row
    known, guard = tracker.known, tracker.guard
    seen = tracker.observation(bad.order, bad.actual, bad.result)
    is_recent = study.state.last_trial_id - row.id < RECENT
    has_model = guard.estimate() is not None
    was_candidate = row.epoch == study.epoch and any(
        bad.is_at(candidate.asked) for candidate in candidates_of(study)
    )
    optima = tracker.optima()
    sound = [optimum for optimum in optima if not _rests_on(study, optimum, bad, readings)]
    # A model spans epochs. Any other optimizer measures again, and has a value or has it not.
    is_in_model = is_recent and (has_model or row.epoch == study.epoch)
    is_held = row.value is not None and guard.holds(seen.value)
    needs_successor = False
    if guard.optimizer and (is_in_model or is_held or sound != optima):
        needs_successor = not guard.withdraw(seen) or (
            row.value is not None and any(one.value == seen.value for one in tracker.optima())
        )
        for reference in known.detector.references:
            reference.outlook = reference.foreseen = None
    if known.limits and (is_recent or was_candidate or _is_in_limits(study, bad)):
        relearning.relearn_limits(study, readings)
    _mend_outage(study, bad)
    follows = needs_successor and has_model and known.explore < 1
    if follows:  # On a plant that drifts, an old best reading is no place to go back to.
        readings = readings[-SIZE:]
        known.candidates = Candidates(known.candidates.default)
    _mend_candidates(study, bad, readings, was_candidate or is_recent or needs_successor)
    if row.epoch == study.epoch:
        _mend_detector(study, bad)
    if needs_successor:
        _go_on_without(study, sound, readings)


def _rests_on(study: Study, optimum: Optimum, bad: Reading, readings: list[Reading]) -> bool:
    """It is that reading, or a mean at that place that no other reading bears out."""
    space, sign, value = study.space, study.tracker.sign, bad.row.value
    is_near = space.distance(optimum.point, space.encode(bad.actual)) <= SAME_PLACE
    if value is None or not is_near:
        return False
    if any(sign * optimum.value == reading.row.value for reading in readings):
        return False
    is_mean = study.tracker.known.noise.deviation() > 0 and optimum.epoch == bad.row.epoch
    return optimum.value == sign * value or (
        is_mean and study.state.last_trial_id - bad.row.id < RECENT
    )


def _is_in_limits(study: Study, bad: Reading) -> bool:
    """Their window keeps an old reading for as long as no other is near it."""
    limits, point = study.tracker.known.limits, study.space.encode(bad.actual)
    if not isinstance(limits, Limits):  # One for each combination of choices.
        return True
    points = limits.window.points.tolist()
    return any(study.space.distance(tuple(known[: len(point)]), point) < 1e-9 for known in points)


def _mend_noise(noise: Noise, study: Study, row: TrialRecord, repeats: list[TrialRecord]) -> None:
    assert row.value is not None
    value = study.tracker.sign * row.value
    for values in (noise.recent, noise.first):
        if value in values:
            values.remove(value)
    before = (list(noise.stderrs), list(noise.differences))
    if row.stderr and row.stderr in noise.stderrs:
        noise.stderrs.remove(row.stderr)
        noise.stated = median_low(noise.stderrs or [0.0])
    for other in repeats:
        if (size := abs(row.value - (other.value or 0.0))) and size in noise.differences:
            noise.differences.remove(size)
    if before == (noise.stderrs, noise.differences):
        return
    if any(noise.differences):
        exact_run = noise.exact_run
        noise.add_difference(noise.differences.pop())
        noise.exact_run = exact_run
        return
    noise.learned = 0.0
    if not noise.stated:  # Nothing else has shown the values to be noisy.
        has_repeated = noise.differences or len(repeats) > len({other.value for other in repeats})
        noise.repeatability = Repeatability.EXACT if has_repeated else Repeatability.UNKNOWN
        noise.differences, study.state.reported_noise = [], False


def _mend_outage(study: Study, bad: Reading) -> None:
    known = study.tracker.known
    for suspect in [one for one in known.outage.suspects if one.trial_id == bad.row.id]:
        known.outage.suspects.remove(suspect)
        if suspect.is_held:
            study.tracker.release(suspect.order, expired=False)
    if bad.row.value is None and known.candidates.failing == bad.order.point:
        known.candidates.failures = max(0, known.candidates.failures - 1)


def _mend_candidates(study: Study, bad: Reading, readings: list[Reading], matters: bool) -> None:
    candidates, epoch = study.tracker.known.candidates, bad.row.epoch
    if epoch == study.epoch and matters:
        candidates.reject(bad.order.setting, bad.actual)
    if matters:
        relearning.offer(study, readings)
    if bad.is_at(candidates.default):
        if remaining := relearning.ranked(study, readings, epoch):
            candidates.default = remaining[-1].asked
        elif epoch < study.epoch:
            candidates.default = study.space.start


def _mend_detector(study: Study, bad: Reading) -> None:
    known, setting = study.tracker.known, bad.order.setting
    detector, best = known.detector, known.candidates.best
    if detector.previous and detector.previous.set_point == bad.order.point:
        detector.previous = detector.repeated = None
    if detector.successor and detector.successor.setting == setting:
        detector.successor = None
    for index, reference in enumerate(detector.references):
        if reference.setting == setting:
            detector.references[index] = Reference(setting, bad.order.point)
            if best and not index:  # It may have been chosen for that value.
                study.tracker.prober.stay_at(best.asked)
            break


def _go_on_without(study: Study, optima: list[Optimum], readings: list[Reading]) -> None:
    known = study.tracker.known
    best, explore = known.candidates.best, known.explore
    elsewhere = relearning.ranked(study, readings, study.epoch)  # In other contexts, maybe.
    origin = best or (elsewhere[-1] if elsewhere else None)
    start = study.space.snap(origin.actual) if origin else known.candidates.default
    if best and all(optimum.point != best.point for optimum in optima):
        optima = [*optima, Optimum(best.point, best.value, study.epoch)]
    relearning.replace_optimizer(study, start, explore, optima)
    tracker = study.tracker
    tracker.known.detector.model_jumps = 0
    for row, order, actual, result in readings[-SIZE:]:
        if row.epoch == study.epoch:
            seen = tracker.observation(order, actual, result)
            tracker.guard.take(None, seen, known.noise.deviation())
