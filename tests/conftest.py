import itertools
import json
import os
import signal
import subprocess
import sys
from importlib.metadata import entry_points

import psycopg
import pytest
from hypothesis import HealthCheck, settings

import peaktrack
import peaktrack_server
from peaktrack_sim import postgres_process
from peaktrack_sim.postgres_process import PostgresProcess
from peaktrack_sim.server_process import ServerProcess

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

if not postgres_process.find_postgres():
    postgres_process.require_postgres = lambda: pytest.skip(postgres_process.MISSING)

# A shell starts a background job with SIGINT ignored, and every child would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Most of the tests in these files run whole simulations.
_SLOW_SIMULATORS = {
    "test_bench",
    "test_demo",
    "test_faults",
    "test_misleading_plants",
    "test_plant_conditions",
    "test_plant_tables",
    "test_runs",
    "test_seeker",
    "test_speed",
    "test_tracking",
}
_names = itertools.count()


def pytest_itemcollected(item):
    if item.path.parent.name == "simulators" and item.path.stem in _SLOW_SIMULATORS:
        item.add_marker("slow")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One real server for the tests that neither stop it nor list its studies."""
    with ServerProcess(str(tmp_path_factory.mktemp("server") / "shared.db")) as process:
        yield process


@pytest.fixture(scope="session")
def postgres_url():
    """One real PostgreSQL for the tests that do not stop it."""
    with PostgresProcess() as process:
        yield process.url


@pytest.fixture
def database(postgres_url):
    """The URL of a database without a store."""
    with psycopg.connect(postgres_url) as connection:
        connection.execute("DROP SCHEMA IF EXISTS peaktrack CASCADE")
    return postgres_url


@pytest.fixture
def remote(server):
    with peaktrack.connect(server.address) as client:
        yield client


@pytest.fixture
def local():
    with peaktrack_server.embedded() as client:
        yield client


@pytest.fixture(params=["local", "remote"])
def client(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def name():
    return f"study-{next(_names)}"


@pytest.fixture
def command_surroundings(server, monkeypatch, tmp_path):
    """Commands find the shared server, an empty folder and none of the user's variables."""
    for variable in [name for name in os.environ if name.startswith("PEAKTRACK_")]:
        monkeypatch.delenv(variable)
    monkeypatch.setenv("PEAKTRACK_SERVER", server.address)
    monkeypatch.setenv("PEAKTRACK_SERVER_TIMEOUT", "60")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(monkeypatch, capfd):
    """The command's entry point in this process, which saves starting Python each time."""
    [script] = entry_points(group="console_scripts", name="peaktrack")

    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["peaktrack", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            script.load()()
        done = subprocess.CompletedProcess(words, ending.value.code or 0, *capfd.readouterr())
        assert status is None or done.returncode == status, done.stderr
        done.json = lambda: [json.loads(line) for line in done.stdout.splitlines()]
        return done

    return call
