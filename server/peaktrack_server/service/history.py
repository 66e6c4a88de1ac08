"""Reads from the history what a study has not kept in memory."""

from peaktrack import _limits
from peaktrack.records import Params, Purpose, TrialRecord, TrialState
from peaktrack_server.store.base import Store
from peaktrack_server.study.edits.history import APPLIED, RECENT
from peaktrack_server.study.edits.restart import Places
from peaktrack_server.study.study import Study

# The study waits while these are read.
_MOST_TRIALS, _MOST_NUMBERS = 10_000, 500_000


def newest_trials(study: Study, store: Store, key: int) -> list[TrialRecord]:
    count = max(RECENT, min(_MOST_TRIALS, _MOST_NUMBERS // len(study.space.names)))
    return store.trials(key, max(0, study.state.last_trial_id - count), count)


def last_places(study: Study, store: Store, key: int) -> Places:
    """Where the workers are, for a study that is given its first max_step.

    It reads no more trials than the study can follow workers.
    """
    count = _limits.MOVING_WORKERS
    places: dict[str, Params] = {}
    for trial in store.trials(key, max(0, study.state.last_trial_id - count), count):
        if trial.purpose is Purpose.OBSERVED or trial.state is TrialState.CANCELLED:
            continue
        if trial.state in APPLIED or trial.worker not in places:
            places.pop(trial.worker, None)
            places[trial.worker] = place_of(trial)
    return places


def place_of(trial: TrialRecord) -> Params:
    """A voided trial's read-back is withdrawn with its value, but the plant was still moved."""
    is_void = trial.state is TrialState.VOIDED
    return trial.params if is_void else {**trial.params, **(trial.actual or {})}
