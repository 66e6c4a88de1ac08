"""The open channels of a client. One that fails is replaced; one that falls silent is given up.

gRPC's pings cannot find silence quickly, since a server accepts only one in 5 s, and a deadline
cannot tell silence from a slow call. So a call that waits has a health check sent beside it. Any
answer to that, even a refusal, shows that the connection is alive.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import grpc
from google.protobuf.message import Message

from peaktrack._transport.channels import Attempts, Endpoints, is_transient, stubs_on
from peaktrack.errors import Unavailable

_PROBE = "/grpc.health.v1.Health/Check"
# A probe may queue behind a large request. This is the slowest link that is allowed for at once.
_BYTES_PER_SECOND = 50_000


class Connection:
    def __init__(self, channel: Any) -> None:
        self.channel, self.stubs = channel, stubs_on(channel)
        self.tries: set[Try] = set()
        self.heard_at = -math.inf
        self.is_silent = False
        self._probe: Any = None
        self._probed_at = 0.0

    def has_fallen_silent(self, now: float) -> bool:
        """Call it often: it sends the probes too."""
        if self._probe is not None and self._probe.done():
            self._probe, self.heard_at = None, now
        waiting = [each for each in self.tries if each.since <= now]
        if not waiting:
            return False
        if self._probe is None:
            if any(now - max(each.since, self.heard_at) > each.patience / 2 for each in waiting):
                stub = self.channel.unary_unary(_PROBE)
                self._probe, self._probed_at = getattr(stub, "future", stub)(b""), now
            return False
        waited = now - max(self._probed_at, self.heard_at)
        return all(waited > t.patience + t.request.ByteSize() / _BYTES_PER_SECOND for t in waiting)


class Try:
    """One call or stream on a connection."""

    def __init__(self, connection: Connection, request: Message, patience: float) -> None:
        self.connection, self.request, self.patience = connection, request, patience
        self.stubs = connection.stubs
        # What to cancel. A blocking call has no handle, and ends when its channel is closed.
        self.call: Any = None
        self.since, self.deadline = time.monotonic(), math.inf
        self.is_overdue = False

    def expect_within(self, seconds: float) -> None:
        """gRPC has no deadline for one message of a stream."""
        self.since = time.monotonic()
        self.deadline = self.since + seconds

    def rest(self) -> None:
        """A stream's reader has its message, and may take any time over it."""
        self.connection.heard_at = time.monotonic()
        self.since = self.deadline = math.inf

    def cancel(self) -> None:
        if self.call is not None:
            self.call.cancel()

    def why_cut(self) -> str | None:
        """The reason, if it was this side that ended the try."""
        if self.connection.is_silent:
            return "the connection is silent"
        return "the stream has stalled" if self.is_overdue else None


class Connections:
    """Threads may share it. While a try is under way, `check` must run every `interval` seconds."""

    def __init__(
        self,
        endpoints: Endpoints,
        library: Any,
        close_channel: Callable[[Any], None],
        start_checks: Callable[["Connections"], None],
    ) -> None:
        self._endpoints, self._library = endpoints, library
        self._close_channel, self._start_checks = close_channel, start_checks
        self.interval = max(0.005, min(0.1, endpoints.timeout / 40))
        self._lock = threading.RLock()
        self._current: dict[int, Connection] = {}
        # With those that have been replaced but still carry other threads' calls.
        self._open: set[Connection] = set()
        self._is_checked = self._was_used = False

    def begin(self, attempts: Attempts, request: Message) -> Try:
        with self._lock:
            if self._endpoints.is_closed:
                raise Unavailable("the client is closed")
            connection = self._current.get(attempts.index)
            if connection is None:
                channel = self._endpoints.open_channel(attempts.index, self._library)
                connection = self._current[attempts.index] = Connection(channel)
                self._open.add(connection)
            if not self._is_checked:
                self._start_checks(self)
            self._is_checked = self._was_used = True
            begun = Try(connection, request, attempts.patience)
            connection.tries.add(begun)
        return begun

    def pause_after(self, failed: Try, error: BaseException, attempts: Attempts) -> float:
        """Seconds to wait before the next try. Raises if there should be none."""
        if not isinstance(error, grpc.RpcError):
            if not (failed.why_cut() or self._endpoints.is_closed):
                raise error
        elif not is_transient(error):
            return attempts.pause_after(error)
        self._replace(failed.connection)
        return attempts.pause_after(error, failed.why_cut())

    def after_break(self, broken: Try, index: int) -> Attempts:
        """The tries to go on with a stream that had been working."""
        attempts, now = Attempts(self._endpoints, broken.request, broken=index), time.monotonic()
        if broken.connection.is_silent:
            attempts.count_from(min(now, max(broken.since, broken.connection.heard_at)))
        elif broken.is_overdue:
            attempts.count_from(now - self._endpoints.timeout / len(self._endpoints.addresses))
        return attempts

    def _replace(self, connection: Connection) -> None:
        """A new channel connects at once, where an old one may back off or stay stuck."""
        with self._lock:
            self._current = {i: c for i, c in self._current.items() if c is not connection}

    def end(self, ended: Try) -> None:
        connection = ended.connection
        with self._lock:
            connection.tries.discard(ended)
            if connection.tries or connection in self._current.values():
                return
        self._close(connection)

    def check(self) -> bool:
        """Cut off what has waited in vain. False if no more checks are needed."""
        now = time.monotonic()
        with self._lock:
            tries = [each for connection in self._open for each in connection.tries]
            silent = [c for c in list(self._open) if c.has_fallen_silent(now)]
            for connection in silent:
                connection.is_silent = True
                self._replace(connection)
            goes_on = self._is_checked = bool(tries) or self._was_used
            self._was_used = False
        for each in tries:
            if now > each.deadline:
                each.is_overdue = True
                each.cancel()
        for connection in silent:
            self._close(connection)
        return goes_on

    def close(self) -> None:
        with self._lock:
            self._endpoints.is_closed = True
            self._current, connections = {}, list(self._open)
        for connection in connections:
            self._close(connection)

    def _close(self, connection: Connection) -> None:
        with self._lock:
            if connection not in self._open:
                return
            self._open.remove(connection)
            tries = list(connection.tries)
        # Closing an asyncio channel may leave a stream's reader waiting for ever.
        for each in tries:
            each.cancel()
        self._close_channel(connection.channel)
