"""Brings what a study knows in line with readings from its history."""

from dataclasses import replace

from peaktrack.spec import StudySpec
from peaktrack_server.optimizers.base import Optimum
from peaktrack_server.study.amendment.readings import (
    Reading,
    candidates_of,
    comparable,
    keeps_limits,
)
from peaktrack_server.study.guard import OptimizerGuard
from peaktrack_server.study.realignment import realign
from peaktrack_server.study.recommendation.candidates import Candidate, Candidates
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.state import Mode
from peaktrack_server.study.study import Study
from peaktrack_server.study.tracker import Tracker
from peaktrack_server.study.tuning import CLEARLY_BETTER, QUORUM


def use_spec(study: Study, spec: StudySpec) -> None:
    """For a spec with the same space. Everything that has been learned stays."""
    study.tracker = Tracker(spec, study.space, study.tracker.known, study.tracker.guard)


def relearn_limits(study: Study, readings: list[Reading]) -> None:
    """Predict the limits from these readings alone."""
    tracker, known = study.tracker, study.tracker.known
    tracker.forget_limits()
    known.detector.previous = None
    tracker.guard.keep_within(
        tracker.gate.half_spaces(study.space.encode(known.candidates.default))
    )
    # An old breach must not undo what the study has seen at that setting since.
    candidates, known.candidates = known.candidates, Candidates(study.space.start)
    for reading in readings:
        tracker.learn_outcomes(reading.order, reading.actual, reading.result)
    known.candidates = candidates


def offer(study: Study, readings: list[Reading]) -> None:
    """Let the best of these readings stand as candidates, if they are of the present epoch."""
    known = study.tracker.known
    deviation = known.noise.deviation()
    held = {candidate.asked for candidate in candidates_of(study)}
    found = ranked(study, comparable(study, readings), study.epoch)
    found = [candidate for candidate in found if candidate.asked not in held]
    for candidate in found[-1 if deviation else -1 - QUORUM :]:
        known.candidates.add(candidate, deviation)


def ranked(study: Study, readings: list[Reading], epoch: int) -> list[Candidate]:
    """The settings of an epoch that give values and keep the limits, best last."""
    tracker, deviation = study.tracker, study.tracker.known.noise.deviation()
    found: dict[Setting, Candidate] = {}
    for row, order, actual, _ in readings:
        if row.epoch != epoch:
            continue
        if row.value is None or not keeps_limits(study.state.spec, row):
            found.pop(order.setting, None)
            continue
        point, value = study.space.encode(actual), tracker.sign * row.value
        at = row.measured_at or row.asked_at
        candidate = Candidate(order.setting, actual, point, value, row.stderr, at)
        if order.setting in found:
            found[order.setting].repeat(candidate, deviation)
        else:
            found[order.setting] = candidate

    def least_value(candidate: Candidate) -> float:
        count = candidate.repeats.count if candidate.repeats else 1
        return candidate.value - CLEARLY_BETTER * deviation / float(count**0.5)

    return sorted(found.values(), key=least_value)


def replace_optimizer(study: Study, start: Setting, explore: float, optima: list[Optimum]) -> None:
    """Go on in the same epoch with a fresh one, which is given these optima and no others."""
    former, spec = study.tracker, study.state.spec
    known, fault = former.known, former.guard.fault
    former.guard = OptimizerGuard()
    # With the same seed it would repeat the trials of its predecessor.
    seed = (spec.seed or 0) + (study.state.last_trial_id << 128)
    study.state.spec = spec.model_copy(update={"seed": seed})
    realign(study, study.epoch, start, explore)
    study.state.spec = spec
    fresh = study.tracker.known
    if explore == known.explore:
        fresh.detector = known.detector
    fresh.limits, fresh.candidates, fresh.hints = known.limits, known.candidates, known.hints
    fresh.last_measured_at, fresh.archive_repeats = known.last_measured_at, known.archive_repeats
    fresh.unsteady_until = known.unsteady_until if explore == known.explore else 0
    fresh.queue = [order for order in known.queue if order.ticket is None]
    fresh.outage = replace(known.outage, suspects=[])
    use_spec(study, spec)
    for optimum in optima:
        # Some optimizers count whole turns of an angle, and others stay in the cube.
        point = study.space.encode(study.space.decode(optimum.point))
        study.tracker.guard.suggest(optimum._replace(point=point))
    study.state.reported_fault &= not fault


def hold_recommendation(study: Study) -> None:
    """Move a paused study, because what it holds is no longer to be recommended."""
    if study.state.mode is Mode.PAUSED:
        study.state.held = study.recommended_setting()
        study.tracker.prober.stay_at(study.state.held)
