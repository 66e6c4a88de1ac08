"""A loopback relay whose connections can go silent, as behind a firewall that forgot them."""

import socket
import threading
import time
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer


class Firewall(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, backend, delay=0.0):
        """`delay` holds up everything that the server sends."""
        super().__init__(("127.0.0.1", 0), _Relay)
        self.backend, self.address = backend, f"127.0.0.1:{self.server_address[1]}"
        self.delay, self.connections, self.silent_below = delay, 0, 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def forget(self):
        """The connections so far carry nothing more. New ones work."""
        self.silent_below = self.connections

    def block(self):
        self.silent_below = float("inf")

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Relay(BaseRequestHandler):
    def handle(self):
        self.number = self.server.connections
        self.server.connections += 1
        host, port = self.server.backend.split(":")
        with socket.create_connection((host, int(port))) as backend:
            threading.Thread(target=self.pump, args=(backend, self.request), daemon=True).start()
            self.pump(self.request, backend)
            with suppress(OSError):
                backend.shutdown(socket.SHUT_RDWR)

    def pump(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if sink is self.request and self.server.delay:
                    time.sleep(self.server.delay)
                if self.number >= self.server.silent_below:
                    sink.sendall(data)
