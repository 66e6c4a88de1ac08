"""Standard gRPC health checking: the server is healthy while its store works."""

import logging
import threading

from grpc_health.v1.health import HealthServicer
from grpc_health.v1.health_pb2 import HealthCheckResponse

from peaktrack._transport import wire
from peaktrack.errors import Error
from peaktrack_server.store.base import Store
from peaktrack_server.transport import metrics

logger = logging.getLogger("peaktrack")

_INTERVAL = 1.0


class Health:
    def __init__(self, store: Store) -> None:
        self.servicer = HealthServicer()
        self._store, self._stopping = store, threading.Event()
        self._has_failed_call = False
        self._set(is_up=True)
        self._thread = threading.Thread(target=self._monitor, name="health", daemon=True)
        self._thread.start()

    def note_failure(self) -> None:
        """A call has failed. A full disk still reads, so the next check must try a write."""
        self._has_failed_call = True

    def stop(self) -> None:
        self.servicer.enter_graceful_shutdown()
        self._stopping.set()
        self._thread.join(_INTERVAL)

    def _monitor(self) -> None:
        while not self._stopping.wait(_INTERVAL):
            write, self._has_failed_call = self._has_failed_call or not self._is_up, False
            try:
                self._store.check(write)
            except Error as error:
                if self._is_up:
                    logger.error("not serving: %s", error)
                    self._set(is_up=False)
            else:
                if not self._is_up:
                    logger.info("serving again")
                    self._set(is_up=True)

    def _set(self, is_up: bool) -> None:
        self._is_up = is_up
        metrics.STORE_UP.set(is_up)
        status = HealthCheckResponse.SERVING if is_up else HealthCheckResponse.NOT_SERVING
        for service in ("", wire.SERVICE):
            self.servicer.set(service, status)
