"""Serves a device as an EPICS IOC."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from peaktrack._extras import require
from peaktrack.drive.links.connected import keep_quiet
from peaktrack_sim.devices.device import LOOPBACK, DeviceServer
from peaktrack_sim.devices.event_loop import AsyncDeviceServer

require("caproto", "epics")

import caproto as ca  # noqa: E402
from caproto.asyncio.server import Context  # noqa: E402


class EpicsDevice(AsyncDeviceServer):
    """Each tag is a double PV, in an INVALID alarm while its sample is bad.

    It answers searches on its own port of loopback. It sends no beacons, and no monitor updates.
    """

    def link_table(self) -> dict[str, Any]:
        return {"url": f"ca://{LOOPBACK}:{self.port}"}

    def channel(self, tag: str) -> str:
        return f"SIM:{tag}"

    def pvs(self) -> dict[str, Any]:
        tags = (*self.device.writable, *self.device.readable)
        return {self.channel(tag): _Tag(self, tag) for tag in tags}

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        keep_quiet("caproto")
        # Not `Context.run`, which broadcasts beacons unless the process's environment forbids it,
        # moves to another port if this one is taken, and leaves its clients connected.
        ioc = Context(self.pvs(), [LOOPBACK])
        ioc.port = ioc.ca_server_port = self.port
        with socket.create_server((LOOPBACK, self.port)) as listener:
            # Accepted sockets inherit it. Without it, a scan's second answer waits 40 ms.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await ioc._create_broadcaster_transport(LOOPBACK)
            await ioc.server_accept_loop(listener)
            ioc.server_tasks.create(ioc.broadcaster_receive_loop())
            ioc.server_tasks.create(ioc.broadcaster_queue_loop())
            ioc.server_tasks.create(ioc.subscription_queue_loop())
            try:
                yield
            finally:
                asyncio.get_running_loop().remove_reader(listener)
                for circuit in ioc.circuits:
                    circuit.client.writer.transport.abort()
                for searches in ioc.udp_socks.values():
                    searches.close()


class _Tag(ca.ChannelDouble):  # type: ignore[misc]
    def __init__(self, server: DeviceServer, tag: str) -> None:
        super().__init__(value=0.0)
        self._server, self._tag = server, tag

    def check_access(self, _host: str, _user: str) -> Any:
        is_writable = self._tag in self._server.device.writable
        return ca.AccessRights.READ | (ca.AccessRights.WRITE if is_writable else 0)

    async def read(self, data_type: Any) -> Any:
        sample = self._server.device.read(self._tag)
        self._data["value"] = sample.value
        await self.write_metadata(
            publish=False,
            timestamp=sample.time,
            status=ca.AlarmStatus.NO_ALARM if sample.is_good else ca.AlarmStatus.READ,
            severity=ca.AlarmSeverity.NO_ALARM
            if sample.is_good
            else ca.AlarmSeverity.INVALID_ALARM,
        )
        return await super().read(data_type)

    async def verify_value(self, value: float) -> float:
        self._server.device.write(self._tag, float(value))
        return value
