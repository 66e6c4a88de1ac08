"""Bounds how many connections there are, and how long each may keep the server waiting.

uvicorn times out only the silence after a reply. A request's head or body, and a reply that is not
read, may take for ever. Its own cap turns newcomers away in favour of idle connections, and does
not count TLS handshakes. So connections are tracked here, from the moment they are accepted.
"""

import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from peaktrack import _limits


@dataclass
class Connection:
    socket: socket.socket
    waiting_since: float = field(default_factory=time.monotonic)
    is_working: bool = False
    has_been_served: bool = False

    def renew(self) -> None:
        self.waiting_since = time.monotonic()

    @contextmanager
    def working(self) -> Iterator[None]:
        """The client is waiting for the server, so the connection must stay."""
        self.is_working = self.has_been_served = True
        try:
            yield
        finally:
            self.is_working = False
            self.renew()


class Listener(socket.socket):
    """Only for the thread of a selector event loop, which calls `accept`."""

    def __init__(self, host: str, port: int) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        both = host == "::" and socket.has_dualstack_ipv6()
        bound = socket.create_server((host, port), family=family, dualstack_ipv6=both)
        super().__init__(fileno=bound.detach())
        self._connections: dict[tuple[Any, ...], Connection] = {}
        self._has_just_accepted = False

    def accept(self) -> tuple[socket.socket, Any]:
        # One for each turn of the loop: in a flood, the rest are still read, and the cut closed.
        if self._has_just_accepted:
            self._has_just_accepted = False
            raise BlockingIOError
        accepted, peer = super().accept()
        self._has_just_accepted = True
        with suppress(OSError):
            # A reply is two writes, and the second would wait 40 ms for the first's ACK.
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connections[*peer[:2], *accepted.getsockname()[:2]] = Connection(accepted)
        if len(self._connections) > _limits.HTTP_CONNECTIONS:
            self._make_room()
        return accepted, peer

    def connection_of(self, scope: Mapping[str, Any]) -> Connection | None:
        """None if it has been cut."""
        return self._connections.get((*(scope["client"] or ()), *(scope["server"] or ())))

    def cut_slower_than(self, seconds: float) -> None:
        since = time.monotonic() - seconds
        for key, connection in list(self._connections.items()):
            is_late = not connection.is_working and connection.waiting_since <= since
            if is_late or connection.socket.fileno() < 0:
                self._cut(key)

    def _make_room(self) -> None:
        known = self._connections
        self.cut_slower_than(_limits.HTTP_PATIENCE)
        if len(known) <= _limits.HTTP_CONNECTIONS:
            return
        waiting = [key for key, connection in known.items() if not connection.is_working]
        strangers = [key for key in waiting if not known[key].has_been_served]
        # Strangers go before a control loop that rests, but keep a share so that some get in.
        candidates = strangers if len(strangers) > _limits.HTTP_CONNECTIONS // 4 else waiting
        self._cut(min(candidates, key=lambda key: known[key].waiting_since))

    def _cut(self, key: tuple[Any, ...]) -> None:
        # The event loop owns the socket. It sees the end of the stream, and closes it.
        with suppress(OSError):
            self._connections.pop(key).socket.shutdown(socket.SHUT_RDWR)
