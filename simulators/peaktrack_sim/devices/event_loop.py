"""A device server whose library runs on asyncio."""

from __future__ import annotations

import asyncio
import threading
from abc import abstractmethod
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager

from peaktrack_sim.devices.device import DeviceServer


class AsyncDeviceServer(DeviceServer):
    """Each start has a thread and an event loop of its own."""

    _running: tuple[threading.Thread, Future[None]] | None = None

    @abstractmethod
    def serving(self) -> AbstractAsyncContextManager[object]:
        """Clients can connect inside it, and are dropped when it ends."""

    def start(self) -> None:
        if self._running:
            return
        started: Future[None] = Future()
        stopping: Future[None] = Future()
        thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(started, stopping)), daemon=True
        )
        thread.start()
        started.result()
        self._running = thread, stopping

    def stop(self) -> None:
        if self._running:
            (thread, stopping), self._running = self._running, None
            stopping.set_result(None)
            thread.join()

    async def _serve(self, started: Future[None], stopping: Future[None]) -> None:
        try:
            async with self.serving():
                started.set_result(None)
                await asyncio.wrap_future(stopping)
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)
