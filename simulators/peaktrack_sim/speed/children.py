"""Runs a function in a process of its own, so that it shares no interpreter with the timer."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from peaktrack.errors import Error

# gRPC does not survive a fork.
_SPAWN = multiprocessing.get_context("spawn")


@contextmanager
def child(function: Callable[..., object], *arguments: object) -> Iterator[Any]:
    """The function gets one end of a pipe before its arguments, and the caller gets the other."""
    ours, theirs = _SPAWN.Pipe()
    process = _SPAWN.Process(target=function, args=(theirs, *arguments), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours
    except EOFError:
        raise Error("a process of the measurement has failed") from None
    finally:
        process.kill()
        process.join()
