"""PostgreSQL databases: old ones open, strange ones are refused, and no password is shown."""

import gzip
import socket
import sys
import traceback
from contextlib import closing

import psycopg
import pytest

import peaktrack
from peaktrack_server import embedded
from peaktrack_server.store import postgres
from peaktrack_server.store.base import Commit
from support.formats import FIXTURES, assert_format_1_goes_on


def execute(database, sql):
    with psycopg.connect(database) as connection:
        connection.execute(sql)


def test_format_1_opens_whole_and_goes_on(database):
    execute(database, gzip.decompress((FIXTURES / "format-1.sql.gz").read_bytes()))
    with embedded(database) as client:
        assert_format_1_goes_on(client)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("UPDATE peaktrack.store_format SET version = 99", "format 99.*upgrade"),
        ("DROP TABLE peaktrack.journal", "damaged"),
        ("DROP TABLE peaktrack.store_format", "no peaktrack store"),
    ],
)
def test_a_schema_that_cannot_be_trusted_is_refused(database, sql, message):
    embedded(database).close()
    execute(database, sql)
    with pytest.raises(peaktrack.DataLoss, match=message):
        embedded(database)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:s3cret@127.0.0.1:PORT/db",
        "postgresql://127.0.0.1:PORT/db?password=s3cret",
        "postgresql://me:%zs3cret@127.0.0.1:PORT/db",
        "postgresql://me:a@s3cret@127.0.0.1:PORT/db",
        "postgresql://127.0.0.1:s3cret/s3cret@127.0.0.1:PORT/db",
        "postgresql://me:s3cret@[::1/db",
        "postgresql+psycopg://me:s3cret@127.0.0.1:PORT/db",
        "postgresql:/me:s3cret@127.0.0.1:PORT/db",
        "host=127.0.0.1 port=PORT password=s3cret",
    ],
)
def test_an_address_that_does_not_work_is_one_line_without_its_password(url):
    with socket.socket() as closed, pytest.raises(peaktrack.Error) as caught:
        closed.bind(("127.0.0.1", 0))
        embedded(url.replace("PORT", str(closed.getsockname()[1])))
    assert "\n" not in str(caught.value)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


def test_without_the_extra_the_message_has_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(peaktrack.Error, match=r"pip install '.\[postgres\]'"):
        embedded("postgresql://127.0.0.1:1/db")


def test_a_long_history_is_forgotten_over_several_commits(database, monkeypatch):
    monkeypatch.setattr(postgres, "_FORGOTTEN_AT_ONCE", 3)
    events = [peaktrack.Event(id, "change", 1.5, 0, 0, "") for id in range(1, 8)]
    with closing(postgres.PostgresStore(database)) as store:
        key = store.create("s", "{}", b"", events)
        for sequence, kept in [(1, [4, 5, 6, 7]), (2, [6, 7])]:
            store.append(Commit(key, sequence, b"", forget=(0, 5)))
            assert [event.id for event in store.events(key, 0, 9)] == kept
