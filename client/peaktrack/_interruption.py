"""Puts off Ctrl-C to a moment at which stopping leaves nothing half done."""

import signal
import time
from types import FrameType
from typing import Self

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
POLL_SECONDS = 0.05


class Interruption:
    """Notes the first signal. A second Ctrl-C stops the command at once."""

    def __init__(self, is_impatient: bool = False) -> None:
        """If it `is_impatient`, a second signal of any kind does."""
        self.signal_number, self._is_impatient = 0, is_impatient

    def __enter__(self) -> Self:
        # What nohup, or a shell's `&`, has set to be ignored stays ignored.
        heeded = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        self._former = {number: signal.signal(number, self._note) for number in heeded}
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._former.items():
            signal.signal(number, handler)

    def __bool__(self) -> bool:
        return bool(self.signal_number)

    def sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not self and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, POLL_SECONDS))

    def _note(self, number: int, frame: FrameType | None) -> None:
        # A terminal that closes may send its hang-up twice.
        is_second = self._is_impatient and self and number != getattr(signal, "SIGHUP", None)
        if is_second or self.signal_number == number == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal_number = number
