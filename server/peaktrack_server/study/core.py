"""What every part of a study works on: its bookkeeping, its tracker and its events."""

from peaktrack.records import Event
from peaktrack_server.study.space.space import Setting, Space
from peaktrack_server.study.state import StudyState
from peaktrack_server.study.tracker import Tracker


class StudyCore:
    """New events gather in `events` until the owner takes them."""

    def __init__(self, state: StudyState, tracker: Tracker) -> None:
        self.state: StudyState = state
        self.tracker: Tracker = tracker
        self.events: list[Event] = []

    @property
    def space(self) -> Space:
        return self.tracker.space

    @property
    def epoch(self) -> int:
        return self.tracker.known.epoch

    @property
    def fault(self) -> str | None:
        return self.tracker.guard.fault

    def recommended_setting(self) -> Setting:
        return self.tracker.recommender.choose().setting

    def report(self, kind: str, reason: str, now: float, trial_id: int | None = None) -> None:
        state = self.state
        state.last_event_id += 1
        state.vitals.is_calm = False
        cause = state.last_trial_id if trial_id is None else trial_id
        self.events.append(Event(state.last_event_id, str(kind), now, self.epoch, cause, reason))
