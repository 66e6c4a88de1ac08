"""A real PostgreSQL of our own, in a temporary folder, reached through a Unix socket."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Self

from peaktrack._extras import require
from peaktrack.errors import Unavailable

MISSING = (
    "PostgreSQL's server programs were not found: install them with 'apt-get install postgresql', "
    "or put the folder that has initdb and postgres on PATH"
)


def find_postgres() -> Path | None:
    """The folder of PostgreSQL's server programs."""
    folders = []
    if initdb := shutil.which("initdb"):
        folders.append(Path(initdb).resolve().parent)
    if pg_config := shutil.which("pg_config"):
        asked = subprocess.run([pg_config, "--bindir"], capture_output=True, text=True, check=False)
        folders += map(Path, asked.stdout.splitlines())
    debian = Path("/usr/lib/postgresql").glob("*/bin")
    folders += sorted(debian, key=lambda f: [int(n) for n in re.findall(r"\d+", str(f))])[::-1]
    # Where `make test` puts conda-forge's.
    folders.append(Path(sys.prefix, "postgresql", "bin"))
    return next((f for f in folders if (f / "initdb").exists() and (f / "postgres").exists()), None)


def require_postgres() -> Path:
    if folder := find_postgres():
        return folder
    raise Unavailable(MISSING)


class PostgresProcess:
    def __init__(self) -> None:
        self._psycopg = require("psycopg", "faults")
        script = Path(__file__).with_name("postgres_keeper.py")
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", script, require_postgres()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.url = self._answer()

    def set_read_only(self, read_only: bool) -> None:
        with self._psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"ALTER SYSTEM SET default_transaction_read_only = {read_only}")
            connection.execute("SELECT pg_reload_conf()")

    def restart(self, crash: bool) -> None:
        """Cuts off its clients. After a crash it must recover from its log."""
        self._order("crash" if crash else "stop")
        self._order("start")

    def set_frozen(self, frozen: bool) -> None:
        """Stops all its processes with SIGSTOP, or lets them go on."""
        self._order("freeze" if frozen else "thaw")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._keeper.communicate()

    def _order(self, command: str) -> None:
        print(command, file=self._keeper.stdin, flush=True)
        self._answer()

    def _answer(self) -> str:
        line: str = self._keeper.stdout.readline() if self._keeper.stdout else ""
        if not line:
            raise Unavailable("PostgreSQL did not start")
        return line.strip()
