"""The script behind `PostgresProcess`. It obeys lines on standard input, and cleans up at its end.

So the database goes even if its owner is killed. Also, changing user takes a fork, which now and
then aborts a process that has gRPC threads; here there are none.
"""

import os
import pwd
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psutil

_SECONDS_TO_START = 60


class Database:
    def __init__(self, programs: Path, folder: Path) -> None:
        self._programs, self._folder = programs, folder
        self._data, self._log = folder / "data", folder / "log"
        self._postmaster: subprocess.Popen[bytes] | None = None
        self.url = f"postgresql://postgres@/postgres?host={quote(str(folder))}&port=5432"
        self._as_owner: dict[str, Any] = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            try:
                user = pwd.getpwnam("postgres")
            except KeyError:
                user = pwd.getpwnam("nobody")
            os.chown(folder, user.pw_uid, user.pw_gid)
            self._as_owner = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}

    def create(self) -> None:
        # Trust is safe: the only way in is a socket in a private folder.
        flags = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        if self._launch("initdb", *flags, "--no-sync").wait():
            sys.exit(self._log.read_text())

    def start(self) -> None:
        self._postmaster = self._launch("postgres", "-h", "", "-k", str(self._folder), "-p", "5432")
        deadline = time.monotonic() + _SECONDS_TO_START
        while not self._is_ready(self._postmaster.pid):
            if self._postmaster.poll() is not None or time.monotonic() > deadline:
                sys.exit(self._log.read_text()[-2000:])
            time.sleep(0.02)

    def stop(self, how: signal.Signals) -> None:
        if self._postmaster:
            self.signal_all(signal.SIGCONT)
            self._postmaster.send_signal(how)
            self._postmaster.wait(60)

    def signal_all(self, how: signal.Signals) -> None:
        if self._postmaster and self._postmaster.poll() is None:
            self._postmaster.send_signal(how)
            for child in psutil.Process(self._postmaster.pid).children():
                with suppress(psutil.NoSuchProcess):
                    child.send_signal(how)

    def _is_ready(self, pid: int) -> bool:
        """As pg_ctl tells: the first line of this file is the pid, and the eighth the status."""
        try:
            lines = [
                line.strip() for line in (self._data / "postmaster.pid").read_text().split("\n")
            ]
        except FileNotFoundError:
            return False
        return lines[0] == str(pid) and lines[7:8] == ["ready"]

    def _launch(self, program: str, *flags: str) -> "subprocess.Popen[bytes]":
        with self._log.open("ab") as log:
            return subprocess.Popen(
                [self._programs / program, "-D", self._data, *flags],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self._folder,
                **self._as_owner,
            )


def main() -> None:
    # Not below the caller's folder, which the database's user may be unable to enter.
    with tempfile.TemporaryDirectory(prefix="peaktrack-pg-") as folder:
        database = Database(Path(sys.argv[1]), Path(folder))
        commands: dict[str, Callable[[], None]] = {
            "start": database.start,
            "stop": lambda: database.stop(signal.SIGINT),
            "crash": lambda: database.stop(signal.SIGQUIT),
            "freeze": lambda: database.signal_all(signal.SIGSTOP),
            "thaw": lambda: database.signal_all(signal.SIGCONT),
        }
        try:
            database.create()
            database.start()
            print(database.url, flush=True)
            for command in sys.stdin:
                commands[command.strip()]()
                print("done", flush=True)
        finally:
            # An orderly stop would first sync what is about to be deleted.
            database.stop(signal.SIGQUIT)


if __name__ == "__main__":
    main()
