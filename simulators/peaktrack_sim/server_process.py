"""A real server as a child process, on a free loopback port."""

import os
import subprocess
import sys
from collections.abc import Sequence
from typing import IO, Self

from peaktrack.errors import Unavailable


class ServerProcess:
    """`address` is its gRPC port, and `http_url` its HTTP port."""

    def __init__(
        self,
        store: str,
        *flags: str,
        listen: str = "127.0.0.1:0",
        http: str | None = "127.0.0.1:0",
        log: IO[bytes] | None = None,
        program: Sequence[str] = ("-m", "peaktrack_server"),
    ) -> None:
        """`http` may also be "off", or None for the server's own default.

        `program` is what Python is told to run, at this start and the next.
        """
        self.program = program
        if "--http" in flags:
            http = flags[flags.index("--http") + 1]
        self._arguments = ["--store", store, *(["--http", http] if http else []), *flags]
        self._has_http, self._log = http != "off", log
        self.address = listen
        self.start()

    def start(self, new_port: bool = False) -> None:
        """Start it, or start it again: on the same port unless told otherwise."""
        listen = "127.0.0.1:0" if new_port else self.address
        command = [sys.executable, *self.program, "--listen", listen]
        self.process = subprocess.Popen(
            command + self._arguments,
            stdout=subprocess.PIPE,
            stderr=self._log or subprocess.DEVNULL,
            text=True,
            env={k: v for k, v in os.environ.items() if not k.startswith("PEAKTRACK_")},
        )
        self.address = self._announcement("listening on ")
        self.http_url = self._announcement("dashboard on ") if self._has_http else None

    def stop(self, kill: bool = False) -> int:
        if kill:
            self.process.kill()
        else:
            self.process.terminate()
        status = self.process.wait()
        if self.process.stdout:
            self.process.stdout.close()
        return status

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()

    def _announcement(self, prefix: str) -> str:
        line: str = self.process.stdout.readline() if self.process.stdout else ""
        if not line.startswith(prefix):
            raise Unavailable(f"the server did not start (exit status {self.stop()})")
        return line.removeprefix(prefix).strip()
