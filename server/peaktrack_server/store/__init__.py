"""Journal, snapshots and history."""

from os import PathLike
from pathlib import Path

from peaktrack_server.store.sql import SqlStore
from peaktrack_server.store.sqlite import MemoryStore, SqliteStore


def open_store(location: str | PathLike[str]) -> SqlStore:
    """`:memory:`, or the path of an SQLite file, which is created if it is missing."""
    if location == ":memory:":
        return MemoryStore()
    return SqliteStore(Path(location))
