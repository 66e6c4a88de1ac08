"""Copies a whole store into another, of either kind."""

import os
import stat
from collections.abc import Iterable
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from peaktrack.errors import Conflict, InvalidArgument, Unavailable
from peaktrack_server.store import is_postgres, open_store, require_postgres, sqlite
from peaktrack_server.store.schema import Row

_Tables = Iterable[tuple[str, Iterable[Row]]]


def copy_store(source: str, target: str, while_serving: bool) -> tuple[int, int]:
    """The target gets all that the source held at one moment, or nothing.

    Returns how many studies and trials that is.
    """
    if ":memory:" in (source, target):
        raise InvalidArgument("a store in memory cannot be copied from or to")
    file = None if is_postgres(source) else Path(source)
    alone: AbstractContextManager[None] = nullcontext()
    if file and not while_serving and not sqlite.is_archived(file):
        alone = sqlite.owning(file)
    with _read_all(source) as tables, alone:
        if is_postgres(target):
            return _fill(target, tables)
        try:
            return _write_file(Path(target), tables, file)
        except OSError as error:
            raise Unavailable(f"cannot write {target}: {error.strerror}") from error


def _read_all(source: str) -> AbstractContextManager[_Tables]:
    if not is_postgres(source):
        return sqlite.read_all(Path(source))
    require_postgres()
    from peaktrack_server.store import postgres

    return postgres.read_all(source)


def _write_file(path: Path, tables: _Tables, source: Path | None) -> tuple[int, int]:
    # SQLite would apply a log that an earlier file of this name left behind to the new one.
    for taken in (path, Path(f"{path}-wal"), Path(f"{path}-journal")):
        if taken.exists():
            raise Conflict(f"{taken} exists already, and will not be overwritten")
    if not path.parent.is_dir():
        raise InvalidArgument(f"{path} must name a file in a folder that exists")
    # It gets its name when it is whole, so that a broken-off copy cannot pass for a backup.
    # Until then it is in a folder that only its owner can enter.
    with TemporaryDirectory(prefix=f"{path.name}.partial-", dir=path.parent) as folder:
        partial = Path(folder, "store.db")
        counts = _fill(partial, tables)
        if Path(f"{partial}-wal").exists():
            raise Unavailable(f"{path} could not be completed: is its disk full?")
        sqlite.leave_wal_mode(partial)
        _permit_like(source, partial)
        partial.rename(path)
    return counts


def _permit_like(source: Path | None, copy: Path) -> None:
    """Its owner may always write, or a store restored from a read-only backup could not serve."""
    mode = stat.S_IRUSR | stat.S_IWUSR
    if source:
        original = source.stat()
        mode |= original.st_mode & 0o666
        if original.st_gid != copy.stat().st_gid:
            try:
                os.chown(copy, -1, original.st_gid)
            except OSError:
                mode &= ~stat.S_IRWXG  # They were meant for another group.
    copy.chmod(mode)


def _fill(target: str | Path, tables: _Tables) -> tuple[int, int]:
    with closing(open_store(target)) as store:
        store.fill(tables)
        [counts] = store.query("SELECT (SELECT COUNT(*) FROM studies), COUNT(*) FROM trials")
    return counts[0], counts[1]
