"""Clients spread studies over real replicas on one PostgreSQL."""

import asyncio
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest

import peaktrack
from peaktrack._transport.routing import Router, ranking
from peaktrack_sim.server_process import ServerProcess
from peaktrack_sim.speed.replicas import metric, races_lost

SPEC = {"parameters": {"x": (0, 1)}, "goal": "maximize", "optimizer": "random"}
HOSTS = ("a:7340", "b:7340", "c:7340")


@pytest.fixture(scope="module")
def pair(postgres_url):
    with psycopg.connect(postgres_url) as connection:
        connection.execute("DROP SCHEMA IF EXISTS peaktrack CASCADE")
    with ExitStack() as stack:
        yield [stack.enter_context(ServerProcess(postgres_url)) for _ in range(2)]


def addresses_of(pair):
    return tuple(server.address for server in pair)


def homed(pair, index, prefix):
    """Two names whose own replica is that one."""
    names = (f"{prefix}-{number}" for number in range(200))
    return [name for name in names if ranking(addresses_of(pair), name)[0] == index][:2]


def trials_made(pair):
    return [metric(server, "peaktrack_trials_total")[0].value for server in pair]


def served(pair, action):
    before = trials_made(pair)
    action()
    return [now - then for now, then in zip(trials_made(pair), before, strict=True)]


def reported(server, prefix):
    names = {sample.labels["study"] for sample in metric(server, "peaktrack_study_health")}
    return {name for name in names if name.startswith(f"{prefix}-")}


def home(hosts, name):
    return hosts[ranking(hosts, name)[0]]


def test_the_choice_is_the_same_in_every_process_and_version():
    assert "".join(home(HOSTS, f"s{number}")[0] for number in range(12)) == "baaccaaaacbb"


def test_the_choice_is_even_ignores_order_and_moves_only_what_it_must():
    homes = {f"s{number}": home(HOSTS, f"s{number}") for number in range(900)}
    assert all(250 < count < 350 for count in Counter(homes.values()).values())
    assert all(home(HOSTS[::-1], name) == host for name, host in homes.items())
    moved = {name for name, host in homes.items() if home(HOSTS[:2], name) != host}
    assert moved == {name for name, host in homes.items() if host == HOSTS[2]}


def test_a_replica_that_hung_is_avoided_for_longer_than_one_that_refused():
    router, (first, second, third) = Router(HOSTS), ranking(HOSTS, "s")
    router.note_failure(first, seconds_lost=10)
    router.note_failure(second, seconds_lost=0)
    assert list(router.order("s")) == [third, second, first]


@pytest.mark.slow
def test_all_loops_of_a_study_meet_at_one_replica_and_never_race(pair, name):
    addresses, names = addresses_of(pair), homed(pair, 0, name) + homed(pair, 1, name)
    races = [races_lost(server) for server in pair]

    def blocking(listed):
        with peaktrack.connect(listed) as client:
            for each in names:
                study = client.study(each, **SPEC)
                trial = study.ask()
                for _ in range(19):  # Enough for the steps to go over a stream.
                    trial = study.step(trial, 1.0)

    async def concurrent():
        async with peaktrack.aio.connect(",".join(addresses)) as client:
            for each in names:
                study = await client.study(each, **SPEC)
                trial = await study.ask()
                for _ in range(19):
                    trial = await study.step(trial, 1.0)

    def together():
        with ThreadPoolExecutor() as pool:
            loops = [pool.submit(blocking, listed) for listed in (addresses, addresses[::-1])]
            asyncio.run(concurrent())
            for loop in loops:
                loop.result()

    assert served(pair, together) == [120, 120]
    assert [races_lost(server) for server in pair] == races
    assert [reported(server, name) for server in pair] == [set(names[:2]), set(names[2:])]


def test_a_watch_goes_to_the_replica_of_its_study(pair, name):
    names = [homed(pair, index, name)[0] for index in (0, 1)]
    with peaktrack.connect(addresses_of(pair)) as client:
        for each in names:
            study = client.study(each, **SPEC)
            with closing(study.watch()) as events:
                study.signal_change()
                next(events)
    assert [reported(server, name) for server in pair] == [{each} for each in names]


@pytest.mark.slow
def test_only_a_dead_replicas_studies_move_and_they_come_back(pair, name):
    staying, moving = homed(pair, 0, name), homed(pair, 1, name)
    with peaktrack.connect(addresses_of(pair)) as client:
        studies = [client.study(each, **SPEC) for each in staying + moving]

        def one_trial_each():
            for study in studies:
                study.ask().tell(1.0)

        assert served(pair, one_trial_each) == [2, 2]
        pair[1].stop(kill=True)
        try:
            assert served(pair[:1], one_trial_each) == [4]
            assert reported(pair[0], name) == {*staying, *moving}
        finally:
            pair[1].start()
        deadline = time.monotonic() + 60
        while served(pair, one_trial_each) != [2, 2]:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        races = [races_lost(server) for server in pair]
        for _ in range(3):
            assert served(pair, one_trial_each) == [2, 2]
        assert [races_lost(server) for server in pair] == races
        # The stand-in no longer replays them for its metrics.
        assert [reported(server, name) for server in pair] == [set(staying), set(moving)]
        assert len({len(list(study.history())) for study in studies}) == 1
