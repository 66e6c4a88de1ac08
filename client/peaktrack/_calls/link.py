"""All that differs between the blocking and the asyncio client."""

import asyncio
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Coroutine, Iterable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from typing import Any, TypeVar

from google.protobuf.message import Message

from peaktrack._transport import features
from peaktrack._transport.aio import AsyncTransport
from peaktrack._transport.blocking import Transport
from peaktrack.errors import Unsupported
from peaktrack.v1 import peaktrack_pb2 as pb

T = TypeVar("T")
# Takes the seconds for which it may try to reach the server.
CleanUp = Callable[[float], Coroutine[Any, Any, None]]

# A program that is leaving should not wait long for a server that is away.
CLEAN_UP_SECONDS = 5.0
# Nor should Ctrl-C.
_INTERRUPTED_SECONDS = 1.0


class FeatureIgnored(Unsupported):
    """The server acted on a request without one of its features."""

    response: Any = None


class Link(ABC):
    """A client's way to its server."""

    # What a call raises when its caller no longer wants the answer.
    interruptions: tuple[type[BaseException], ...]
    # As last listed. A miss asks again, since the server may have been upgraded.
    _server_features: frozenset[str] = frozenset()

    async def call(self, method: str, request: Message, timeout: float = math.inf) -> Any:
        """Raises Unsupported rather than let the server ignore a part of the request.

        `timeout` can only shorten the client's own.
        """
        needed = features.used_by(method, request)
        if needed and not self._server_features.issuperset(needed):
            with suppress(Unsupported):
                listed = await self._send("ListFeatures", pb.ListFeaturesRequest(), timeout)
                self._server_features = frozenset(listed.features)
            if lacking := _describe_lacking(needed, self._server_features):
                raise Unsupported(f"the server is too old for {lacking}: upgrade it")
        response = await self._send(method, request, timeout)
        if needed and (lacking := _describe_lacking(needed, response.features)):
            self._server_features = frozenset()
            error = FeatureIgnored(
                f"the server that answered is too old for {lacking}, and ignored it: upgrade every "
                "replica"
            )
            error.response = response
            raise error
        return response

    async def call_new(self, method: str, request: Message, purpose: str) -> Any:
        """A call that an older server refuses as a whole. `purpose` is for the error."""
        try:
            return await self.call(method, request)
        except Unsupported:
            raise Unsupported(f"the server is too old for {purpose}: upgrade it") from None

    @abstractmethod
    async def result_of(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function of the caller's."""

    @abstractmethod
    async def _send(self, method: str, request: Message, timeout: float) -> Any: ...

    @abstractmethod
    async def after_interruption(self, clean_up: CleanUp) -> None: ...

    @abstractmethod
    def new_lock(self) -> AbstractAsyncContextManager[Any]:
        """Keeps tasks apart, where there are tasks."""


def _describe_lacking(needed: Iterable[str], offered: Container[str]) -> str:
    return features.describe(name for name in needed if name not in offered)


class BlockingLink(Link):
    interruptions = (KeyboardInterrupt, SystemExit)

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def _send(self, method: str, request: Message, timeout: float) -> Any:
        return self._transport.call(method, request, timeout)

    async def result_of(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except StopIteration as stop:
            raise _CallerStopped(stop) from None

    async def after_interruption(self, clean_up: CleanUp) -> None:
        await clean_up(_INTERRUPTED_SECONDS)

    def new_lock(self) -> AbstractAsyncContextManager[Any]:
        return nullcontext()


class AsyncLink(Link):
    interruptions = (asyncio.CancelledError,)

    def __init__(self, transport: AsyncTransport) -> None:
        self._transport = transport
        self._clean_ups: set[asyncio.Task[None]] = set()

    async def _send(self, method: str, request: Message, timeout: float) -> Any:
        return await self._transport.call(method, request, timeout)

    async def result_of(self, function: Callable[..., Any], *arguments: Any) -> Any:
        result = function(*arguments)
        return await result if inspect.isawaitable(result) else result

    async def after_interruption(self, clean_up: CleanUp) -> None:
        # In the background, or a caller's timeout would have to wait for it.
        task = asyncio.create_task(clean_up(CLEAN_UP_SECONDS))
        self._clean_ups.add(task)
        task.add_done_callback(self._clean_ups.discard)

    def new_lock(self) -> AbstractAsyncContextManager[Any]:
        return asyncio.Lock()

    async def wait_for_clean_ups(self) -> None:
        if self._clean_ups:
            await asyncio.wait(self._clean_ups)


class _CallerStopped(Exception):
    """Carries a caller's StopIteration, which a coroutine would turn into a RuntimeError."""


def complete(call: Coroutine[Any, Any, T]) -> T:
    """Run a call whose link is a `BlockingLink`."""
    try:
        call.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    except _CallerStopped as carrier:
        raise carrier.args[0] from None
    raise AssertionError("a blocking call waited for an event loop")
