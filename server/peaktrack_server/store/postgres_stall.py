"""Refuses calls at once while the database hangs, so that they do not pile up behind it."""

import logging
import threading
from collections.abc import Callable

from peaktrack.errors import Unavailable

logger = logging.getLogger("peaktrack")

_PAUSE = 0.1


class Stall:
    """One thread tries the database until it answers again. No other thread waits for it."""

    def __init__(self, answers: Callable[[bool], bool], closing: threading.Event) -> None:
        """`answers(write)` says whether a read, or a write, came to an end in time."""
        self._answers, self._closing = answers, closing
        self._mutex = threading.Lock()
        self._prober: threading.Thread | None = None
        self._reason = ""
        self._can_read = True

    def refuse(self, write: bool) -> None:
        if (reason := self._reason) and (write or not self._can_read):
            raise Unavailable(reason)

    def begin(self, reason: str) -> None:
        with self._mutex:
            if self._reason or self._closing.is_set():
                return
            logger.error("%s; calls are refused until it answers", reason)
            self._can_read, self._reason = False, reason
            self._prober = threading.Thread(target=self._probe, name="stall", daemon=True)
            self._prober.start()

    def join(self, timeout: float) -> None:
        with self._mutex:
            prober = self._prober
        if prober:
            prober.join(timeout)

    def _probe(self) -> None:
        try:
            while not self._closing.is_set():
                # Without its synchronous standby a database still reads.
                self._can_read = self._answers(False)
                if self._can_read and self._answers(True):
                    logger.info("the database answers again")
                    return
                self._closing.wait(_PAUSE)
        finally:
            self._reason = ""
