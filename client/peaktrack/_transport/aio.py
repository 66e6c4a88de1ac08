"""The asyncio twin of `blocking`."""

import asyncio
import math
from collections.abc import AsyncGenerator
from typing import Any

import grpc
from google.protobuf.message import Message

from peaktrack._transport.channels import Attempts, Endpoints
from peaktrack._transport.connections import Connections
from peaktrack.v1 import peaktrack_pb2 as pb


class AsyncTransport:
    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        # Channels open on first use, since one belongs to the event loop that it was made in.
        self._connections = Connections(endpoints, grpc.aio, self._close_soon, _check_in_the_loop)
        self._closing: set[asyncio.Task[None]] = set()

    async def call(self, method: str, request: Message, timeout: float = math.inf) -> Any:
        attempts, metadata = Attempts(self._endpoints, request, timeout), self._endpoints.metadata
        while True:
            seconds = attempts.timeout()
            this = self._connections.begin(attempts, request)
            try:
                this.call = this.stubs[method](request, timeout=seconds, metadata=metadata)
                return await this.call
            except (grpc.RpcError, asyncio.CancelledError) as error:
                if _is_cancelled_task(error):
                    raise
                if isinstance(error, grpc.RpcError) and attempts.already_done(method, error):
                    return None
                pause = self._connections.pause_after(this, error, attempts)
            finally:
                self._connections.end(this)
            await asyncio.sleep(pause)

    async def watch(self, request: pb.WatchRequest) -> AsyncGenerator[pb.WatchResponse, None]:
        endpoints, connections = self._endpoints, self._connections
        attempts = Attempts(endpoints, request)
        while True:
            seconds, has_worked = attempts.timeout(), False
            this = connections.begin(attempts, request)
            try:
                this.call = this.stubs["Watch"](request, metadata=endpoints.metadata)
                this.expect_within(seconds)
                async for response in this.call:
                    this.rest()
                    request.cursor.CopyFrom(response.cursor)
                    has_worked = True
                    yield response
                    this.expect_within(endpoints.longest_gap)
                return
            except (grpc.RpcError, asyncio.CancelledError) as error:
                if _is_cancelled_task(error):
                    raise
                if has_worked:
                    attempts = connections.after_break(this, attempts.index)
                pause = connections.pause_after(this, error, attempts)
            finally:
                this.cancel()
                connections.end(this)
            await asyncio.sleep(pause)

    async def close(self) -> None:
        self._connections.close()
        await asyncio.gather(*self._closing)

    def _close_soon(self, channel: Any) -> None:
        task = asyncio.create_task(channel.close())
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)


def _is_cancelled_task(error: BaseException) -> bool:
    """A call that was cut off raises CancelledError too, which must not end its task."""
    task = asyncio.current_task()
    return isinstance(error, asyncio.CancelledError) and bool(task and task.cancelling())


def _check_in_the_loop(connections: Connections) -> None:
    def check() -> None:
        if connections.check():
            _check_in_the_loop(connections)

    asyncio.get_running_loop().call_later(connections.interval, check)
