"""A request and its reply, over ASGI."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import grpc

Receive = Callable[[], Awaitable[Mapping[str, Any]]]
Send = Callable[[Mapping[str, Any]], Awaitable[None]]
Headers = Sequence[tuple[str, str]]


class Request:
    def __init__(self, scope: Mapping[str, Any], receive: Receive) -> None:
        self.scope, self.receive = scope, receive
        self.method: str = scope["method"]
        self.path: str = scope["path"]
        self.headers: dict[str, str] = {}
        for raw_name, raw_text in scope["headers"]:
            name, text = raw_name.decode("latin-1"), raw_text.decode("latin-1")
            # Joined, so that a second Origin or Content-Type cannot hide the first.
            self.headers[name] = f"{self.headers[name]}, {text}" if name in self.headers else text


@dataclass
class Reply:
    status: int
    headers: Headers
    body: bytes

    async def send(self, send: Send) -> None:
        defaults = {"content-length": str(len(self.body)), "x-content-type-options": "nosniff"}
        headers = [(name.lower(), text) for name, text in self.headers]
        given = dict(headers)
        headers += [(name, text) for name, text in defaults.items() if name not in given]
        encoded = [(name.encode("latin-1"), text.encode("latin-1")) for name, text in headers]
        await send({"type": "http.response.start", "status": self.status, "headers": encoded})
        await send({"type": "http.response.body", "body": self.body})


class Refusal(Exception):
    """An error of the HTTP port itself. `status` replaces the one that goes with `code`."""

    def __init__(
        self, code: grpc.StatusCode, message: str, status: int = 0, headers: Headers = ()
    ) -> None:
        super().__init__(message)
        self.code, self.headers = code, headers
        self.status = status or status_of(code)


def status_of(code: grpc.StatusCode) -> int:
    """As the Connect protocol has it."""
    return _STATUSES.get(code, 500)


_STATUSES = {
    grpc.StatusCode.INVALID_ARGUMENT: 400,
    grpc.StatusCode.FAILED_PRECONDITION: 400,
    grpc.StatusCode.UNAUTHENTICATED: 401,
    grpc.StatusCode.PERMISSION_DENIED: 403,
    grpc.StatusCode.NOT_FOUND: 404,
    grpc.StatusCode.RESOURCE_EXHAUSTED: 429,
    grpc.StatusCode.UNIMPLEMENTED: 501,
    grpc.StatusCode.UNAVAILABLE: 503,
    grpc.StatusCode.DEADLINE_EXCEEDED: 504,
}
