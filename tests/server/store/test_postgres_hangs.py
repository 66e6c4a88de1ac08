"""A PostgreSQL that hangs: calls end, health says so, and what is acknowledged is durable."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from urllib.request import urlopen

import grpc
import psycopg
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

import peaktrack
from peaktrack import Float, Unavailable
from peaktrack_server import embedded
from peaktrack_server.store import postgres_connections
from peaktrack_sim.postgres_process import PostgresProcess
from peaktrack_sim.server_process import ServerProcess

pytestmark = pytest.mark.slow

WAITING = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
SPACE = {"x": Float(0, 1)}


@pytest.fixture(scope="module")
def postgres():
    with PostgresProcess() as process:
        yield process


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(postgres_connections, "PATIENCE", 0.5)


def rows(postgres, sql):
    with psycopg.connect(postgres.url, autocommit=True) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else []


def eventually(attempt):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(Unavailable):
            if outcome := attempt():
                return outcome
        time.sleep(0.02)
    raise AssertionError("it never happened")


@contextmanager
def standby_away(postgres):
    def name_standby(name):
        rows(postgres, f"ALTER SYSTEM SET synchronous_standby_names = '{name}'")
        rows(postgres, "SELECT pg_reload_conf()")
        eventually(lambda: rows(postgres, "SHOW synchronous_standby_names") == [(name,)])
        # The checkpointer is what applies this setting.
        rows(postgres, "CHECKPOINT")

    name_standby("absent")
    try:
        yield
    finally:
        name_standby("")


def test_a_commit_that_the_standby_lacks_is_never_acknowledged_and_counts_once(postgres, impatient):
    with embedded(postgres.url) as first, embedded(postgres.url) as second:
        study = eventually(lambda: first.study("unknown", SPACE, goal="maximize"))
        elsewhere = eventually(lambda: second.study("unknown", SPACE, goal="maximize"))
        trial = eventually(study.ask)
        threads = threading.active_count()
        with standby_away(postgres):
            with pytest.raises(Unavailable, match="synchronous standby"):
                study.tell(trial.id, 7.0)
            told = "SELECT 1 FROM peaktrack.trials WHERE value = 7"
            eventually(lambda: rows(postgres, told))
            for _ in range(20):
                for replica in (elsewhere, study):
                    with pytest.raises(Unavailable):
                        replica.tell(trial.id, 7.0)
            assert threading.active_count() <= threads + 2
            assert len(rows(postgres, WAITING)) <= 2
            assert eventually(lambda: [t.value for t in study.history()]) == [7.0]
        eventually(lambda: elsewhere.tell(trial.id, 7.0))
        eventually(lambda: study.tell(trial.id, 7.0))
        assert eventually(lambda: [t.value for t in study.history()]) == [7.0]


def test_a_cancelled_wait_for_the_standby_is_no_success(postgres):
    with embedded(postgres.url) as client, ThreadPoolExecutor(1) as thread:
        study = client.study("cancelled", SPACE, goal="maximize")
        trial = study.ask()
        with standby_away(postgres):
            telling = thread.submit(study.tell, trial.id, 1.0)
            [(pid,)] = eventually(lambda: rows(postgres, WAITING))
            rows(postgres, f"SELECT pg_cancel_backend({pid})")
            with pytest.raises(Unavailable, match="did not reach the synchronous standby"):
                telling.result()


def test_a_study_whose_creation_the_standby_lacks_does_not_open(postgres, impatient):
    with embedded(postgres.url) as first, embedded(postgres.url) as second, standby_away(postgres):
        for replica in (first, second):
            with pytest.raises(Unavailable):
                replica.study("new", SPACE, goal="maximize")
            eventually(lambda: rows(postgres, "SELECT 1 FROM peaktrack.studies WHERE name = 'new'"))


def test_calls_to_a_frozen_database_end_and_later_work_again(postgres, impatient, caplog):
    with embedded(postgres.url) as client:
        study = eventually(lambda: client.study("frozen", SPACE, goal="maximize"))
        trial = eventually(study.ask)
        postgres.set_frozen(True)
        try:
            for _ in range(20):
                with pytest.raises(Unavailable, match="no answer"):
                    study.tell(trial.id, 3.0)
        finally:
            postgres.set_frozen(False)
        assert "no answer" in caplog.text
        eventually(lambda: study.tell(trial.id, 3.0))
        assert eventually(lambda: [t.value for t in study.history()]) == [3.0]


def test_an_idle_server_reports_that_writes_hang_and_stops_on_sigterm(postgres):
    with ServerProcess(postgres.url) as server, grpc.insecure_channel(server.address) as channel:

        def reports(status, gauge):
            with urlopen(f"{server.http_url.rstrip('/')}/metrics") as page:
                has_gauge = f"peaktrack_store_up {gauge}" in page.read().decode()
            return has_gauge and HealthStub(channel).Check(HealthCheckRequest()).status == status

        with peaktrack.connect(server.address) as client:
            client.study("idle", SPACE, goal="maximize").ask()
        with standby_away(postgres):
            [(pid,)] = eventually(lambda: rows(postgres, WAITING))
            rows(postgres, f"SELECT pg_cancel_backend({pid})")  # Sooner than the deadline.
            eventually(lambda: reports(HealthCheckResponse.NOT_SERVING, 0))
        eventually(lambda: reports(HealthCheckResponse.SERVING, 1))
        with standby_away(postgres):
            [(pid,)] = eventually(lambda: rows(postgres, WAITING))
            rows(postgres, f"SELECT pg_cancel_backend({pid})")
            server.process.terminate()
            assert server.process.wait(60) == 0
