"""Runs the user's program once. No shell sees its words."""

import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from peaktrack._interruption import POLL_SECONDS
from peaktrack.errors import InvalidArgument

# The result comes last, so a talkative program need not fill the memory.
_TAIL_BYTES = 2**20
_SECONDS_TO_CLEAN_UP = 2.0


class CannotStart(InvalidArgument):
    """The program was not run at all."""


class Ending(NamedTuple):
    # None if it had to be stopped.
    status: int | None
    printed: str

    def described(self, program: str, timeout: float) -> str:
        if self.status is None:
            return f"{program} timed out after {timeout:g} s"
        how = "exited with status" if self.status > 0 else "was ended by signal"
        return f"{program} {how} {abs(self.status)}"


def run_program(
    words: Sequence[str],
    variables: Mapping[str, str],
    timeout: float,
    should_stop: Callable[[], object],
    directory: Path | None = None,
    errors: IO[bytes] | None = None,
) -> Ending:
    """Its standard error goes to `errors`, or else to ours."""
    # A pipe would stay open, and keep us waiting, as long as anything the program started lives.
    with tempfile.TemporaryFile() as printed:
        try:
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=errors,
                cwd=directory,
                env={**os.environ, **variables},
                start_new_session=True,
            )
        except OSError as error:
            raise CannotStart(f"cannot run {words[0]!r}: {error.strerror}") from None
        deadline, status = time.monotonic() + timeout, None
        try:
            while status is None and not should_stop() and time.monotonic() < deadline:
                with suppress(subprocess.TimeoutExpired):
                    status = process.wait(POLL_SECONDS)
        finally:
            if status is None:
                _stop(process)
        return Ending(status, tail(printed))


def split_words(command: str) -> list[str]:
    try:
        return shlex.split(command, posix=os.name != "nt")
    except ValueError as error:
        raise InvalidArgument(str(error).lower()) from None


def tail(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    return file.read().decode(errors="replace")


def _stop(process: "subprocess.Popen[bytes]") -> None:
    """Its children too: they must not go on moving the system during the next trial."""
    if sys.platform == "win32":
        process.kill()
    else:
        try:
            with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(_SECONDS_TO_CLEAN_UP)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    process.wait()
