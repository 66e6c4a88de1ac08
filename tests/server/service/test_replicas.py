"""Several servers on one PostgreSQL. Here each `embedded` client is a replica of its own."""

import itertools
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

import peaktrack
from peaktrack._transport.routing import ranking
from peaktrack_server import embedded
from peaktrack_server.store import open_store
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl, drive, kinds, rows, without_health

SPEC = {"parameters": BOX, "goal": "maximize", "optimizer": "alspt", "seed": 3}


@pytest.fixture
def replicas(database):
    # Side by side, as replicas start on an empty database.
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(embedded, [database] * 2)
    with first, second:
        yield first, second


def test_taking_turns_gives_the_trials_of_a_single_server(replicas, local):
    twins, calm = [client.study("s", **SPEC) for client in replicas], local.study("s", **SPEC)
    for studies in (itertools.cycle(twins), itertools.repeat(calm)):
        for _ in range(40):
            trial = next(studies).ask()
            next(studies).tell(trial.id, bowl(trial.params, top=10 - trial.id // 25))
    assert (rows(twins[0]), kinds(twins[1])) == (rows(calm), kinds(calm))


def test_racing_replicas_give_out_each_id_once_and_both_get_on(replicas):
    twins = [client.study("s", **SPEC) for client in replicas]
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda study: drive(study, bowl, 20), twins * 2))
    told = sorted((trial.id, bowl(trial.params)) for run in runs for trial, _ in run)
    assert told == [(row.id, row.value) for row in twins[0].history()]
    assert (len(told), kinds(twins[1])) == (80, ["created"])


def test_a_replica_does_not_refuse_or_answer_from_stale_memory(replicas):
    one, other = (client.study("s", **SPEC) for client in replicas)
    assert one.tell(other.ask().id, 1.0).state == "completed"
    # To the other's memory this is no change, and so would write nothing.
    one.update({"x": (0.0, 1.0)})
    other.update(BOX)
    assert one.status().trials == 1
    assert list(one.spec.parameters) == list(BOX)


def test_a_replica_learns_where_a_first_max_step_counts_from(replicas):
    spec = {"parameters": {"x": peaktrack.Float(0, 10, start=1)}, "goal": "maximize"}
    one, other = (client.study("s", **spec) for client in replicas)
    one.ask().tell(1.0, actual={"x": 9})
    other.status()
    one.update({"x": peaktrack.Float(0, 10, start=1, max_step=0.5)})
    other.status()
    assert other.ask().params["x"] >= 8.5


def test_a_replica_sees_that_a_study_was_deleted_and_made_anew(replicas):
    stale = replicas[0].study("s", **SPEC)
    drive(stale, bowl, 3)
    replicas[1].delete_study("s")
    replicas[1].study("s", **SPEC)
    assert stale.ask().id == 1
    replicas[1].delete_study("s")
    with pytest.raises(peaktrack.NotFound):
        stale.ask()


def test_a_replica_that_the_journal_has_left_behind_loads_afresh(replicas):
    behind, ahead = (client.study("s", **SPEC) for client in replicas)
    for _ in range(4):  # Each writes a snapshot, and three are kept.
        drive(ahead, bowl, 2)
        ahead.reset()
    assert behind.status() == ahead.status()


def test_watch_follows_what_another_replica_does(replicas):
    watching, working = (client.study("s", **SPEC) for client in replicas)
    with closing(watching.watch(trials=True)) as news:
        drive(working, bowl, 3)
        working.signal_change("elsewhere")
        *trials, event = itertools.islice(without_health(news), 4)
    assert ([trial.id for trial in trials], event.reason) == ([1, 2, 3], "signalled: elsewhere")


@pytest.mark.slow
def test_a_replica_that_freezes_with_a_study_reserved_loses_it(replicas, database):
    study, other = replicas[0].study("s", **SPEC), replicas[0].study("other", **SPEC)
    with (
        closing(open_store(database)) as frozen,
        pytest.raises(peaktrack.Unavailable),
        frozen.reserved(key := frozen.find("s").key),
    ):
        assert (other.ask().id, study.ask().id) == (1, 1)
        frozen.head(key)


@pytest.mark.slow
def test_a_client_fails_over_from_a_dead_and_a_silent_replica(server, name):
    with socket.socket() as dead, socket.create_server(("127.0.0.1", 0)) as silent:
        dead.bind(("127.0.0.1", 0))
        others = [f"127.0.0.1:{held.getsockname()[1]}" for held in (dead, silent)]
        addresses = (*others, server.address)
        names = (f"{name}-{number}" for number in range(1000))
        unlucky = next(name for name in names if ranking(addresses, name)[-1] == 2)
        with peaktrack.connect(addresses, timeout=9) as client:
            assert client.study(unlucky, **SPEC).ask().id == 1


@pytest.mark.slow
def test_a_server_needs_no_more_rights_than_its_own_schema(database, tmp_path):
    with psycopg.connect(database, autocommit=True) as admin:
        admin.execute("CREATE ROLE modest LOGIN")
        admin.execute("CREATE SCHEMA peaktrack AUTHORIZATION modest")
        admin.execute("CREATE TABLE public.studies (of_another_program TEXT)")
    url = f"{database}&user=modest&password=s3cret"
    with (
        (tmp_path / "log").open("wb") as log,
        ServerProcess(url, "--log-level", "debug", log=log) as server,
        peaktrack.connect(server.address) as client,
    ):
        assert client.study("s", **SPEC).ask().id == 1
    assert "created" in (tmp_path / "log").read_text()
    assert "s3cret" not in (tmp_path / "log").read_text()
