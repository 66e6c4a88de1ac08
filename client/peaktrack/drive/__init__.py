"""Tunes a real machine: settling, averaging, permits, trips and parking, for any protocol."""

from peaktrack.drive.functions import clear, drive
from peaktrack.drive.links.base import Link, LinkDown, LinkOptions, WriteFailed
from peaktrack.drive.signals import Reading

__all__ = ["Link", "LinkDown", "LinkOptions", "Reading", "WriteFailed", "clear", "drive"]
