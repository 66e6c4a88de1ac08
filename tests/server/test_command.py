"""peaktrack-server as a process."""

import os
import signal
import subprocess

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support.commands import assert_one_line_error, command, run
from support.loops import BOX

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_it_stops_cleanly_even_with_a_watcher(tmp_path, number):
    with (
        ServerProcess(str(tmp_path / "s.db")) as server,
        peaktrack.connect(server.address) as client,
    ):
        study = client.study("s", BOX, "maximize")
        study.ask().tell(1.0)
        watching = study.watch()
        server.process.send_signal(number)
        assert server.process.wait(20) == 0
        assert not (tmp_path / "s.db-wal").exists()
        server.stop()
        server.start()
        study.signal_change()
        assert next(watching).kind == "change"


def test_a_taken_port_is_an_error(server):
    done = run("peaktrack-server", "--listen", server.address, "--store", ":memory:")
    assert_one_line_error(done, 5, f"cannot listen on {server.address}")


def test_a_second_server_on_one_file_is_refused(tmp_path):
    with ServerProcess(str(tmp_path / "s.db")):
        done = run("peaktrack-server", "--listen", "127.0.0.1:0", "--store", tmp_path / "s.db")
    assert_one_line_error(done, 4, "in use")


def test_a_bad_address_is_named():
    assert_one_line_error(run("peaktrack-server", "--listen", "7340"), 2, "--listen")


def test_flags_come_from_the_environment_and_the_store_has_a_default(tmp_path):
    env = {**os.environ, "PEAKTRACK_LISTEN": "127.0.0.1:0", "PEAKTRACK_HTTP": "off"}
    env["PEAKTRACK_LOG_LEVEL"] = "INFO"
    words = [command("peaktrack-server")]
    with subprocess.Popen(
        words, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True
    ) as process:
        line = process.stdout.readline()
        process.terminate()
    assert line.startswith("listening on 127.0.0.1:")
    assert not line.strip().endswith((":0", ":7340"))
    assert (tmp_path / "peaktrack.db").exists()
