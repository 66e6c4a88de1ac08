"""The HTTP port: /metrics and one WSGI app, behind the Host check and the tokens."""

import base64
import ipaddress
import logging
import socket
import ssl
import sys
import threading
from collections.abc import Iterable, Sequence
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from urllib.parse import urlsplit
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from prometheus_client import make_wsgi_app

from peaktrack import _limits
from peaktrack._transport.addresses import split_address
from peaktrack.errors import Unavailable
from peaktrack_server.transport import metrics
from peaktrack_server.transport.tls import Tls
from peaktrack_server.transport.tokens import Access, Tokens, bearer_token

logger = logging.getLogger("peaktrack")

_CHALLENGE = ("WWW-Authenticate", 'Basic realm="peaktrack", charset="UTF-8"')


class HttpServer:
    def __init__(
        self,
        address: str,
        app: WSGIApplication | None = None,
        *,
        tokens: Tokens | None = None,
        tls: Tls | None = None,
        names: Sequence[str] = (),
    ) -> None:
        """`app` gets every GET and HEAD but /metrics, each on a thread of its own.

        `names` are host names that requests may use, besides this machine's and IP addresses.
        """
        host, port = split_address(address, "--http")
        self._app, self._tokens = app, tokens
        self._metrics: WSGIApplication = make_wsgi_app(metrics.REGISTRY)
        own_names = ("localhost", socket.gethostname(), host, *names)
        self._names = {_host_name(name) for name in own_names} - {""}
        try:
            self._server = _Listener(host.strip("[]"), port, tls.context if tls else None)
        except OSError as error:
            raise Unavailable(f"--http: cannot listen on {address}: {error.strerror}") from None
        self._server.set_app(self._answer)
        self.url = f"{'https' if tls else 'http'}://{host}:{self._server.server_port}"
        threading.Thread(
            target=self._server.serve_forever, args=(0.1,), name="http", daemon=True
        ).start()

    def stop(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if not self._is_own_host(request.get("HTTP_HOST", "")):
            advice = "This server does not go by that host name: start it with --http-name NAME."
            return _plain(start, "403 Forbidden", advice)
        offered = _token_in(request.get("HTTP_AUTHORIZATION", ""))
        if self._tokens and self._tokens.access(offered) is Access.NONE:
            advice = "Give a token: as a Bearer token, or as the password with any user name."
            return _plain(start, "401 Unauthorized", advice, _CHALLENGE)
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            allowed = ("Allow", "GET, HEAD")
            return _plain(start, "405 Method Not Allowed", "This port is read-only.", allowed)
        app = self._metrics if request["PATH_INFO"] == "/metrics" else self._app
        if app is None:
            return _plain(start, "404 Not Found", "Only /metrics is served here.")
        request["wsgi.multithread"] = True
        try:
            return app(request, start)
        except Exception:
            logger.exception("an HTTP request failed unexpectedly")
            start("500 Internal Server Error", [("Content-Type", "text/plain")], sys.exc_info())
            return [b"The server failed: see its log.\n"]

    def _is_own_host(self, header: str) -> bool:
        """A page that points its own name at this address (DNS rebinding) still sends that name."""
        name = _host_name(header)
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names
        return True


class _Handler(WSGIRequestHandler):
    timeout = 30

    def get_environ(self) -> WSGIEnvironment:
        is_secure = isinstance(self.connection, ssl.SSLSocket)
        return {**super().get_environ(), "HTTPS": "on" if is_secure else "off"}

    def log_message(self, format: str, *args: Any) -> None:
        """There is no access log: someone may put a token into a URL."""


class _Listener(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, context: ssl.SSLContext | None) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._context = context
        self._places = threading.Semaphore(_limits.HTTP_CONNECTIONS)
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        # The inherited one looks the address up in DNS, which can take many seconds.
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            if self._context is None:
                super().finish_request(request, client_address)
                return
            # The handshake is on the connection's own thread, so a silent client stalls nobody.
            request.settimeout(_Handler.timeout)
            with self._context.wrap_socket(request, server_side=True) as secure:
                super().finish_request(secure, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        level = logging.DEBUG if isinstance(sys.exception(), OSError) else logging.ERROR
        logger.log(level, "an HTTP request from %s failed", client_address[0], exc_info=True)


def _host_name(header: str) -> str:
    try:
        return (urlsplit(f"//{header}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _token_in(authorization: str) -> str:
    scheme, _, credentials = authorization.strip().partition(" ")
    if scheme.lower() != "basic":
        return bearer_token(authorization)
    try:
        return base64.b64decode(credentials).decode().partition(":")[2].strip()
    except ValueError:
        return ""


def _plain(start: StartResponse, status: str, text: str, *headers: tuple[str, str]) -> list[bytes]:
    start(status, [("Content-Type", "text/plain; charset=utf-8"), *headers])
    return [f"{text}\n".encode()]
