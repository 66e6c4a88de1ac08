"""A device with an exporter, which a Prometheus of its own scrapes."""

import json
import math
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from peaktrack.drive.links.base import LinkDown
from peaktrack.drive.links.registry import make_link
from peaktrack_sim.devices.daemon import Daemon
from peaktrack_sim.devices.device import LOOPBACK, Device, DeviceServer


class _Exporter(Collector):
    def __init__(self, device: Device) -> None:
        self._device = device

    def collect(self) -> Iterator[GaugeMetricFamily]:
        values = GaugeMetricFamily("plant", "The latest sample; NaN if bad.", labels=["tag"])
        times = GaugeMetricFamily("plant_timestamp_seconds", "When it was taken.", labels=["tag"])
        for tag in (*self._device.writable, *self._device.readable):
            sample = self._device.read(tag)
            values.add_metric([tag], sample.value if sample.is_good else math.nan)
            times.add_metric([tag], sample.time)
        yield from (values, times)


class PrometheusDevice(DeviceServer):
    """It takes five seconds or more to start: Prometheus waits so long to find its targets."""

    can_write = False

    def __init__(self, device: Device, port: int = 0) -> None:
        super().__init__(device, port)
        self._running = ExitStack()

    def start(self) -> None:
        registry = CollectorRegistry()
        registry.register(_Exporter(self.device))
        with ExitStack() as stack:
            exporter, _ = start_http_server(0, LOOPBACK, registry)
            stack.callback(exporter.server_close)
            stack.callback(exporter.shutdown)
            job = {
                "job_name": "plant",
                "scrape_interval": "200ms",
                "static_configs": [{"targets": [f"{LOOPBACK}:{exporter.server_port}"]}],
            }
            flags = [
                "--config.file=config",
                "--storage.tsdb.path=data",
                f"--web.listen-address={LOOPBACK}:{self.port}",
            ]
            # JSON is also YAML.
            server = Daemon("prometheus", json.dumps({"scrape_configs": [job]}), flags, self.port)
            stack.callback(server.stop)
            server.wait_until(self._has_scraped)
            self._running = stack.pop_all()

    def stop(self) -> None:
        self._running.close()

    def link_table(self) -> dict[str, Any]:
        return {"url": f"prometheus+http://{LOOPBACK}:{self.port}"}

    def channel(self, tag: str) -> str:
        labels = f"{{tag={json.dumps(tag)}}}"
        return f"plant{labels} # time in plant_timestamp_seconds{labels}"

    def _has_scraped(self) -> bool:
        try:
            return make_link(self.link_table()["url"], {}).read(["up"])[0].value == 1
        except LinkDown:
            return False
