"""OPC UA."""

from peaktrack._extras import require

require("asyncua", "opcua")

from peaktrack.drive.links.opcua.link import OpcUaLink  # noqa: E402

__all__ = ["OpcUaLink"]
