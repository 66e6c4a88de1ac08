"""The command as it tunes, parks, trips and restarts."""

import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest

from peaktrack_sim.devices.device import free_port
from peaktrack_sim.server_process import ServerProcess
from support.commands import command


def test_it_tunes_and_parks_at_the_best(cli, plant, oven, remote, name):
    done = cli("drive", plant('exit = "start"', ""), "--trials", 60)
    assert done.stdout.count(" trial ") == 60
    assert oven.feed == pytest.approx(remote.study(name).recommendation().params["feed"])
    assert abs(oven.feed - 7) < 2
    assert oven.longest_step() <= 0.5


@pytest.mark.slow
def test_a_signal_parks_it(driver, plant, oven, remote, name):
    running = driver(plant())
    running.until("trial 20:")
    assert running.end(signal.SIGTERM) == 0
    assert oven.feed == 3
    assert oven.longest_step() <= 0.5
    assert remote.study(name).status().open_trials == 0


@pytest.mark.slow
def test_a_second_signal_stops_it_at_once(driver, plant, oven):
    running = driver(plant("timeout = 5", "timeout = 200"))
    running.until("trial 20:")
    oven.set("permit", 0)
    running.until("is missing")
    running.process.terminate()
    running.until("parking")
    assert running.end(signal.SIGTERM) == 130
    assert running.lines[-1] == "peaktrack: stopped at once: the plant is not parked\n"
    assert oven.feed != 3


@pytest.mark.slow
def test_it_fails_if_it_cannot_park(driver, plant, oven):
    running = driver(plant("timeout = 5", "timeout = 0.5"))
    running.until("trial 20:")
    oven.set("permit", 0)
    running.until("is missing")
    assert running.end(signal.SIGTERM) == 1
    assert "the plant is not parked: the permit" in running.lines[-1]


@pytest.mark.slow
def test_it_runs_once_at_a_time_and_carries_on_after_a_kill(driver, cli, plant, oven, remote, name):
    running = driver(plant())
    running.until("trial 20:")
    assert "another driver is running" in cli("drive", plant(), status=4).stderr
    running.end(signal.SIGKILL)
    assert oven.feed != 3
    news = cli("drive", plant(), "--trials", 5, "--json").json()
    assert min(x["id"] for x in news if x["type"] == "trial") >= 20
    assert oven.longest_step() <= 0.5
    assert oven.feed == remote.study(name).spec.parameters["feed"].start == 3


@pytest.mark.slow
def test_a_trip_outlasts_a_restart_until_it_is_cleared(driver, cli, plant, oven):
    file = plant()
    running = driver(file)
    running.until("trial 10:")
    oven.set("heat", 9)
    assert f"peaktrack drive {file} --clear" in running.until(
        "tripped: heat read 9, past trip_at = 8."
    )
    assert running.end(signal.SIGTERM) == 1
    assert "it ended tripped" in running.lines[-1]
    oven.set("heat", 1)
    writes, running = len(oven.writes), driver(file)
    running.until("tripped: heat read 9")
    assert "heat read 9" in cli("drive", file, "--check").stderr
    assert len(oven.writes) == writes
    assert cli("drive", file, "--clear").stdout.startswith("cleared: heat read 9")
    running.until("tuning")
    running.until("trial ")
    assert running.end(signal.SIGINT) == 0
    assert "nothing to clear" in cli("drive", file, "--clear").stdout


@pytest.mark.slow
def test_it_gives_way_to_an_operator_and_says_how_to_go_on(driver, cli, plant, oven, name):
    running = driver(plant())
    running.until("trial 5:")
    oven.set("permit", 0)
    running.until("waiting: the permit")
    oven.move(9)
    assert f"peaktrack resume {name}" in running.until("paused: someone moved feed")
    assert running.end(signal.SIGTERM) == 0
    assert oven.feed == 9
    oven.set("permit", 1)
    assert "someone moved feed" in cli("drive", plant(), "--clear").stdout
    assert cli("drive", plant(), "--trials", 2).stdout.count(" trial ") == 2


@pytest.mark.slow
def test_it_waits_for_a_server_that_is_away(driver, plant, tmp_path, monkeypatch):
    address = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("PEAKTRACK_SERVER", address)
    monkeypatch.setenv("PEAKTRACK_SERVER_TIMEOUT", "0.5")
    running = driver(plant(), "--trials", 3)
    running.until("no server: ")
    with ServerProcess(str(tmp_path / "own.db"), listen=address, http="off"):
        running.until("trial ")
        assert running.end() == 0


def test_a_repeated_reason_is_logged_once(cli, plant, oven):
    oven.set("value", 1, is_good=False)
    oven.move = lambda feed: oven.set("flow", feed)
    log = cli("drive", plant(), "--trials", 5).stdout
    assert log.count("discarded") == 1
    assert "4 more trials ended so" in log


def test_a_reader_that_goes_away_does_not_stop_it(plant, remote, name):
    reading, writing = os.pipe()
    os.close(reading)
    words = [command("peaktrack"), "drive", plant(), "--trials", "5"]
    status = subprocess.call(words, stdout=writing, timeout=60)
    os.close(writing)
    assert (status, remote.study(name).status().trials) == (0, 5)


@pytest.mark.slow
def test_a_terminal_gets_one_status_line(plant, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    screen, terminal = pty.openpty()
    process = subprocess.Popen([command("peaktrack"), "drive", plant()], stdout=terminal)
    os.close(terminal)
    try:
        shown = b""
        while b"tuning | best " not in shown:
            shown += os.read(screen, 4096)
        process.terminate()
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
        assert process.wait(60) == 0
    finally:
        process.kill()
        os.close(screen)
    assert b" at feed=" in shown and b"kg/h" in shown
    assert shown.count(b"\n") < 8
