"""Modbus TCP."""

from peaktrack._extras import require

require("pymodbus", "modbus")

from peaktrack.drive.links.modbus.link import ModbusLink  # noqa: E402

__all__ = ["ModbusLink"]
