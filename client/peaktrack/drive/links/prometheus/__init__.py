"""Prometheus, read only. A channel is a PromQL query."""

from peaktrack.drive.links.prometheus.link import PrometheusLink

__all__ = ["PrometheusLink"]
