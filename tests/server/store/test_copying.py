"""Moving and backing up."""

import threading
from concurrent.futures import ThreadPoolExecutor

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
