"""The store in SQL that every supported database understands."""

import time
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from peaktrack.errors import Conflict, DataLoss
from peaktrack.records import Event, TrialRecord
from peaktrack_server.store import schema
from peaktrack_server.store.base import SNAPSHOTS_KEPT, Commit, Store, StoredStudy
from peaktrack_server.store.schema import Row

KEEP_NEWEST = """ON CONFLICT (study, id) DO UPDATE SET epoch = excluded.epoch,
    measured_at = excluded.measured_at, value = excluded.value, state = excluded.state,
    change_detected = excluded.change_detected, details = excluded.details"""
_PUT_TRIAL = f"INSERT INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) {KEEP_NEWEST}"
_ADD_EVENT = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)"
_IDS_PER_QUERY = 500
_ROWS_PER_DELETION = 2000


class Session(Protocol):
    """A connection whose statements mark their values with `?`."""

    def execute(self, sql: str, values: Row = ..., /) -> Any: ...

    def executemany(self, sql: str, rows: Iterable[Row], /) -> Any: ...


class SqlStore(Store):
    @abstractmethod
    def transaction(self) -> AbstractContextManager[Session]:
        """Commits durably at the end, or rolls back."""

    @abstractmethod
    def query(self, sql: str, values: Row = ()) -> list[Row]:
        """Reads what is committed, without holding up a writer for long."""

    @abstractmethod
    def fill(self, tables: Iterable[tuple[str, Iterable[Row]]]) -> None:
        """Put the rows of another store's tables into this empty one, all or none."""

    def create(self, name: str, spec: str, snapshot: bytes, events: Sequence[Event]) -> int | None:
        with self.transaction() as session:
            session.execute(
                "INSERT INTO studies (name, head) VALUES (?, -1) ON CONFLICT DO NOTHING", (name,)
            )
            new = "SELECT study FROM studies WHERE name = ? AND head = -1"
            row = session.execute(new, (name,)).fetchone()
            if row is None:
                return None
            key: int = row[0]
            first = Commit(key, 0, b"", events=events, snapshot=snapshot, spec=spec)
            write_commit(session, first)
        return key

    def find(self, name: str) -> StoredStudy | None:
        rows = self.query(
            "SELECT study, spec, sequence, state FROM studies LEFT JOIN specs USING (study)"
            " LEFT JOIN snapshots USING (study) WHERE name = ? ORDER BY sequence DESC",
            (name,),
        )
        snapshots = [(sequence, state) for _, _, sequence, state in rows if state is not None]
        return StoredStudy(rows[0][0], rows[0][1] or "", snapshots) if rows else None

    def delete(self, name: str) -> bool:
        with self.transaction() as session:
            existed = bool(session.execute("DELETE FROM studies WHERE name = ?", (name,)).rowcount)
        # The spec goes last, so it also marks what a deletion that was broken off has left.
        for (key,) in self.query("SELECT study FROM specs EXCEPT SELECT study FROM studies"):
            self._clear_history(key, "trials")
            self._clear_history(key, "events")
            with self.transaction() as session:
                for table in ("journal", "snapshots", "specs"):
                    session.execute(f"DELETE FROM {table} WHERE study = ?", (key,))
        return existed

    def names(self, after: str, limit: int) -> list[str]:
        sql = "SELECT name FROM studies WHERE name > ? ORDER BY name LIMIT ?"
        return [name for (name,) in self.query(sql, (after, limit))]

    def head(self, key: int) -> int | None:
        rows = self.query("SELECT head FROM studies WHERE study = ?", (key,))
        return rows[0][0] if rows else None

    def journal(self, key: int, after: int) -> list[tuple[int, bytes]]:
        return self.query(
            "SELECT sequence, entry FROM journal WHERE study = ? AND sequence > ?"
            " ORDER BY sequence",
            (key, after),
        )

    def trials(self, key: int, after: int, limit: int) -> list[TrialRecord]:
        sql = "SELECT * FROM trials WHERE study = ? AND id > ? ORDER BY id LIMIT ?"
        return _trials_from(self.query(sql, (key, after, limit)))

    def trials_by_id(self, key: int, ids: Sequence[int]) -> list[TrialRecord]:
        ordered, rows = sorted(ids), []
        for first in range(0, len(ordered), _IDS_PER_QUERY):
            some = ordered[first : first + _IDS_PER_QUERY]
            marks = ", ".join("?" * len(some))
            sql = f"SELECT * FROM trials WHERE study = ? AND id IN ({marks}) ORDER BY id"
            rows += self.query(sql, (key, *some))
        return _trials_from(rows)

    def events(self, key: int, after: int, limit: int) -> list[Event]:
        sql = "SELECT * FROM events WHERE study = ? AND id > ? ORDER BY id LIMIT ?"
        return [schema.event_from(row) for row in self.query(sql, (key, after, limit))]

    def last_ids(self, key: int) -> tuple[int, int, int]:
        [(trial_id,)] = self.query("SELECT MAX(id) FROM trials WHERE study = ?", (key,))
        [(event_id, epoch)] = self.query(
            "SELECT MAX(id), MAX(epoch) FROM events WHERE study = ?", (key,)
        )
        return trial_id or 0, event_id or 0, epoch or 0

    def _clear_history(self, key: int, table: str) -> None:
        """A little at a time, so that the commits of other studies get in between."""
        lowest = f"SELECT MIN(id) FROM {table} WHERE study = ?"
        while (first := self.query(lowest, (key,))[0][0]) is not None:
            with self.transaction() as session:
                some = (key, first + _ROWS_PER_DELETION)
                session.execute(f"DELETE FROM {table} WHERE study = ? AND id < ?", some)
            time.sleep(0.002)

    def _require_empty(self, session: Session) -> None:
        if session.execute("SELECT study FROM specs LIMIT 1").fetchone():
            raise Conflict("the target holds studies already: copy into an empty store")


def write_commit(session: Session, commit: Commit) -> bool:
    """Returns False, having written nothing, if the commit is out of sequence."""
    key, sequence = commit.key, commit.sequence
    # The journal's own key would not do: a replica far behind could take a pruned number.
    claim = "UPDATE studies SET head = ? WHERE study = ? AND head = ?"
    if not session.execute(claim, (sequence, key, sequence - 1)).rowcount:
        return False
    session.execute("INSERT INTO journal VALUES (?, ?, ?)", (key, sequence, commit.entry))
    if commit.trials:
        session.executemany(_PUT_TRIAL, [schema.trial_row(key, trial) for trial in commit.trials])
    if commit.events:
        session.executemany(_ADD_EVENT, [schema.event_row(key, event) for event in commit.events])
    if commit.snapshot is not None:
        session.execute("INSERT INTO snapshots VALUES (?, ?, ?)", (key, sequence, commit.snapshot))
        kept = "SELECT sequence FROM snapshots WHERE study = ? ORDER BY sequence DESC LIMIT ?"
        oldest = session.execute(kept, (key, SNAPSHOTS_KEPT)).fetchall()[-1][0]
        session.execute("DELETE FROM snapshots WHERE study = ? AND sequence < ?", (key, oldest))
        session.execute("DELETE FROM journal WHERE study = ? AND sequence <= ?", (key, oldest))
    if commit.spec is not None:
        session.execute("DELETE FROM specs WHERE study = ?", (key,))
        session.execute("INSERT INTO specs VALUES (?, ?)", (key, commit.spec))
    if commit.forget:
        trial_id, event_id = commit.forget
        session.execute(
            "DELETE FROM trials WHERE study = ? AND id <= ? AND state <> 'open'", (key, trial_id)
        )
        session.execute(
            "DELETE FROM events WHERE study = ? AND id <= ? AND kind <> 'created'", (key, event_id)
        )
    return True


def _trials_from(rows: list[Row]) -> list[TrialRecord]:
    try:
        return [schema.trial_from(row) for row in rows]
    except (ValueError, TypeError) as error:
        raise DataLoss(f"a row of the history is damaged: {error}") from error
