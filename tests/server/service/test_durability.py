"""Kills, restarts, and stored state that is not what the code expects."""

import json
import random
import sqlite3
import threading
import time
from contextlib import closing

import pytest

import peaktrack
from peaktrack_server import embedded
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl, drive, kinds, rows


def drifting(trial):
    return bowl(trial.params, x=3 + trial.id // 150 / 4)


def crashed_copy(path):
    """The store as a kill would leave it now."""
    copy = path.with_name("crashed.db")
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("VACUUM INTO ?", (str(copy),))
    return copy


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing_and_change_nothing(tmp_path, local):
    spec = {"parameters": BOX, "goal": "maximize", "optimizer": "alspt", "seed": 7}
    acknowledged, rng = [], random.Random(1)
    with (
        ServerProcess(str(tmp_path / "s.db")) as server,
        peaktrack.connect(server.address) as client,
    ):

        def kill_now_and_then():
            for _ in range(6):
                seen = len(acknowledged)
                while len(acknowledged) < seen + 20:
                    time.sleep(0.005)
                time.sleep(rng.uniform(0, 0.3))
                server.stop(kill=True)
                server.start()

        study, killer = (
            client.study("s", **spec),
            threading.Thread(target=kill_now_and_then, daemon=True),
        )
        killer.start()
        trial = study.ask()
        while killer.is_alive() or trial.id < 1100:
            told, trial = trial, study.step(trial, drifting(trial))
            acknowledged.append((told.id, told.params, drifting(told)))
        survived = rows(study)
        assert set(kinds(study)) == {"created", "change"}

    assert [(id, params, value) for id, params, _, _, value, _ in survived[:-1]] == acknowledged
    calm = local.study("s", **spec)
    trial = calm.ask()
    for _ in acknowledged:
        trial = calm.step(trial, drifting(trial))
    assert rows(calm) == survived


def test_every_kind_of_command_is_replayed(tmp_path):
    parameters = {n: peaktrack.Float(*BOX[n], start=1, max_step=2) for n in BOX}
    with embedded(tmp_path / "s.db") as client:
        study = client.study("s", parameters, "maximize", optimizer="alspt", trial_timeout=0.3)
        drive(study, bowl, 40)
        late = study.ask(worker="slow")
        time.sleep(0.35)
        late.tell(1.0, stderr=0.0, actual={"x": 2.0})
        study.observe({"x": 3, "y": 1}, 10.0)
        study.signal_change("why")
        study.ask().fail()
        study.ask().discard()
        study.cancel(study.ask())
        study.pause()
        study.resume()
        with embedded(crashed_copy(tmp_path / "s.db")) as other:
            twin = other.study("s")
            assert (twin.status(), twin.recommendation()) == (
                study.status(),
                study.recommendation(),
            )
            for each in (study, twin):
                drive(each, bowl, 60)
            assert (rows(twin), kinds(twin)) == (rows(study), kinds(study))


@pytest.mark.slow
def test_timers_restart_with_the_server(tmp_path):
    with embedded(tmp_path / "s.db") as client:
        trial = client.study("s", BOX, "maximize", trial_timeout=1.0).ask()
    time.sleep(1.1)
    with embedded(tmp_path / "s.db") as client:
        assert client.study("s").tell(trial.id, 1.0).state == "completed"


@pytest.mark.parametrize("change", [False, True])
def test_where_replay_disagrees_the_journal_is_right(tmp_path, change):
    with embedded(tmp_path / "s.db") as client:
        study = client.study("s", BOX, "maximize", optimizer="alspt", seed=1)
        drive(study, bowl, 50)
        drive(study, lambda p: bowl(p, top=5 if change else 10), 30)
        held, history, epoch = study.ask(), rows(study), study.status().epoch
        path = crashed_copy(tmp_path / "s.db")
    # Another seed's snapshot proposes other points, as a newer algorithm would.
    with embedded(tmp_path / "other.db") as client:
        client.study("s", BOX, "maximize", optimizer="alspt", seed=2)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("ATTACH ? AS other", (str(tmp_path / "other.db"),))
        connection.execute("UPDATE snapshots SET state = (SELECT state FROM other.snapshots)")

    with embedded(path) as client:
        study = client.study("s")
        assert (rows(study), study.status().epoch) == (history, epoch)
        assert kinds(study).count("diverged") == 1
        best = study.recommendation()
        assert best.value == bowl(best.params, top=5 if change else 10)
        assert study.step(held.id, bowl(held.params, top=5 if change else 10)).id == held.id + 1
        assert study.status().fault is None


@pytest.fixture
def stored(tmp_path):
    """A store with three snapshots, and its history."""
    for _ in range(3):
        with embedded(tmp_path / "s.db") as client:
            study = client.study("s", BOX, "maximize", optimizer="alspt", seed=1)
            drive(study, bowl, 30)
            history = rows(study)
    return tmp_path / "s.db", history


def spoil_snapshots(path, where):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(f"UPDATE snapshots SET state = substr(state, 1, 99) WHERE {where}")


def test_a_damaged_snapshot_falls_back_on_an_earlier_one(stored, local):
    path, _ = stored
    spoil_snapshots(path, "sequence = (SELECT max(sequence) FROM snapshots)")
    calm = local.study("s", BOX, "maximize", optimizer="alspt", seed=1)
    drive(calm, bowl, 120)
    with embedded(path) as client:
        drive(client.study("s"), bowl, 30)
        assert rows(client.study("s")) == rows(calm)
        assert kinds(client.study("s")) == ["created", "recovered"]


def test_with_no_good_snapshot_a_study_is_refused_until_reset(stored):
    path, history = stored
    spoil_snapshots(path, "true")
    with embedded(path) as client:
        with pytest.raises(peaktrack.DataLoss, match="reset"):
            client.study("s")
        client.reset_study("s")
    with embedded(path) as client:
        study = client.study("s")
        assert rows(study) == history
        trial = study.ask()
        assert (trial.id, trial.purpose, trial.params) == (91, "hold", history[-1][1])


def test_stored_data_is_plain_json(stored):
    with closing(sqlite3.connect(stored[0])) as connection:
        (entry,) = connection.execute("SELECT entry FROM journal").fetchone()
    assert json.loads(entry)[3][0][0] == "ask"


@pytest.mark.slow
@pytest.mark.parametrize("stopped_after", [10, 95])
def test_a_live_study_with_limits_goes_on_with_the_same_trials(tmp_path, stopped_after):
    def measure(study, count):
        for _ in range(count):
            trial = study.ask()
            noise = random.Random(trial.id).gauss(0, 0.05)
            trial.tell(bowl(trial.params) + noise, outcomes={"loss": trial.params["x"] + noise / 9})

    parameters = {name: peaktrack.Float(*BOX[name], start=1) for name in BOX}
    spec = {"constraints": {"loss": peaktrack.AtMost(2.5)}, "seed": 1}
    with embedded(tmp_path / "s.db") as client:
        measure(client.study("s", parameters, "maximize", **spec), stopped_after)
    with embedded(tmp_path / "s.db") as client:
        measure(client.study("s"), 5)
        with embedded(crashed_copy(tmp_path / "s.db")) as other, embedded() as calm:
            measure(other.study("s"), 10)
            measure(calm.study("s", parameters, "maximize", **spec), stopped_after + 15)
            assert rows(other.study("s")) == rows(calm.study("s"))
