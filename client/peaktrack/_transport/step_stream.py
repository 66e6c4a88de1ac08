"""Sends the steps of a quick loop over a stream, which saves starting a call for each."""

import math
import queue
import threading
import time
from collections.abc import Iterator
from typing import Any

import grpc

from peaktrack._transport import wire
from peaktrack.errors import Unavailable
from peaktrack.v1 import peaktrack_pb2 as pb

# A loop with longer pauses would gain under 1%, and so does not tie up a thread of the server.
_QUICK_SECONDS = 0.02
_QUICK_STEPS = 3
_IDLE_SECONDS = 0.25
_REST_AFTER_REFUSAL = 5.0
_SLACK = 0.01


class _Stream:
    def __init__(self, stub: Any, timeout: float, metadata: Any) -> None:
        self.stub = stub
        # gRPC has a deadline for a stream but none for a message. A stream is therefore used only
        # at the start of its life, which leaves each step nine tenths of the time or more.
        self.usable_until = time.monotonic() + timeout / 10
        self.ends_at = time.monotonic() + timeout
        self.requests: queue.SimpleQueue[pb.StreamStepsRequest | None] = queue.SimpleQueue()
        self.responses = stub(_until_idle(self.requests), timeout=timeout, metadata=metadata)


class StepStream:
    """It serves one thread at a time. Whatever it does not answer, a plain call must."""

    def __init__(self, metadata: Any) -> None:
        self._metadata = metadata
        self._lock = threading.Lock()
        self._stream: _Stream | None = None
        self._answered_at = self._resting_until = -math.inf
        self._quick_steps = 0

    def step(self, stub: Any, request: Any, timeout: float) -> pb.StepResponse | None:
        """None if the step should go as a plain call, which is safe even if it was sent here."""
        now = time.monotonic()
        is_quick = now - self._answered_at < _QUICK_SECONDS
        self._quick_steps = self._quick_steps + 1 if is_quick else 0
        if self._quick_steps < _QUICK_STEPS or now < self._resting_until:
            return None
        if not self._lock.acquire(blocking=False):
            return None
        try:
            return self._exchange(stub, request, timeout, now)
        except StopIteration:
            return None  # It fell idle just then.
        except grpc.RpcError as error:
            if isinstance(wire.error_from(error.code(), None), Unavailable):
                raise
            self._resting_until = now + _REST_AFTER_REFUSAL
            return None
        finally:
            self._lock.release()

    def note_answer(self) -> None:
        self._answered_at = time.monotonic()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.requests.put(None)

    def _exchange(self, stub: Any, request: Any, timeout: float, now: float) -> pb.StepResponse:
        stream = self._stream
        if (
            stream is None
            or stream.stub is not stub
            or now > stream.usable_until
            or stream.ends_at > now + timeout + _SLACK
        ):
            self.close()
            stream = self._stream = _Stream(stub, timeout, self._metadata)
        try:
            stream.requests.put(pb.StreamStepsRequest(step=request))
            response: pb.StepResponse = next(stream.responses).step
        except BaseException:
            # After Ctrl-C too: the answer that is on its way must not pass for the next one's.
            self.close()
            stream.responses.cancel()
            raise
        return response


def _until_idle(
    requests: queue.SimpleQueue[pb.StreamStepsRequest | None],
) -> Iterator[pb.StreamStepsRequest]:
    try:
        while request := requests.get(timeout=_IDLE_SECONDS):
            yield request
    except queue.Empty:
        return
