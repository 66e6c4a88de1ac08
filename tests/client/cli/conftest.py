import subprocess

import pytest

from support.commands import command


@pytest.fixture(autouse=True)
def _use_the_shared_server(command_surroundings):
    pass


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
