"""The operator's web page. The HTTP port checks tokens and the Host header before it gets here."""

from peaktrack_server.dashboard.app import Dashboard

__all__ = ["Dashboard"]
