"""`peaktrack drive`."""

from peaktrack._cli.driving.command import app

__all__ = ["app"]
