"""What an operator relies on: metrics, reflection, keepalive, and ports that do not collide."""

import socket
import time
from contextlib import ExitStack, suppress

import grpc
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from prometheus_client.parser import text_string_to_metric_families

from peaktrack_sim.server_process import ServerProcess
from support.commands import assert_one_line_error, run
from support.loops import BOX, bowl, wait_until
from support.web import fetch

SETTINGS, PING, GOAWAY, ACK = 4, 6, 7, 1


def metric(server, name, **labels):
    families = text_string_to_metric_families(fetch(f"{server.http_url}/metrics")[2])
    samples = [sample for family in families for sample in family.samples]
    return sum(s.value for s in samples if (s.name, s.labels) == (f"peaktrack_{name}", labels))


def test_metrics_count_trials_steps_events_and_refusals(server, remote, name):
    def counts():
        return [
            metric(server, "trials_total"),
            metric(server, "call_seconds_count", method="Step"),
            metric(server, "events_total", kind="paused"),
            metric(server, "errors_total", method="Tell", code="NOT_FOUND"),
        ]

    study, before = remote.study(name, BOX, "maximize"), counts()
    study.run(bowl, 20)
    study.pause()
    with suppress(LookupError):
        study.tell(99, 1.0)
    wait_until(lambda: [now - then for now, then in zip(counts(), before)] == [20, 19, 1, 1])
    assert metric(server, "store_up") == 1
    assert 1 <= metric(server, "studies_in_memory") <= 500


def test_reflection_offers_the_proto(server):
    with grpc.insecure_channel(server.address) as channel:
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert "grpc.health.v1.Health" in reflected.get_services()
        file = reflected.FindFileContainingSymbol("peaktrack.v1.PeaktrackService")
    assert "Step" in [method.name for method in file.service[0].method]


@pytest.mark.slow
def test_an_idle_connection_may_ping(server):
    """gRPC's defaults would count each ping but the first as a strike, and hang up at the third."""

    def frame(kind, payload=b"", flags=0):
        return len(payload).to_bytes(3) + bytes([kind, flags]) + bytes(4) + payload

    def exchange(kind, payload=b""):
        link.sendall(frame(kind, payload))
        while True:
            header = frames.read(9)
            assert header and header[3] != GOAWAY
            frames.read(int.from_bytes(header[:3]))
            if header[3:5] == bytes([kind, ACK]):
                return

    host, port = server.address.split(":")
    with socket.create_connection((host, port), 30) as link, link.makefile("rb") as frames:
        link.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        exchange(SETTINGS)
        link.sendall(frame(SETTINGS, flags=ACK))
        # Two pings in a hurry are strikes under any policy. The pause decides about the third.
        for pause in (0, 0, 0, 5.5):
            time.sleep(pause)
            exchange(PING, bytes(8))
        exchange(SETTINGS)


@pytest.mark.slow
def test_a_taken_http_port_is_an_error_only_if_it_was_asked_for(server):
    taken = server.http_url.removeprefix("http://")
    done = run("peaktrack-server", "--listen=127.0.0.1:0", "--store=:memory:", "--http", taken)
    assert_one_line_error(done, 5, f"--http: cannot listen on {taken}")
    with ExitStack() as stack:
        with suppress(OSError):  # Then something else has taken it.
            stack.enter_context(socket.create_server(("127.0.0.1", 7341)))
        beside = stack.enter_context(ServerProcess(":memory:", http=None))
        assert not beside.http_url.endswith(":7341")
        assert fetch(f"{beside.http_url}/metrics")[0] == 200
