"""Blocking calls over gRPC, with deadlines, retries and failover."""

import math
import os
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from typing import Any, Protocol

import grpc
from google.protobuf.message import Message

from peaktrack._transport.channels import Attempts, Endpoints
from peaktrack._transport.connections import Connections, Try
from peaktrack._transport.step_stream import StepStream
from peaktrack.v1 import peaktrack_pb2 as pb

# A channel that has just been closed under a call raises ValueError.
_FAILURES = (grpc.RpcError, ValueError)
# What a forked child has of its parent's. Closing or freeing it would disturb the parent's calls.
_inherited: list[object] = []


class Transport(Protocol):
    def call(self, method: str, request: Message, timeout: float = math.inf) -> Any:
        """`timeout` can only shorten the client's own."""

    def watch(self, request: pb.WatchRequest) -> Generator[pb.WatchResponse, None, None]: ...

    def close(self) -> None: ...


class GrpcTransport:
    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._start_afresh()

    def call(self, method: str, request: Message, timeout: float = math.inf) -> Any:
        attempts, metadata = Attempts(self._endpoints, request, timeout), self._endpoints.metadata
        connections = self._own_connections()
        while True:
            this = connections.begin(attempts, request)
            try:
                if method == "Step":
                    return self._step(this, attempts)
                return this.stubs[method](request, timeout=attempts.timeout(), metadata=metadata)
            except _FAILURES as error:
                if isinstance(error, grpc.RpcError) and attempts.already_done(method, error):
                    return None
                pause = connections.pause_after(this, error, attempts)
            finally:
                connections.end(this)
            time.sleep(pause)

    def watch(self, request: pb.WatchRequest) -> Generator[pb.WatchResponse, None, None]:
        """Goes on from its cursor after a break. Only the breaks have a deadline."""
        endpoints, connections = self._endpoints, self._own_connections()
        attempts = Attempts(endpoints, request)
        while True:
            seconds, has_worked = attempts.timeout(), False
            this = connections.begin(attempts, request)
            try:
                this.call = this.stubs["Watch"](request, metadata=endpoints.metadata)
                this.expect_within(seconds)
                for response in this.call:
                    this.rest()
                    request.cursor.CopyFrom(response.cursor)
                    has_worked = True
                    yield response
                    this.expect_within(endpoints.longest_gap)
                return
            except _FAILURES as error:
                if has_worked:
                    attempts = connections.after_break(this, attempts.index)
                pause = connections.pause_after(this, error, attempts)
            finally:
                this.cancel()
                connections.end(this)
            time.sleep(pause)

    def close(self) -> None:
        connections = self._own_connections()
        for steps in self._steps:
            steps.close()
        connections.close()

    def _start_afresh(self) -> None:
        endpoints = self._endpoints
        self._connections = Connections(endpoints, grpc, lambda c: c.close(), _check_in_a_thread)
        self._steps = [StepStream(endpoints.metadata) for _ in endpoints.addresses]
        self._pid = os.getpid()

    def _own_connections(self) -> Connections:
        if self._pid != os.getpid():
            _inherited.append((self._connections, self._steps))
            self._start_afresh()
        return self._connections

    def _step(self, this: Try, attempts: Attempts) -> Any:
        steps, metadata = self._steps[attempts.index], self._endpoints.metadata
        response = steps.step(this.stubs["StreamSteps"], this.request, attempts.timeout())
        if response is None:
            seconds = attempts.timeout()
            response = this.stubs["Step"](this.request, timeout=seconds, metadata=metadata)
        steps.note_answer()
        return response


def _check_in_a_thread(connections: Connections) -> None:
    def check() -> None:
        time.sleep(connections.interval)
        while connections.check():
            time.sleep(connections.interval)

    # Python may refuse a thread while it exits. The call's deadline holds without one.
    with suppress(RuntimeError):
        threading.Thread(target=check, name="peaktrack-connections", daemon=True).start()
