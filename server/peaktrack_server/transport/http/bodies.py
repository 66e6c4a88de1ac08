"""Reads and inflates request bodies, within the size limit."""

import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import grpc

from peaktrack import _limits
from peaktrack.errors import InvalidArgument, LimitExceeded
from peaktrack_server.transport.http.exchange import Refusal, Request

_TOO_LARGE = f"a request has at most {_limits.MESSAGE_BYTES // 2**20} MiB"
# A control loop's requests are smaller, so that uploads that stall cannot keep them out.
_SMALL = 2**17
_ALL_BODIES = 8 * _limits.MESSAGE_BYTES


class Bodies:
    def __init__(self) -> None:
        self._held = 0

    @asynccontextmanager
    async def read(self, request: Request) -> AsyncIterator[bytes]:
        """The body counts against the memory that all share until the block ends."""
        if int(request.headers.get("content-length", 0)) > _limits.MESSAGE_BYTES:
            raise LimitExceeded(_TOO_LARGE)
        body, size, has_more = bytearray(), 0, True
        try:
            while has_more:
                event = await request.receive()
                if event["type"] == "http.disconnect":
                    raise Refusal(grpc.StatusCode.CANCELLED, "the request broke off")
                body += event["body"]
                self._held += len(body) - size
                size, has_more = len(body), event["more_body"]
                if size > _limits.MESSAGE_BYTES:
                    raise LimitExceeded(_TOO_LARGE)
                if size > _SMALL and self._held > _ALL_BODIES:
                    message = "too many large requests are under way: try again"
                    raise Refusal(grpc.StatusCode.UNAVAILABLE, message)
            whole = bytes(body)
            body.clear()
            yield whole
        finally:
            self._held -= size


def gunzipped(body: bytes) -> bytes:
    inflater = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
    try:
        data = inflater.decompress(body, _limits.MESSAGE_BYTES + 1)
    except zlib.error as error:
        raise InvalidArgument(f"the request is not valid gzip: {error}") from None
    if len(data) > _limits.MESSAGE_BYTES:
        raise LimitExceeded(f"{_TOO_LARGE}, once it is inflated")
    if body and (not inflater.eof or inflater.unused_data):
        raise InvalidArgument("the request must be one whole gzip stream")
    return data
