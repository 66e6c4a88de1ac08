import json
import os
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from support.commands import command


@pytest.fixture(autouse=True)
def _use_the_shared_server(server, monkeypatch, tmp_path):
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


@pytest.fixture
def start():
    """The command as a process of its own, for signals and pipes."""
    started = []

    def launch(*words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([command("peaktrack"), *map(str, words)], **pipes))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()
