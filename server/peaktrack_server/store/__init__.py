"""Journal, snapshots and history."""

from os import PathLike, fspath
from pathlib import Path

from peaktrack._extras import require
from peaktrack.errors import InvalidArgument
from peaktrack_server.store.sql import SqlStore
from peaktrack_server.store.sqlite import MemoryStore, SqliteStore

Location = str | PathLike[str]


def open_store(location: Location) -> SqlStore:
    """`:memory:`, a PostgreSQL URL, or the path of an SQLite file. What is missing is created."""
    if location == ":memory:":
        return MemoryStore()
    if not is_postgres(location):
        return SqliteStore(Path(location))
    require_postgres()
    from peaktrack_server.store.postgres import PostgresStore

    return PostgresStore(fspath(location))


def is_postgres(location: Location) -> bool:
    text = fspath(location)
    if text.startswith(("postgresql://", "postgres://")):
        return True
    # Taken for a path, a mistyped address would show its password in messages and file names.
    if any(mark in text for mark in ("://", "password=", "postgresql:", "postgres:")):
        raise InvalidArgument("store: a database is given as postgresql://USER@HOST/DATABASE")
    return False


def require_postgres() -> None:
    for module in ("psycopg", "psycopg_pool"):
        require(module, "postgres")
