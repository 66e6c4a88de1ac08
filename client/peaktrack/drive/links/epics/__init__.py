"""EPICS Channel Access."""

from peaktrack._extras import require

require("caproto", "epics")

from peaktrack.drive.links.epics.link import EpicsLink  # noqa: E402

__all__ = ["EpicsLink"]
