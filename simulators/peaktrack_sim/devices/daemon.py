"""A server program that a simulated device needs, run as a child in a folder of its own."""

import atexit
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from peaktrack.errors import Error
from peaktrack_sim.devices.device import LOOPBACK

_SECONDS_TO_START = 60.0


def find_program(name: str) -> str | None:
    """Debian puts mosquitto in /usr/sbin, which is on no ordinary user's path."""
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


class Daemon:
    def __init__(self, name: str, config: str, arguments: list[str], port: int) -> None:
        """Returns once it listens. It finds `config` in a file of that name."""
        if (program := find_program(name)) is None:
            raise Error(f"this needs {name}: on Debian, run apt-get install {name}")
        if _is_listening(port):
            raise Error(f"{name} cannot have port {port}, which is in use")
        self._name, self._folder = name, Path(tempfile.mkdtemp(prefix=f"peaktrack-{name}-"))
        (self._folder / "config").write_text(config)
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [program, *arguments],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.pid = self._process.pid
        atexit.register(self.stop)
        self.wait_until(lambda: _is_listening(port))

    def wait_until(self, is_ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + _SECONDS_TO_START
        while not is_ready():
            if self._process.poll() is not None or time.monotonic() > deadline:
                log = (self._folder / "log").read_text(errors="replace")
                self.stop()
                raise Error(f"{self._name} did not start: {log[-500:]}")
            time.sleep(0.02)

    def stop(self) -> None:
        atexit.unregister(self.stop)
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
