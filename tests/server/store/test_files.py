"""SQLite files: old ones open, and strange ones are refused and left alone."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import peaktrack
from peaktrack_server import embedded
from support.formats import FIXTURES, assert_format_1_goes_on
from support.loops import BOX, bowl, drive


@pytest.fixture
def path(tmp_path):
    with embedded(tmp_path / "s.db") as client:
        drive(client.study("s", BOX, "maximize"), bowl, 200)
    return tmp_path / "s.db"


def execute(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(sql)


def make_foreign(path):
    path.unlink()
    execute(path, "CREATE TABLE accounts (name)")


def overwrite_middle(path):
    data = path.read_bytes()
    middle = len(data) // 8192 * 4096
    path.write_bytes(data[:middle] + b"\xff" * 8192 + data[middle + 8192 :])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: execute(path, "PRAGMA user_version = 99"), "format 99.*upgrade"),
        (lambda path: execute(path, "DROP TABLE journal"), "damaged"),
        (lambda path: path.write_text("notes, not a database\n" * 50), "no peaktrack store"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (overwrite_middle, "damaged"),
        (make_foreign, "no peaktrack store"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_untouched(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(peaktrack.DataLoss, match=message):
        embedded(path)
    assert path.read_bytes() == before


def test_a_file_has_one_owner_at_a_time(path):
    link = path.with_name("link.db")
    link.symlink_to(path)
    with embedded(path), pytest.raises(peaktrack.Conflict, match="in use"):
        embedded(link)
    with embedded(link) as client:
        assert client.studies() == ["s"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(peaktrack.InvalidArgument, match="nowhere"):
        embedded(tmp_path / "nowhere" / "s.db")


def test_format_1_opens_whole_and_goes_on(tmp_path):
    with embedded(shutil.copy(FIXTURES / "format-1.db", tmp_path)) as client:
        assert_format_1_goes_on(client)
