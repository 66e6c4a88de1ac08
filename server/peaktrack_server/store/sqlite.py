"""The store in one SQLite file, or in memory."""

import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from peaktrack.errors import Conflict, DataLoss, Error, InvalidArgument, NotFound, Unavailable
from peaktrack_server.store import schema
from peaktrack_server.store.base import FORMAT_VERSION, Commit, newer_format
from peaktrack_server.store.group_commit import GroupCommitter
from peaktrack_server.store.schema import Row
from peaktrack_server.store.sql import Session, SqlStore, write_commit

_APPLICATION_ID = int.from_bytes(b"ptrk", "big")
_DIALECT = {
    "key": "INTEGER PRIMARY KEY AUTOINCREMENT",
    "name": "TEXT",
    "bytes": "BLOB",
    "clustered": "WITHOUT ROWID",
}
# Larger files have only the tables checked that loading needs, so that starting stays quick.
_FULL_CHECK_BYTES = 16 * 2**20
# Any other error is about permissions, locks or the disk, and says nothing of the file.
_SIGNS_OF_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class _SqliteDatabase(SqlStore):
    def __init__(self, location: str) -> None:
        self._committer = GroupCommitter(self._write_group)
        self._writing = threading.Lock()
        self._writer = _connect(location)
        self._writer.execute("PRAGMA journal_mode = WAL")
        # FULL syncs the log at every commit; fullfsync makes macOS really do it.
        self._writer.execute("PRAGMA synchronous = FULL")
        self._writer.execute("PRAGMA fullfsync = ON")
        # The log grows while a backup reads. This shrinks it again afterwards.
        self._writer.execute(f"PRAGMA journal_size_limit = {16 * 2**20}")
        if not self._writer.execute("PRAGMA user_version").fetchone()[0]:
            with self.transaction() as session:
                for table, columns in schema.TABLES.items():
                    session.execute(f"CREATE TABLE {table} {columns.format(**_DIALECT)}")
                session.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                session.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        with self._writing:
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                try:
                    yield self._writer
                    self._writer.execute("COMMIT")
                finally:
                    self._writer.rollback()
            except sqlite3.Error as error:
                raise _translated(error) from error

    def append(self, commit: Commit) -> None:
        self._committer.submit(commit)

    def check(self, write: bool) -> None:
        self.query("SELECT study FROM studies LIMIT 1")
        if write:
            with self.transaction() as session:
                session.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def fill(self, tables: Iterable[tuple[str, Iterable[Row]]]) -> None:
        with self.transaction() as session:
            self._require_empty(session)
            for table, rows in tables:
                marks = ", ".join("?" for _ in session.execute(f"PRAGMA table_info({table})"))
                session.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)

    def close(self) -> None:
        with self._writing:
            self._writer.close()

    def _write_group(self, commits: Sequence[Commit]) -> list[bool]:
        with self.transaction() as session:
            return [write_commit(session, commit) for commit in commits]


class MemoryStore(_SqliteDatabase):
    """Lasts as long as its process."""

    def __init__(self) -> None:
        super().__init__(":memory:")

    def query(self, sql: str, values: Row = ()) -> list[Row]:
        with self._writing:
            return _fetch(self._writer, sql, values)


class SqliteStore(_SqliteDatabase):
    """One process at a time. Readers have a connection of their own and never block the writer."""

    def __init__(self, path: Path) -> None:
        path = path.resolve()
        if path.is_dir() or not path.parent.is_dir():
            raise InvalidArgument(f"store: {path} must name a file in a folder that exists")
        self._reading = threading.Lock()
        with ExitStack() as ownership:
            ownership.enter_context(owning(path))
            if path.exists() and path.stat().st_size:
                _check_file(path)
            try:
                super().__init__(path.as_uri())
                self._reader = _open_read_only(path)
            except sqlite3.Error as error:
                raise Unavailable(f"cannot open {path}: {error}") from error
            self._ownership = ownership.pop_all()

    def query(self, sql: str, values: Row = ()) -> list[Row]:
        with self._reading:
            return _fetch(self._reader, sql, values)

    def close(self) -> None:
        with self._reading:
            self._reader.close()
        super().close()
        self._ownership.close()


@contextmanager
def owning(path: Path) -> Iterator[None]:
    """Keeps every other peaktrack process from writing to the file."""
    lock = FileLock(f"{path.resolve()}.lock", timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise Conflict(
            f"{path} is in use by another peaktrack process: connect to that server, or stop it"
        ) from None
    except OSError as error:
        raise InvalidArgument(f"store: cannot write beside {path}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def read_all(path: Path) -> Iterator[Iterator[tuple[str, Iterable[Row]]]]:
    """Every table's rows as of the moment of the first read, while a server goes on writing."""

    def rows_of(table: str) -> Iterator[Row]:
        try:
            yield from connection.execute(schema.select_all(table))
        except sqlite3.Error as error:
            raise _translated(error) from error
        if is_frozen and _version_of(path) != version:
            raise Unavailable(f"{path} was written to while it was read: try again")

    if not path.is_file():
        raise NotFound(f"there is no store {path}")
    version, is_frozen = _version_of(path), is_archived(path)
    _check_file(path, is_frozen)
    with closing(_open_read_only(path, is_frozen)) as connection:
        connection.execute("BEGIN")
        yield ((table, rows_of(table)) for table in schema.TABLES)


def is_archived(path: Path) -> bool:
    """Whether the file is whole without a log, in a folder that this process cannot write to."""
    path = path.resolve()
    logs = (Path(f"{path}-wal"), Path(f"{path}-journal"))
    return not os.access(path.parent, os.W_OK) and not any(
        os.path.exists(log) and log.stat().st_size for log in logs
    )


def leave_wal_mode(path: Path) -> None:
    """A reader of a file in WAL mode must be able to write beside it."""
    try:
        with closing(_connect(path.resolve().as_uri())) as connection:
            connection.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        raise _translated(error) from error


def _version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def _open_read_only(path: Path, is_frozen: bool = False) -> sqlite3.Connection:
    """A frozen file is read without locks or a log, so the caller must see that it stays so."""
    return _connect(f"{path.resolve().as_uri()}?mode=ro&immutable={int(is_frozen)}")


def _check_file(path: Path, is_frozen: bool = False) -> None:
    """Refuse a file that is foreign, newer or damaged. It is only read."""
    try:
        with closing(_open_read_only(path, is_frozen)) as connection:
            problem = _find_problem(connection, path.stat().st_size <= _FULL_CHECK_BYTES)
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF not in _SIGNS_OF_DAMAGE:
            raise Unavailable(f"cannot open {path}: {error}") from error
        problem = f"is damaged or is no peaktrack store ({error})"
    if problem:
        raise DataLoss(f"{path} {problem}. It has been left untouched.")


def _find_problem(connection: sqlite3.Connection, check_history: bool) -> str | None:
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    if not (application or version or tables):
        return None  # Killed before its first commit.
    if application != _APPLICATION_ID:
        return "is an SQLite database, but no peaktrack store"
    if version > FORMAT_VERSION:
        return newer_format(version)
    if version < 1 or not tables.issuperset(schema.TABLES):
        return schema.INCOMPLETE
    scopes = [""] if check_history else ["(studies)", "(snapshots)", "(journal)"]
    for scope in scopes:
        (verdict,) = connection.execute(f"PRAGMA quick_check{scope}").fetchone()
        if verdict != "ok":
            return f"is damaged ({verdict.splitlines()[-1]}): restore a backup"
    return None


def _connect(uri: str) -> sqlite3.Connection:
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _fetch(connection: sqlite3.Connection, sql: str, values: Row) -> list[Row]:
    try:
        return connection.execute(sql, values).fetchall()
    except sqlite3.Error as error:
        raise _translated(error) from error


def _translated(error: sqlite3.Error) -> Error:
    if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT:
        return DataLoss(f"the store is damaged ({error}): restore a backup")
    return Unavailable(f"the store cannot be used: {error}")
