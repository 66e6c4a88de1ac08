"""A loopback proxy that can lose replies, or go silent as a forgetful firewall does."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

from peaktrack._transport.addresses import split_address


class Proxy(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, backend: Callable[[], str]) -> None:
        """`backend` gives the server's address, which changes when that restarts."""
        super().__init__(("127.0.0.1", 0), _Relay)
        self.backend, self.address = backend, f"127.0.0.1:{self.server_address[1]}"
        # While this is set, a connection is cut as soon as a reply comes for it.
        self.is_dropping = False
        self.dropped = 0
        # Connections made before the last `silence` carry nothing, not even their end.
        self.generation = 0
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def silence(self) -> None:
        self.generation += 1

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Relay(BaseRequestHandler):
    server: Proxy

    def handle(self) -> None:
        self._generation = self.server.generation
        address = split_address(self.server.backend(), "backend")
        with suppress(OSError), socket.create_connection(address) as backend:
            requests = threading.Thread(
                target=self._pump, args=(self.request, backend), daemon=True
            )
            requests.start()
            self._pump(backend, self.request)
            requests.join()

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if self._generation != self.server.generation:
                    continue
                if sink is self.request and self.server.is_dropping and _holds_message(data):
                    self.server.dropped += 1
                    break
                sink.sendall(data)
        is_silent = self._generation != self.server.generation
        for end in (source,) if is_silent else (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def _holds_message(frames: bytes) -> bool:
    """Whether there is an HTTP/2 DATA frame. A cut at a ping may come before anything is done."""
    while len(frames) >= 9:
        if frames[3] == 0:
            return True
        frames = frames[9 + int.from_bytes(frames[:3]) :]
    return False
