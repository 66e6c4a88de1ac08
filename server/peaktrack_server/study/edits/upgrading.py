"""Gives a study that an earlier release wrote its log."""

from peaktrack.records import TrialRecord
from peaktrack_server.study.edits import history
from peaktrack_server.study.study import Study


def take_up_history(study: Study, rows: list[TrialRecord]) -> None:
    """It is fitted once, and its recommendation stays where it was."""
    known, search = study.tracker.known, study.tracker.search
    known.awaits_history = False
    study.tracker.keep_model(for_comparison=study.state.comparison is not None)
    trials = history.past_trials(study, history.select(study, study.state.spec, rows))
    history.rebuild_log(study, trials, None)
    if search:
        known.detector.references, known.detector.successor, known.unsteady_until = [], None, 0
        known.candidates = history.rerank(study, trials, study.epoch)
        search.has_value = known.candidates.best is not None
        search.go_on_at(search.centre)
