"""Blocking calls over gRPC, with deadlines, retries and failover."""

import math
import time
from collections.abc import Generator
from typing import Any, Protocol

import grpc
from google.protobuf.message import Message

from peaktrack._transport.channels import Attempts, Endpoints, stubs_on
from peaktrack._transport.step_stream import StepStream
from peaktrack.v1 import peaktrack_pb2 as pb


class Transport(Protocol):
    def call(self, method: str, request: Message, timeout: float = math.inf) -> Any:
        """`timeout` can only shorten the client's own."""

    def watch(self, request: pb.WatchRequest) -> Generator[pb.WatchResponse, None, None]: ...

    def close(self) -> None: ...


class GrpcTransport:
    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._channels = [endpoints.open_channel(i, grpc) for i in range(len(endpoints.addresses))]
        self._stubs = [stubs_on(channel) for channel in self._channels]
        self._steps = [StepStream(endpoints.metadata) for _ in self._channels]

    def call(self, method: str, request: Message, timeout: float = math.inf) -> Any:
        attempts, metadata = Attempts(self._endpoints, request, timeout), self._endpoints.metadata
        while True:
            stubs = self._stubs[attempts.index]
            try:
                if method == "Step":
                    return self._step(stubs, request, attempts)
                return stubs[method](request, timeout=attempts.timeout(), metadata=metadata)
            except grpc.RpcError as error:
                if attempts.already_done(method, error):
                    return None
                time.sleep(attempts.pause_after(error))

    def watch(self, request: pb.WatchRequest) -> Generator[pb.WatchResponse, None, None]:
        """Goes on from its cursor after a break. Only the breaks have a deadline."""
        attempts: Attempts | None = Attempts(self._endpoints, request)
        while True:
            assert attempts is not None
            attempts.timeout()
            index = attempts.index
            stream = self._stubs[attempts.index]["Watch"](
                request, metadata=self._endpoints.metadata
            )
            try:
                for response in stream:
                    request.cursor.CopyFrom(response.cursor)
                    attempts = None
                    yield response
                return
            except grpc.RpcError as error:
                attempts = attempts or Attempts(self._endpoints, request, broken=index)
                time.sleep(attempts.pause_after(error))
            finally:
                stream.cancel()

    def close(self) -> None:
        self._endpoints.is_closed = True
        for steps in self._steps:
            steps.close()
        for channel in self._channels:
            channel.close()

    def _step(self, stubs: dict[str, Any], request: Message, attempts: Attempts) -> Any:
        steps = self._steps[attempts.index]
        response = steps.step(stubs["StreamSteps"], request, attempts.timeout())
        if response is None:
            metadata = self._endpoints.metadata
            response = stubs["Step"](request, timeout=attempts.timeout(), metadata=metadata)
        steps.note_answer()
        return response
