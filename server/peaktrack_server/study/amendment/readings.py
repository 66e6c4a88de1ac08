"""Rows of the history as a study can learn from them again, and which of them it needs."""

from collections.abc import Iterable
from typing import NamedTuple

from peaktrack.records import Purpose, Result, TrialRecord, TrialState, Verdict
from peaktrack.spec import StudySpec
from peaktrack_server.optimizers.base import Feature
from peaktrack_server.optimizers.models.process.window import SIZE
from peaktrack_server.study.recommendation.candidates import Candidate
from peaktrack_server.study.space.space import Setting
from peaktrack_server.study.study import Study
from peaktrack_server.study.trials import Order

INFORMATIVE = (TrialState.COMPLETED, TrialState.LATE, TrialState.FAILED)
# Trials for which a model may remember a reading. The cliffs' memory is the longest.
RECENT = 300
# Older readings that are kept for their value.
_BEST = 20


class Reading(NamedTuple):
    row: TrialRecord
    order: Order
    # The set-point that the plant was really at.
    actual: Setting
    result: Result

    def is_at(self, setting: Setting | None) -> bool:
        return setting in (self.order.setting, self.actual)


def reading_of(study: Study, row: TrialRecord) -> Reading | None:
    """None if it was measured with other parameters, and says nothing about the present ones."""
    space, spec = study.space, study.state.spec
    for name in row.params.keys() ^ spec.parameters.keys():
        # A parameter that has been added stood at its start.
        if name in row.params or spec.parameters[name].start is None:
            return None
    setting = space.adopt(row.params)
    asked = space.params(setting)
    if not (space.contains(setting) and row.params.items() <= asked.items()):
        return None
    read = study.tracker.known.read_backs.less_offset(row.actual or {}, asked, space)
    result = Result(
        row.value,
        Verdict.FAILED if row.value is None else Verdict.MEASURED,
        row.stderr,
        outcomes=row.outcomes,
        measured_at=row.measured_at,
        context={name: x for name, x in row.context.items() if name in spec.context} or None,
    )
    actual = space.adopt(asked | read)
    if row.purpose is Purpose.OBSERVED:
        setting = actual = space.snap(setting)
    return Reading(row, study.tracker.order_for(setting, Purpose.OBSERVED), actual, result)


def readings_of(study: Study, rows: Iterable[TrialRecord]) -> list[Reading]:
    return [reading for row in rows if (reading := reading_of(study, row))]


def comparable(study: Study, readings: list[Reading]) -> list[Reading]:
    """Those that were made in the present context, where the optimizer tells contexts apart."""
    optimizer, context = study.tracker.guard.optimizer, study.tracker.known.context
    if not (optimizer and Feature.CONTEXT in optimizer.honoured_features):
        return readings
    return [reading for reading in readings if (reading.result.context or {}) == context]


def candidates_of(study: Study) -> list[Candidate]:
    known = study.tracker.known.candidates
    return [one for one in (known.best, known.challenger, *known.fallbacks) if one]


def keeps_limits(spec: StudySpec, row: TrialRecord) -> bool:
    """As far as it shows."""
    told = [(bound, row.outcomes.get(name)) for name, bound in spec.constraints.items()]
    if spec.value_limit:
        told.append((spec.value_limit, row.value))
    return all(x is None or bound.excess(x) <= 0 for bound, x in told)


def was_learned(study: Study, row: TrialRecord) -> bool:
    """A hint is an old value, which says nothing about the plant as it is."""
    is_hint = row.purpose is Purpose.OBSERVED and study.state.is_hint(row.id)
    return row.state in INFORMATIVE and not is_hint


def select(
    study: Study, spec: StudySpec, history: list[TrialRecord], voided: TrialRecord | None = None
) -> list[TrialRecord]:
    """The few rows that are worth learning again under that spec. Both lists are oldest first."""
    rows = [
        row for row in history if was_learned(study, row) and not (voided and row.id == voided.id)
    ]
    # Each limit has a model of its own to fit.
    chosen = rows[-max(SIZE, RECENT // max(1, len(spec.constraints))) :]
    usable = [row for row in rows if row.value is not None and keeps_limits(spec, row)]
    sign = study.tracker.sign
    for epoch in (study.epoch - 1, study.epoch):
        of_epoch = [row for row in usable if row.epoch == epoch]
        chosen += sorted(of_epoch, key=lambda row: sign * (row.value or 0.0))[-_BEST:]
    # The last word on each setting that the study may come back to.
    known = study.tracker.known
    settings = [candidate.asked for candidate in candidates_of(study)]
    settings += [reference.setting for reference in known.detector.references]
    wanted = [study.space.params(setting) for setting in settings]
    newest = {frozenset(row.params.items()): row for row in rows}
    for params in wanted + [row.params for row in chosen]:
        if last := newest.get(frozenset(params.items())):
            chosen.append(last)
    if voided:
        chosen += neighbours(voided, rows)
    return sorted({row.id: row for row in chosen}.values(), key=lambda row: row.id)


def neighbours(row: TrialRecord, rows: list[TrialRecord]) -> list[TrialRecord]:
    """The values at the same setting just before and just after it."""
    repeats = [other for other in rows if other.params == row.params and other.value is not None]
    before = [other for other in repeats if other.id < row.id]
    return before[-1:] + repeats[len(before) :][:1]
