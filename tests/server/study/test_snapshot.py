"""Versions of a study's stored state."""

import json
import sqlite3
import zlib
from contextlib import closing

import pytest

import peaktrack
from peaktrack_server import embedded
from support.loops import BOX, bowl, drive


def test_state_from_a_newer_peaktrack_is_neither_passed_over_nor_reset(tmp_path):
    with embedded(tmp_path / "s.db") as client:
        drive(client.study("s", BOX, "maximize"), bowl, 5)
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection, connection:
        sequence, stored = connection.execute(
            "SELECT max(sequence), state FROM snapshots"
        ).fetchone()
        state = json.loads(zlib.decompress(stored))
        newer = zlib.compress(json.dumps({**state, "version": state["version"] + 1}).encode())
        connection.execute("UPDATE snapshots SET state = ? WHERE sequence = ?", (newer, sequence))
    with embedded(tmp_path / "s.db") as client:
        for call in (client.study, client.reset_study):
            with pytest.raises(peaktrack.DataLoss, match="upgrade peaktrack"):
                call("s")
