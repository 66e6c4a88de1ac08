"""Finds in the history where the workers are, for a study that is given its first max_step."""

from peaktrack import _limits
from peaktrack.records import Params, Purpose, TrialState
from peaktrack_server.store.base import Store
from peaktrack_server.study.restart import Places
from peaktrack_server.study.study import Study

_APPLIED = (TrialState.COMPLETED, TrialState.LATE, TrialState.FAILED, TrialState.DISCARDED)


def last_places(study: Study, store: Store, key: int) -> Places:
    """It reads no more trials than the study can follow workers."""
    count = _limits.MOVING_WORKERS
    places: dict[str, Params] = {}
    for trial in store.trials(key, max(0, study.state.last_trial_id - count), count):
        if trial.purpose is Purpose.OBSERVED or trial.state is TrialState.CANCELLED:
            continue
        if trial.state in _APPLIED or trial.worker not in places:
            places.pop(trial.worker, None)
            places[trial.worker] = {**trial.params, **(trial.actual or {})}
    return places
