"""Connections to PostgreSQL: how they are set up, and errors that show no password."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from peaktrack.errors import DataLoss, Error, InvalidArgument, Unavailable

Connection = psycopg.Connection[tuple[Any, ...]]

# A database that has vanished must be noticed in seconds, not in the hours that TCP takes.
_UNLESS_GIVEN = {
    "fallback_application_name": "peaktrack",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "2",
    "tcp_user_timeout": "20000",
}
_SESSION = """
    SET search_path = peaktrack;
    SET default_transaction_isolation = 'read committed';
    SET extra_float_digits = 3;
    -- A replica that freezes must not keep a study's row locked.
    SET idle_in_transaction_session_timeout = '5s';
    SET lock_timeout = '10s';
    -- Every query has an index. A plan made while the tables were small must still use it.
    SET enable_seqscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET plan_cache_mode = force_generic_plan;
    SET jit = off;
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'
"""


def settings_from(url: str) -> dict[str, Any]:
    """The arguments of `psycopg.connect`."""
    # libpq quotes what it cannot parse, and takes the rest of a password for a host or database.
    advice = "store: the PostgreSQL URL is malformed; percent-encode any @ / ? % in its password"
    try:
        given = conninfo_to_dict(url)
    except (psycopg.Error, ValueError):
        raise InvalidArgument(advice) from None
    place = f"{given.get('host', '')}{given.get('dbname', '')}"
    if "@" in place or str(given.get("port", "")).strip("0123456789,"):
        raise InvalidArgument(advice)
    return {**_UNLESS_GIVEN, **given, "client_encoding": "UTF8", "autocommit": True}


def prepare_session(connection: Connection) -> None:
    connection.execute(_SESSION)


@contextmanager
def connected(url: str) -> Iterator[Connection]:
    """One connection outside any pool. Unlike a pool, it says why it cannot connect."""
    try:
        with psycopg.connect(**settings_from(url)) as connection:
            prepare_session(connection)
            yield connection
    except psycopg.Error as error:
        raise translated(error) from None


def translated(error: psycopg.Error) -> Error:
    reason = str(error).partition("\n")[0]
    if isinstance(error, psycopg.errors.DataCorrupted | psycopg.errors.IndexCorrupted):
        return DataLoss(f"the database is damaged ({reason}): restore a backup")
    return Unavailable(f"the database cannot be used: {reason}")
