"""PostgreSQL databases: old ones open, strange ones are refused, and no password is shown."""

import gzip
import socket
import sys
import traceback

import psycopg
import pytest

import peaktrack
from peaktrack_server import embedded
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
