"""Serves a device over OPC UA."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC
from functools import partial
from typing import Any

from peaktrack._extras import require
from peaktrack.drive.links.connected import keep_quiet
from peaktrack_sim.devices.device import LOOPBACK, Refused
from peaktrack_sim.devices.event_loop import AsyncDeviceServer

require("asyncua", "opcua")

from asyncua import Server, ua  # noqa: E402
from asyncua.server.address_space import AttributeService  # noqa: E402

NAMESPACE = "urn:peaktrack:device"


class OpcUaDevice(AsyncDeviceServer):
    """Each tag is a Double node, with the sample's time as its source stamp."""

    _server: Server | None = None

    def link_table(self) -> dict[str, Any]:
        return {"url": f"opc.tcp://{LOOPBACK}:{self.port}"}

    def channel(self, tag: str) -> str:
        return f"ns=2;s={tag}"

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        keep_quiet("asyncua")
        if self._server and self._server.bserver:
            # The standard address space takes seconds to build, so a restart keeps it.
            await self._server.bserver.start()
        else:
            self._server = Server()
            await self._server.init()
            await self.prepare(self._server)
            await self._server.start()
        assert self._server.bserver
        try:
            yield
        finally:
            await self._server.bserver.stop()

    async def prepare(self, server: Server) -> None:
        server.set_endpoint(self.link_table()["url"])
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.disable_clock()
        index = await server.register_namespace(NAMESPACE)
        folder = await server.nodes.objects.add_folder(index, "Device")
        tags = {}
        for tag in (*self.device.writable, *self.device.readable):
            node = await folder.add_variable(self.channel(tag), f"{index}:{tag}", 0.0)
            server.iserver.aspace.set_attribute_value_callback(
                node.nodeid, ua.AttributeIds.Value, partial(self._read, tag)
            )
            if tag in self.device.writable:
                await node.set_writable()
                tags[node.nodeid] = tag
        server.iserver.attribute_service = _Writes(server, self, tags)

    def _read(self, tag: str, *_: object) -> ua.DataValue:
        sample = self.device.read(tag)
        return ua.DataValue(
            ua.Variant(float(sample.value), ua.VariantType.Double),
            _status("Good" if sample.is_good else "BadSensorFailure"),
            SourceTimestamp=ua.DateTime.fromtimestamp(sample.time, UTC),
            ServerTimestamp=ua.DateTime.now(UTC),
        )


class _Writes(AttributeService):
    """The library's hook for a node's writes cannot answer with a status."""

    def __init__(self, server: Server, owner: OpcUaDevice, tags: dict[ua.NodeId, str]) -> None:
        super().__init__(server.iserver.aspace)
        self._owner, self._tags = owner, tags

    async def write(self, params: ua.WriteParameters, *rest: Any, **more: Any) -> Any:
        statuses = []
        for each in params.NodesToWrite:
            if each.NodeId in self._tags and each.AttributeId == ua.AttributeIds.Value:
                statuses.append(_status(self._set(self._tags[each.NodeId], each.Value.Value)))
            else:
                statuses += await super().write(ua.WriteParameters([each]), *rest, **more)
        return statuses

    def _set(self, tag: str, value: ua.Variant | None) -> str:
        if value is None or value.VariantType != ua.VariantType.Double or value.is_array:
            return "BadTypeMismatch"
        try:
            self._owner.device.write(tag, value.Value)
        except Refused:
            return "BadDeviceFailure"
        return "Good"


def _status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(ua.StatusCodes, name))
