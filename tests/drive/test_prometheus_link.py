import json
import math
import socket
import time
from contextlib import suppress

import pytest
from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import GaugeMetricFamily

from peaktrack.drive.links.base import LinkDown, WriteFailed
from peaktrack.drive.links.registry import make_link
from peaktrack.errors import InvalidArgument
from peaktrack_sim.devices.daemon import Daemon
from peaktrack_sim.devices.device import free_port
from support.daemons import needs, write_certificates
from support.loops import wait_until

pytestmark = [needs("prometheus"), pytest.mark.slow]

# The bcrypt hash of "sesame".
SESAME = "$2b$04$8vBbhOO5rqIb19mxbh9TBuKVYfmDb4lS9iFtboaYNz.GxoRWkEEMG"


class Exporter:
    """`heat` was sampled half a minute ago and `flow` a whole one; `live` is sampled on demand."""

    def __init__(self):
        self.began, self.live = math.floor(time.time()), 1.0

    def collect(self):
        heat = GaugeMetricFamily("heat", "", labels=["oven"])
        heat.add_metric(["a"], 3.5, self.began - 30)
        heat.add_metric(['b # time now [1h] "}'], 4.5, self.began - 20)
        flow = GaugeMetricFamily("flow", "")
        flow.add_metric([], 2, self.began - 60)
        yield from (heat, flow, GaugeMetricFamily("live", "", self.live))
        yield GaugeMetricFamily("pushed_at", "", self.began - 500)


class Site:
    """A Prometheus behind TLS and a login, under a path."""

    def __init__(self, folder):
        self.exporter, self.port = Exporter(), free_port()
        self.options = {
            "user": "ann",
            "password_file": folder / "password",
            "ca_file": folder / "ca.pem",
            "timeout": 20,
        }

    def read(self, *channels, **options):
        url = f"prometheus+https://127.0.0.1:{self.port}/metrics-db/"
        return make_link(url, self.options | options).read(channels)

    def has_scraped(self):
        with suppress(LinkDown):
            return self.read("live")[0].value


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    write_certificates(folder)
    (folder / "password").write_text("sesame\n")
    tls = dict.fromkeys(("cert_file", "key_file"), str(folder / "server.pem"))
    web = {"tls_server_config": tls, "basic_auth_users": {"ann": SESAME}}
    (folder / "web").write_text(json.dumps(web))
    site, registry = Site(folder), CollectorRegistry()
    registry.register(site.exporter)
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    targets = [{"targets": [f"127.0.0.1:{exporter.server_port}"]}]
    job = {"job_name": "oven", "scrape_interval": "500ms", "static_configs": targets}
    flags = [
        "--config.file=config",
        "--storage.tsdb.path=data",
        "--web.route-prefix=/metrics-db",
        f"--web.config.file={folder / 'web'}",
        f"--web.listen-address=127.0.0.1:{site.port}",
    ]
    server = Daemon("prometheus", json.dumps({"scrape_configs": [job]}), flags, site.port)
    server.wait_until(site.has_scraped)
    yield site
    server.stop()
    exporter.shutdown()
    exporter.server_close()


def test_the_time_is_that_of_the_oldest_sample_that_counts(site):
    for query, value, age in [
        ('heat{oven="a"}', 3.5, 30),
        (r'heat{oven="b # time now [1h] \"}"} # a remark', 4.5, 20),
        ("sum(heat) # time of heat", 8, 30),
        ('sum(heat) / sum(flow) # time of heat{oven="a",job="oven"}, flow', 4, 60),
        ("scalar(flow) # time of flow", 2, 60),
        ("max_over_time(flow[4m30s]) + min_over_time(flow[4m]) # time of flow", 4, 60 + 270),
        ("max_over_time(max_over_time(flow[4m])[1m:1s] offset 1s) # time of flow", 2, 60 + 301),
        ("flow # time in pushed_at", 2, 500),
    ]:
        [reading] = site.read(query)
        assert (reading.value, reading.time) == (value, site.exporter.began - age), query
    [clock] = site.read("1 + 1 # time now")
    assert (clock.value, clock.time) == (2, None)


@pytest.mark.parametrize("query", ["live", "min_over_time(live[1s]) # time of live"])
def test_a_reading_stamped_after_a_change_shows_only_that_change(site, query):
    def newer():
        [reading] = site.read(query)
        return not reading.problem and reading.time > changed_at and reading

    site.exporter.live += 1
    changed_at = time.time()
    assert wait_until(newer).value == site.exporter.live


def test_anything_but_one_number_is_no_reading(site):
    causes = {
        "nothing": "matches no series",
        "heat": "matches 2 series",
        "flow[5m] # time of flow": "gives a matrix",
        '"text" # time now': "gives a string",
        "sum(flow # time of flow": "parse error",
        "flow # time of nothing": "its time is unknown",
    }
    *readings, good = site.read(*causes, "flow")
    for reading, cause in zip(readings, causes.values(), strict=True):
        assert reading.value is None and cause in reading.problem
    assert good.value == 2


def test_a_wrong_login_or_an_unknown_authority_is_refused(site):
    with pytest.raises(LinkDown, match="401"):
        site.read("flow", user="bob")
    with pytest.raises(LinkDown, match="certificate verify failed"):
        site.read("flow", ca_file=None)


def test_proxy_variables_are_ignored_and_a_silent_server_times_out(site, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"http://127.0.0.1:{silent.getsockname()[1]}"
        for name in ("https_proxy", "http_proxy", "all_proxy"):
            monkeypatch.setenv(name, address)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert site.read("flow")[0].value == 2
        with pytest.raises(LinkDown, match="timed out"):
            make_link(f"prometheus+{address}", {"timeout": 0.1}).read(["flow"])


def test_queries_of_unknown_age_and_writes_are_refused():
    link = make_link(f"prometheus+http://127.0.0.1:{free_port()}", {})
    for query, cause in {
        "rate(made_total[1m])": "time of SERIES",
        "heat offset 1m": "time of SERIES",
        "sum(heat) # time of sum(heat)": "give one of",
        "heat @ 17 # time of heat": "fixed in time",
        "rate(x[60]) # time of x": "duration",
        " # time now": "give a PromQL query",
    }.items():
        with pytest.raises(InvalidArgument, match=cause):
            link.check(query, is_written=False)
    with pytest.raises(InvalidArgument, match="only be read"):
        link.check("heat", is_written=True)
    with pytest.raises(WriteFailed, match="only be read"):
        link.write({"heat": 1.0})
