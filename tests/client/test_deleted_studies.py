"""Nothing of a deleted study reaches a new study of the same name."""

import asyncio
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

import peaktrack
from peaktrack_server import embedded
from peaktrack_sim.server_process import ServerProcess
from support.commands import command
from support.loops import BOX, bowl, drive

SPEC = {"parameters": BOX, "goal": "maximize", "optimizer": "random", "seed": 1}


def replace(client, name, open_trials=1):
    client.delete_study(name)
    new = client.study(name, **SPEC)
    new.ask_batch(open_trials)
    return new


def refused():
    return pytest.raises(peaktrack.NotFound, match="deleted")


def states(study):
    return {row.state for row in study.history()}


def test_no_way_of_finishing_an_old_trial_reaches_the_new_study(client, name):
    old = client.study(name, **SPEC)
    trial = old.ask()
    new = replace(client, name)
    old.status()
    for study, given in ((old, trial), (old, trial.id), (new, trial)):
        for finish in (study.tell, study.step):
            with refused():
                finish(given, 1.0)
        for finish in (study.fail, study.discard, study.cancel):
            with refused():
                finish(given)
    assert [row.state for row in new.history()] == ["open"]


def test_a_handle_goes_on_with_the_new_study_but_its_old_trials_do_not(client, name):
    study = client.study(name, **SPEC)
    old_trial = study.ask()
    client.delete_study(name)
    client.study(name, {"x": peaktrack.Int(0, 9)}, "minimize")
    new_trial = study.ask()
    assert (study.spec.goal, type(new_trial.params["x"])) == ("minimize", int)
    with refused():
        old_trial.tell(1.0)
    assert study.tell(new_trial.id, 2.0).state == "completed"


@pytest.mark.parametrize("tells", [True, False])
def test_a_quick_loop_ends_with_its_study(client, name, tells):
    with refused():
        for trial in client.study(name, **SPEC).trials():
            if trial.id == 20:
                new = replace(client, name, 30)
            if trial.id < 20 or tells:
                trial.tell(1.0)
    assert (states(new), new.status().trials) == ({"open"}, 30)


def test_leaving_a_loop_cancels_nothing_in_the_new_study(client, name):
    loop = client.study(name, **SPEC).trials()
    next(loop).tell(1.0)
    new = replace(client, name, 2)
    loop.close()
    assert states(new) == {"open"}


def test_an_async_trial_is_refused_too(server, remote, name):
    async def main():
        async with peaktrack.aio.connect(server.address) as client:
            trial = await (await client.study(name, **SPEC)).ask()
            new = replace(remote, name)
            with refused():
                await trial.tell(1.0)
            assert states(new) == {"open"}

    asyncio.run(main())


def test_a_history_is_not_pieced_together_from_two_studies(local):
    study = local.study("s", **SPEC)
    study.ask_batch(1000)
    history = study.history()
    next(history)
    replace(local, "s", 1000).ask()
    with refused():
        list(history)


@pytest.mark.slow
def test_a_watcher_does_not_resume_in_a_new_store():
    with ServerProcess(":memory:") as server, peaktrack.connect(server.address) as client:
        news = client.study("s", **SPEC).watch()
        server.stop(kill=True)
        server.start()
        study = client.study("s", **SPEC)
        study.pause()
        with refused():
            next(news)


def test_studies_differ_on_a_clock_that_stands_still(local, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1.7e9)
    trial = local.study("s", **SPEC).ask()
    replace(local, "s")
    with refused():
        trial.tell(1.0)


@pytest.mark.slow
def test_a_replica_with_the_old_study_in_memory_knows_them_apart(database):
    with embedded(database) as one, embedded(database) as other:
        old = one.study("s", **SPEC)
        old_trial = old.ask()
        new = replace(other, "s")
        assert old.tell(new.ask(), 1.0).state == "completed"
        with refused():
            old_trial.tell(1.0)


def copy(source, target):
    subprocess.run([command("peaktrack-server"), "copy", source, target], check=True)


@pytest.mark.slow
def test_a_copy_keeps_live_trials_and_refuses_those_of_deleted_studies(tmp_path):
    with embedded(tmp_path / "a.db") as client:
        live, dead = (client.study(name, **SPEC).ask() for name in ("live", "dead"))
        client.delete_study("dead")
    copy(tmp_path / "a.db", tmp_path / "b.db")
    with embedded(tmp_path / "b.db") as client:
        assert client.study("live").tell(live, 1.0).state == "completed"
        new = client.study("dead", **SPEC)
        new.ask()
        with refused():
            new.tell(dead, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_trial_outlives_a_reset_even_with_a_pruned_history(tmp_path, is_damaged):
    path = tmp_path / "s.db"
    with embedded(path) as client:
        study = client.study("s", **SPEC, history_limit=1000)
        drive(study, bowl, 3)
        for _ in range(510):
            study.pause()
            study.resume()
        trial = study.ask()
    if is_damaged:
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute("UPDATE snapshots SET state = x'00'")
    with embedded(path) as client:
        client.reset_study("s")
        assert client.study("s").tell(trial, 1.0).state == "late"
