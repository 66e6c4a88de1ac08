"""One study in memory, kept in step with its journal."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from peaktrack.errors import DataLoss, Error, NotFound, Unavailable
from peaktrack_server.service import journal
from peaktrack_server.service.journal import Entry
from peaktrack_server.store.base import Commit, Overtaken, Store
from peaktrack_server.study.study import Study

T = TypeVar("T")
logger = logging.getLogger("peaktrack")

# Loading replays at most about this many trials' worth of journal.
_WORK_PER_SNAPSHOT = 1000
_RACES_BEFORE_GIVING_UP = 20
_WORRYING = frozenset({"fault", "diverged", "recovered", "expired"})


class DurableStudy:
    """Memory is only a cache: whenever it may differ from the store, it is dropped and reloaded."""

    def __init__(self, name: str, store: Store, started_at: float) -> None:
        self.name, self._store = name, store
        self._started_at = started_at
        self.lock = threading.Lock()
        self.key = 0
        self.study: Study | None = None
        self._head = 0
        self._work_since_snapshot = 0
        self._notes: list[tuple[str, str]] = []

    def run(self, action: Callable[[Entry], T]) -> T:
        """Apply an action, and commit whatever it did before returning. The lock must be held."""
        for _ in range(_RACES_BEFORE_GIVING_UP):
            if self.study and self._is_behind():
                self._catch_up()
            study = self.study or self._load()
            try:
                self._apply(study, self._do_chores)
                return self._apply(study, action)
            except Overtaken:
                continue
        raise Unavailable(f"other replicas keep writing to the study {self.name!r}")

    def create(self, study: Study) -> bool:
        """Store a new study under this name. Returns False if there is one already."""
        spec = study.state.spec.model_dump_json()
        key = self._store.create(self.name, spec, journal.snapshot_of(study), study.events)
        if key is not None:
            study.events = []
            self.key, self.study, self._head, self._work_since_snapshot = key, study, 0, 0
            self._notes = []
        return key is not None

    def replace(self, key: int, study: Study, reason: str) -> None:
        """Go on from a rebuilt study, because the stored state cannot be loaded."""
        self.key, self.study, self._head = key, study, self._store.head(key) or 0
        self._notes = [("reset", reason)]

    def save(self) -> None:
        """Write a snapshot, so that the next load replays nothing."""
        if self.study and self._work_since_snapshot:
            entry = Entry(self.study, time.time())
            entry.wants_snapshot = True
            try:
                self._commit(entry)
            except (Overtaken, Error) as error:
                logger.warning("no snapshot of %r was written: %r", self.name, error)
                self.study = None

    def _apply(self, study: Study, action: Callable[[Entry], T]) -> T:
        entry = Entry(study, time.time())
        try:
            outcome = action(entry)
            if entry.commands:
                self._commit(entry)
        except BaseException as error:
            if entry.commands or not isinstance(error, Error):
                self.study = None
            raise
        return outcome

    def _is_behind(self) -> bool:
        return self._store.shared and self._store.head(self.key) != self._head

    def _do_chores(self, entry: Entry) -> None:
        for kind, reason in self._notes:
            entry.note(kind, reason)
        self._notes = []
        # A trial's timer starts again with the server.
        before = entry.now - entry.study.state.spec.trial_timeout
        if before > self._started_at and entry.study.is_overdue(before):
            entry.expire(before)

    def _commit(self, entry: Entry) -> None:
        study, state = entry.study, entry.study.state
        work = self._work_since_snapshot + max(1, len(entry.records) // 2)
        commit = Commit(self.key, self._head + 1, entry.encode(), list(entry.records.values()))
        commit.events, study.events = study.events, []
        if entry.wants_snapshot or work >= _WORK_PER_SNAPSHOT:
            commit.snapshot, work = journal.snapshot_of(study), 0
            commit.spec = state.spec.model_dump_json() if entry.wants_snapshot else None
            if limit := state.spec.history_limit:
                commit.forget = (state.last_trial_id - limit, state.last_event_id - limit)
        self._store.append(commit)
        self._head, self._work_since_snapshot = commit.sequence, work
        for event in commit.events:
            level = logging.WARNING if event.kind in _WORRYING else logging.INFO
            about = {"study": self.name, "event": event.kind, "epoch": event.epoch}
            logger.log(level, "%r %s: %r", self.name, event.kind, event.reason, extra=about)

    def _load(self) -> Study:
        stored = self._store.find(self.name)
        if stored is None:
            raise NotFound(f"there is no study {self.name!r}")
        self.key, problem = stored.key, "it has no snapshot"
        for skipped, (sequence, snapshot) in enumerate(stored.snapshots):
            self._notes = []
            entries = self._store.journal(self.key, sequence)
            if entries and entries[0][0] != sequence + 1 and self._store.shared and not skipped:
                raise Unavailable(f"the study {self.name!r} moved on while it was being loaded")
            try:
                study = journal.study_from(snapshot)
                self._head, self._work_since_snapshot = sequence, 0
                self._replay(study, entries)
            except journal.UNREADABLE as error:
                problem = f"{type(error).__name__}: {error}"[:300]
                continue
            if skipped:
                reason = (
                    f"a snapshot was damaged ({problem}); an earlier one and the journal served"
                )
                self._notes.append(("recovered", reason))
            self.study = study
            return study
        raise DataLoss(
            f"the state of the study {self.name!r} cannot be loaded ({problem}). Restore a "
            "backup, or reset the study: its history will be kept."
        )

    def _catch_up(self) -> None:
        study, self.study = self.study, None
        if study is None:
            return
        entries = self._store.journal(self.key, self._head)
        try:
            if entries and not any(journal.is_note(entry) for _, entry in entries):
                self._replay(study, entries)
                self.study = study
        except journal.UNREADABLE:
            logger.debug("%r is too far behind its journal and will be loaded afresh", self.name)

    def _replay(self, study: Study, entries: list[tuple[int, bytes]]) -> None:
        diverged_at = None
        for sequence, entry in entries:
            if sequence != self._head + 1:
                raise ValueError(f"journal entry {self._head + 1} is missing")
            if not journal.replay(study, entry):
                diverged_at = diverged_at or study.state.last_trial_id
            self._head, self._work_since_snapshot = sequence, self._work_since_snapshot + 1
        # An optimizer that is out of action explains the difference by itself.
        if diverged_at and not study.tracker.guard.fault:
            reason = (
                f"replay disagreed with the journal at trial {diverged_at}; the journal was "
                "followed, and its results went in as observations"
            )
            self._notes.append(("diverged", reason))
