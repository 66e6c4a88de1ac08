"""Puts the API on a socket."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

import grpc
from google.protobuf.message import DecodeError

from peaktrack import _limits, _wire
from peaktrack._addresses import split_address
from peaktrack.errors import Error, InvalidArgument, Unavailable
from peaktrack_server.service import metrics
from peaktrack_server.service.api import Api
from peaktrack_server.service.tls import Tls
from peaktrack_server.service.token_check import TokenCheck
from peaktrack_server.service.tokens import Tokens

logger = logging.getLogger("peaktrack")

# A stream keeps its thread, so there must be some left for plain calls. They start on demand.
_THREADS = _limits.WATCHERS + _limits.STEP_STREAMS + 200
_OPTIONS = [
    # Otherwise a second server would silently share the port and get half of the connections.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", _limits.MESSAGE_BYTES),
]


class GrpcServer:
    def __init__(
        self, api: Api, address: str, *, tokens: Tokens | None = None, tls: Tls | None = None
    ) -> None:
        self._api = api
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="rpc")
        self._server = grpc.server(
            self._threads, interceptors=[TokenCheck(tokens)] if tokens else None, options=_OPTIONS
        )
        handlers = {name: self._handler(method) for name, method in _wire.METHODS.items()}
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(_wire.SERVICE, handlers)]
        )
        try:
            if tls:
                port = self._server.add_secure_port(address, tls.credentials)
            else:
                port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise Unavailable(
                f"cannot listen on {address}: the port is taken, or that is not this machine"
            ) from None
        self.address = f"{split_address(address, '--listen')[0]}:{port}"
        self._server.start()

    def stop(self, grace: float = 2.0) -> None:
        """Refuse new calls, and let those under way finish."""
        self._api.closing.set()
        self._server.stop(grace).wait()
        self._threads.shutdown()

    def _handler(self, method: _wire.Method) -> "grpc.RpcMethodHandler[bytes, bytes]":
        call: Callable[..., Any] = getattr(self._api, method.name)

        seconds = metrics.CALL_SECONDS.labels(method.name)

        def parse(data: bytes) -> Any:
            try:
                return method.request.FromString(data)
            except DecodeError:
                raise InvalidArgument(f"the request is no {method.request.__name__}") from None

        def unary(data: bytes, context: grpc.ServicerContext) -> bytes:
            started = time.perf_counter()
            try:
                reply: bytes = call(parse(data)).SerializeToString()
            except Exception as error:
                _abort(context, method.name, error)
            seconds.observe(time.perf_counter() - started)
            return reply

        def streaming(data: Any, context: grpc.ServicerContext) -> Iterator[bytes]:
            try:
                request = map(parse, data) if method.takes_stream else parse(data)
                for response in call(request, context.is_active):
                    yield response.SerializeToString()
            except grpc.RpcError:
                return  # The client has gone.
            except Exception as error:
                _abort(context, method.name, error)

        if method.takes_stream:
            return grpc.stream_stream_rpc_method_handler(streaming)
        if method.gives_stream:
            return grpc.unary_stream_rpc_method_handler(streaming)
        return grpc.unary_unary_rpc_method_handler(unary)


def _abort(context: grpc.ServicerContext, method: str, error: Exception) -> NoReturn:
    if not isinstance(error, Error):
        logger.error("%s failed unexpectedly", method, exc_info=error)
        context.abort(grpc.StatusCode.INTERNAL, "the server failed: see its log")
    if isinstance(error, Unavailable):
        logger.warning("%s: %s", method, error)
    # The message travels in a header, and clients refuse large ones.
    message = str(error).encode(errors="replace")[:2000].decode(errors="ignore")
    context.abort(_wire.status_code(error), message)
