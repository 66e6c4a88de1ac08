"""The asyncio twin of `blocking`."""

import asyncio
import math
from collections.abc import AsyncGenerator
from typing import Any

import grpc
from google.protobuf.message import Message

from peaktrack._transport.channels import Attempts, Endpoints, stubs_on
from peaktrack.errors import Unavailable
from peaktrack.v1 import peaktrack_pb2 as pb


class AsyncTransport:
    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        # Opened on first use: a channel belongs to the event loop that it was made in.
        self._channels: dict[int, tuple[Any, dict[str, Any]]] = {}
        self._watches: set[Any] = set()

    async def call(self, method: str, request: Message, timeout: float = math.inf) -> Any:
        attempts, metadata = Attempts(self._endpoints, request, timeout), self._endpoints.metadata
        while True:
            seconds = attempts.timeout()
            try:
                return await self._stub(attempts, method)(
                    request, timeout=seconds, metadata=metadata
                )
            except grpc.RpcError as error:
                if attempts.already_done(method, error):
                    return None
                await asyncio.sleep(attempts.pause_after(error))
            except asyncio.CancelledError:
                self._raise_if_only_closed()
                raise

    async def watch(self, request: pb.WatchRequest) -> AsyncGenerator[pb.WatchResponse, None]:
        attempts: Attempts | None = Attempts(self._endpoints, request)
        while True:
            assert attempts is not None
            attempts.timeout()
            index = attempts.index
            stream = self._stub(attempts, "Watch")(request, metadata=self._endpoints.metadata)
            self._watches.add(stream)
            try:
                async for response in stream:
                    request.cursor.CopyFrom(response.cursor)
                    attempts = None
                    yield response
                return
            except grpc.RpcError as error:
                attempts = attempts or Attempts(self._endpoints, request, broken=index)
                await asyncio.sleep(attempts.pause_after(error))
            except asyncio.CancelledError:
                self._raise_if_only_closed()
                raise
            finally:
                self._watches.discard(stream)
                stream.cancel()

    async def close(self) -> None:
        self._endpoints.is_closed = True
        # Up to gRPC 1.80 at least, closing a channel leaves a stream's reader waiting for ever.
        for stream in list(self._watches):
            stream.cancel()
        for channel, _ in self._channels.values():
            await channel.close()

    def _raise_if_only_closed(self) -> None:
        """Closing a channel cancels its calls, which would end their tasks without a word."""
        task = asyncio.current_task()
        if self._endpoints.is_closed and task and not task.cancelling():
            raise Unavailable("the client is closed") from None

    def _stub(self, attempts: Attempts, method: str) -> Any:
        if attempts.index not in self._channels:
            channel = self._endpoints.open_channel(attempts.index, grpc.aio)
            self._channels[attempts.index] = (channel, stubs_on(channel))
        return self._channels[attempts.index][1][method]
