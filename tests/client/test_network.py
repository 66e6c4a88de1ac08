"""Links that fall silent, servers that are slow or restart, and forks."""

import asyncio
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import peaktrack
import peaktrack.aio
from peaktrack_server.service.service import Service
from peaktrack_server.store import open_store
from peaktrack_server.transport.api import Api
from peaktrack_server.transport.grpc_server import GrpcServer
from peaktrack_sim.server_process import ServerProcess
from support.firewall import Firewall
from support.loops import BOX, bowl


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("peaktrack._transport.channels._PATIENCE", 0.2)


@pytest.fixture
def firewall(server):
    with Firewall(server.address) as it:
        yield it


def completed(study):
    return sum(row.state == "completed" for row in study.history())


def reason_of_change(news):
    return next(event.reason for event in news if event.reason.startswith("signalled"))


@pytest.mark.slow
def test_a_quick_loop_outlives_silent_connections(firewall, name):
    with peaktrack.connect(firewall.address, timeout=10) as client:
        study = client.study(name, BOX, "maximize")
        for count, trial in zip(range(60), study.trials()):
            if count in (0, 30):
                firewall.forget()
            trial.tell(bowl(trial.params))
        assert [row.id for row in study.history() if row.state == "completed"] == [*range(1, 61)]
    assert firewall.connections >= 3


def test_threads_share_the_replacement_of_a_silent_connection(firewall, name):
    with peaktrack.connect(firewall.address, timeout=10) as client, ThreadPoolExecutor(6) as pool:
        study = client.study(name, BOX, "maximize")
        firewall.forget()
        assert sorted(pool.map(lambda _: study.ask().id, range(6))) == [*range(1, 7)]


def test_a_watch_outlives_a_silent_connection(firewall, remote, name):
    direct = remote.study(name, BOX, "maximize")
    with peaktrack.connect(firewall.address, timeout=10) as client:
        news = client.study(name).watch()
        firewall.forget()
        direct.signal_change("meanwhile")
        assert reason_of_change(news) == "signalled: meanwhile"


def test_a_watch_moves_to_the_other_replica(server, remote, name):
    direct = remote.study(name, BOX, "maximize")
    with (
        Firewall(server.address) as one,
        Firewall(server.address) as other,
        peaktrack.connect([one.address, other.address], timeout=10) as client,
    ):
        news = client.study(name).watch()
        (one if one.connections else other).block()
        direct.signal_change("meanwhile")
        assert reason_of_change(news) == "signalled: meanwhile"


@pytest.mark.slow
def test_calls_and_watches_give_up_when_nothing_gets_through(firewall, remote, name):
    remote.study(name, BOX, "maximize")
    with peaktrack.connect(firewall.address, timeout=0.7) as client:
        study = client.study(name)
        news = study.watch()
        firewall.block()
        for wait in (lambda: next(news), study.watch, study.status):
            with pytest.raises(peaktrack.Unavailable, match=r"within 0\.7 s"):
                wait()


@pytest.mark.slow
def test_asyncio_calls_and_watches_outlive_a_silent_connection(firewall, remote, name):
    direct = remote.study(name, BOX, "maximize")

    async def main():
        async with peaktrack.aio.connect(firewall.address, timeout=1.5) as client:
            study = await client.study(name)
            news = study.watch()
            first = asyncio.ensure_future(anext(news))
            while not first.done():
                await study.signal_change("before")
                await asyncio.wait([first], timeout=0.05)
            firewall.forget()
            assert {t.id for t in await asyncio.gather(study.ask(), study.ask())} == {1, 2}
            firewall.forget()
            direct.signal_change("meanwhile")
            while (await anext(news)).reason != "signalled: meanwhile":
                pass
            firewall.block()
            with pytest.raises(peaktrack.Unavailable, match=r"within 1\.5 s"):
                async for _ in news:
                    pass

    asyncio.run(main())


@pytest.mark.slow
def test_a_slow_call_is_left_to_finish(name, monkeypatch):
    monkeypatch.setattr("peaktrack._transport.channels._PATIENCE", 0.5)
    asks = []

    class Slow(Api):
        def Ask(self, request):
            asks.append(request)
            threading.Event().wait(1.2)
            return super().Ask(request)

    service = Service(open_store(":memory:"))
    server = GrpcServer(Slow(service), "127.0.0.1:0")
    try:
        with peaktrack.connect(server.address) as client:
            assert client.study(name, BOX, "maximize").ask().id == 1
    finally:
        server.stop()
        service.close()
    assert len(asks) == 1


@pytest.mark.slow
def test_a_slow_link_is_given_more_time(server, name):
    with Firewall(server.address, delay=0.4) as link, peaktrack.connect(link.address) as client:
        assert client.study(name, BOX, "maximize").name == name


@pytest.mark.slow
def test_a_loop_reconnects_after_a_restart(tmp_path, name):
    with (
        ServerProcess(str(tmp_path / "store.db"), http="off") as server,
        peaktrack.connect(server.address, timeout=60) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        study = client.study(name, BOX, "maximize")
        study.run(bowl, trials=20)
        server.stop(kill=True)
        running = pool.submit(study.run, bowl, trials=20)
        server.start()
        running.result()
        assert completed(study) == 40


FORKING = """
import os, signal, sys, peaktrack

def work(client):
    client.study(sys.argv[2], {"x": (0, 1)}, "maximize").run(lambda p: p["x"], trials=30)

client = peaktrack.connect(sys.argv[1], timeout=10)
for is_inherited in (False, True):
    work(client)
    if os.fork() == 0:
        signal.alarm(20)
        work(client if is_inherited else peaktrack.connect(sys.argv[1], timeout=10))
        os._exit(0)
    assert os.wait()[1] == 0
work(client)
"""


def test_a_child_forked_after_a_run_can_connect(server, remote, name):
    subprocess.run([sys.executable, "-c", FORKING, server.address, name], check=True, timeout=60)
    assert completed(remote.study(name)) == 150
