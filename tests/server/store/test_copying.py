"""Moving and backing up."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import peaktrack
from peaktrack_server import embedded
from peaktrack_server.store.copying import copy_store
from support.commands import assert_one_line_error, run
from support.loops import BOX, bowl, drive, wait_until

SPEC = {"parameters": BOX, "goal": "maximize", "optimizer": "alspt", "seed": 3}


def whole(study):
    return list(study.history()), list(study.events()), study.status(), study.recommendation()


@pytest.fixture
def path(tmp_path):
    with embedded(tmp_path / "s.db") as client:
        client.study("gone", **SPEC)
        client.study("s", **SPEC).run(bowl, 30)
        client.study("s").ask().tell(0.5, stderr=0.1, actual={"x": 1.0}, outcomes={"loss": 2})
        client.delete_study("gone")
    return str(tmp_path / "s.db")


@pytest.mark.slow
def test_a_store_moves_to_postgres_and_back_and_goes_on_alike(path, database, tmp_path):
    assert run("peaktrack-server", "copy", path, database).stdout == (
        "copied studies: 1, trials: 31\n"
    )
    copy_store(database, str(tmp_path / "back.db"), while_serving=False)
    seen = []
    for location in (path, database, tmp_path / "back.db"):
        with embedded(location) as client:
            before = whole(client.study("s"))
            seen.append((before, [t.params for t, _ in drive(client.study("s"), bowl, 10)]))
            assert [client.study(name, **SPEC).ask().id for name in "ab"] == [1, 1]
    assert seen[0] == seen[1] == seen[2]
    with pytest.raises(peaktrack.Conflict, match="holds studies"):
        copy_store(path, database, while_serving=False)


@pytest.mark.parametrize("kind", ["path", "database"])
def test_a_backup_under_a_running_loop_is_of_one_moment(request, kind, tmp_path):
    location, enough = request.getfixturevalue(kind), threading.Event()
    with embedded(location) as client, ThreadPoolExecutor(1) as pool:
        study = client.study("live", **SPEC)

        def loop():
            trial = study.ask()
            while not enough.is_set():
                trial = study.step(trial, bowl(trial.params))

        looping = pool.submit(loop)
        try:
            before = wait_until(lambda: study.status().trials)
            copy_store(location, str(tmp_path / "backup.db"), while_serving=True)
        finally:
            enough.set()
        looping.result()
        live = list(study.history())
    assert [file.name for file in tmp_path.glob("backup*")] == ["backup.db"]
    with embedded(tmp_path / "backup.db") as client:
        *told, held = client.study("live").history()
        assert told == live[: len(told)]
        assert client.study("live").status().trials == held.id >= before


@pytest.mark.slow
def test_a_file_in_use_can_be_backed_up_but_not_moved(path, tmp_path):
    with embedded(path):
        done = run("peaktrack-server", "copy", path, tmp_path / "new.db")
        assert_one_line_error(done, 4, "in use")
        assert run("peaktrack-server", "backup", path, tmp_path / "new.db").returncode == 0


def test_nothing_is_overwritten_and_a_missing_source_is_not_created(path, tmp_path, database):
    with pytest.raises(peaktrack.Conflict, match="exists"):
        copy_store(path, path, while_serving=True)
    for missing in (str(tmp_path / "typo.db"), database):
        with pytest.raises(peaktrack.NotFound):
            copy_store(missing, str(tmp_path / "typo-backup.db"), while_serving=False)
    assert not list(tmp_path.glob("typo*"))


# Root may write anywhere. It steps down after the imports, which another user may not reach.
COPY_AS_A_USER = """
import os, sys
from peaktrack_server.store.copying import copy_store
if os.getuid() == 0:
    os.setgid(65534)
    os.setuid(65534)
shelf, out, *names = sys.argv[1:]
assert not os.access(shelf, os.W_OK)
for name in names:
    copy_store(f"{shelf}/{name}", f"{out}/{name}", while_serving=False)
"""


@pytest.mark.slow
def test_backups_are_restored_from_a_read_only_folder(path):
    with tempfile.TemporaryDirectory() as folder:
        shelf, out = Path(folder, "shelf"), Path(folder, "out")
        shelf.mkdir()
        out.mkdir()
        copy_store(path, str(shelf / "new.db"), while_serving=True)
        shutil.copy(shelf / "new.db", shelf / "wal.db")
        with closing(sqlite3.connect(shelf / "wal.db")) as connection:
            assert connection.execute("PRAGMA journal_mode").fetchone() == ("delete",)
            connection.execute("PRAGMA journal_mode = WAL")
        names = ["new.db", "wal.db"]
        for name in names:
            (shelf / name).chmod(0o444)
        for place, mode in ((folder, 0o755), (shelf, 0o555), (out, 0o777)):
            os.chmod(place, mode)
        subprocess.run([sys.executable, "-c", COPY_AS_A_USER, shelf, out, *names], check=True)
        for name in names:
            assert (out / name).stat().st_mode & 0o600 == 0o600
            with embedded(path) as original, embedded(out / name) as restored:
                assert whole(restored.study("s")) == whole(original.study("s"))


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o644])
def test_a_backup_has_the_permissions_of_its_store(path, tmp_path, mode):
    os.chmod(path, mode)
    copy_store(path, str(tmp_path / "backup.db"), while_serving=True)
    assert (tmp_path / "backup.db").stat().st_mode & 0o777 == mode


def test_a_backup_of_a_database_is_private(path, database, tmp_path):
    copy_store(path, database, while_serving=False)
    copy_store(database, str(tmp_path / "backup.db"), while_serving=True)
    assert (tmp_path / "backup.db").stat().st_mode & 0o777 == 0o600
