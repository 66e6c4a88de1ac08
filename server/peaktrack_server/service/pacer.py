"""Keeps exports and watchers to a share of the interpreter while control loops need it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Seconds of rest for each second of work, which makes the share a tenth.
_REST = 9.0
_LONGEST_WAIT = 5.0


class Pacer:
    def __init__(self, closing: threading.Event) -> None:
        self._closing = closing
        self._mutex = threading.Lock()
        self._last_turn_at = self._resting_until = 0.0

    def note_turn(self) -> None:
        """A control loop has been served."""
        self._last_turn_at = time.monotonic()

    @contextmanager
    def in_the_background(self) -> Iterator[None]:
        """All who work here share one allowance. Work that meets no loop's turn is free."""
        if (wait := self._resting_until - time.monotonic()) > 0:
            self._closing.wait(wait)
        started, cpu_before = time.monotonic(), time.thread_time()
        yield
        now, used = time.monotonic(), time.thread_time() - cpu_before
        if self._last_turn_at > started - used:
            with self._mutex:
                rested = max(now, self._resting_until) + _REST * used
                self._resting_until = min(rested, now + _LONGEST_WAIT)
