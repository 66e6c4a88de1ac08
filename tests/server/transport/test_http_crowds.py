"""Slow, idle and busy connections to the HTTP port."""

import http.client
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import psutil
import pytest
import trustme

from peaktrack import _limits
from peaktrack_server.service.service import Service
from peaktrack_server.store import open_store
from peaktrack_server.transport.api import Api
from peaktrack_server.transport.http.server import HttpServer
from peaktrack_sim.server_process import ServerProcess
from support.web import fetch

PATH, JSON = "/peaktrack.v1.PeaktrackService/ListStudies", {"Content-Type": "application/json"}
HEAD = f"POST {PATH} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n".encode()
STALLS = {"silent": b"", "head": HEAD, "body": HEAD + b"Content-Length: 9999\r\n\r\n{"}


def opened(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=20)


def connection_to(url, context=None):
    host = urlsplit(url).netloc
    if context:
        return closing(http.client.HTTPSConnection(host, timeout=20, context=context))
    return closing(http.client.HTTPConnection(host, timeout=20))


def call(connection, headers=None):
    connection.request("POST", PATH, b"{}", JSON | (headers or {}))
    response = connection.getresponse()
    response.read()
    return response.status


def is_cut(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionError:
        return True


@pytest.mark.slow
@pytest.mark.parametrize("is_secure", [False, True])
def test_a_crowd_that_stalls_keeps_out_neither_a_loop_nor_a_newcomer(tmp_path, is_secure):
    flags, context, stalls = [], None, [*STALLS.values()]
    if is_secure:
        authority, pem = trustme.CA(), tmp_path / "pem"
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        flags, context = [f"--tls-cert={pem}", f"--tls-key={pem}"], ssl.create_default_context()
        authority.configure_trust(context)
        stalls = [b"", b"\x16\x03\x01"]  # Before a handshake, and in the middle of one.
    with ExitStack() as stack:
        log = stack.enter_context((tmp_path / "log").open("wb"))
        server = stack.enter_context(ServerProcess(":memory:", *flags, log=log))
        url, process = server.http_url, psutil.Process(server.process.pid)
        loop = stack.enter_context(connection_to(url, context))
        assert call(loop) == 200
        threads, crowd = process.num_threads(), []
        for number in range(_limits.HTTP_CONNECTIONS + 100):
            crowd.append(stack.enter_context(opened(url)))
            crowd[-1].sendall(stalls[number % len(stalls)])
        assert call(stack.enter_context(connection_to(url, context))) == 200
        assert call(loop) == 200
        assert all(map(is_cut, crowd[:50]))
        assert process.num_threads() < threads + 20
        assert server.stop() == 0
    # uvicorn logs an error if connections outlast the grace of a shutdown.
    assert "ERROR" not in (tmp_path / "log").read_text()


@pytest.fixture
def gate():
    return threading.Event()


@pytest.fixture
def api():
    with closing(Service(open_store(":memory:"))) as service:
        yield Api(service)


@pytest.fixture
def url(api, gate):
    def app(request, start):
        start("200 OK", [])
        if request["PATH_INFO"] == "/large":
            return [bytes(2**25)]
        gate.wait()
        return [b"done"]

    server = HttpServer("127.0.0.1:0", app, api=api)
    yield server.url
    gate.set()
    server.stop()


@pytest.mark.slow
def test_whoever_keeps_the_server_waiting_is_cut_but_not_who_waits_for_it(url, gate, monkeypatch):
    monkeypatch.setattr(_limits, "HTTP_PATIENCE", 0.5)
    with ExitStack() as stack:
        patient = stack.enter_context(connection_to(url))
        patient.request("GET", "/slow")
        deaf = stack.enter_context(connection_to(url))
        deaf.request("GET", "/large")
        unread = deaf.getresponse()
        stalled = [stack.enter_context(opened(url)) for _ in STALLS]
        for connection, data in zip(stalled, STALLS.values()):
            connection.sendall(data)
        for start in (HEAD + b"Padding: ", STALLS["body"]):
            dripping = stack.enter_context(opened(url))
            dripping.sendall(start)
            dripping.settimeout(0.05)
            for _ in range(400):
                with suppress(ConnectionError):
                    dripping.sendall(b" ")
                with suppress(TimeoutError):
                    if is_cut(dripping):
                        break
            else:
                pytest.fail("a byte now and then kept the connection open")
        assert all(map(is_cut, stalled))
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            unread.read()
        gate.set()
        assert patient.getresponse().read() == b"done"


def test_a_stuck_dashboard_delays_neither_calls_nor_metrics(url, gate):
    crowd = _limits.HTTP_WAITING + 1
    with ThreadPoolExecutor(crowd) as pool, connection_to(url) as loop:
        try:
            pages = [pool.submit(fetch, url) for _ in range(crowd)]
            assert next(as_completed(pages)).result()[0] == 503
            assert (call(loop), fetch(f"{url}/metrics")[0]) == (200, 200)
        finally:
            gate.set()
    assert [page.result()[0] for page in pages].count(200) == _limits.HTTP_WAITING


def test_a_call_gives_up_at_its_deadline_and_none_starts_in_a_shutdown(url, api, gate, monkeypatch):
    names = api.service.store.names
    monkeypatch.setattr(api.service.store, "names", lambda *page: gate.wait() and names(*page))
    with connection_to(url) as loop:
        assert call(loop, {"Connect-Timeout-Ms": "20"}) == 504
        gate.set()
        assert call(loop) == 200
        api.closing.set()
        assert call(loop) == 503


def test_uploads_that_stall_share_a_bounded_memory_and_let_small_calls_by(url, monkeypatch):
    monkeypatch.setattr("peaktrack_server.transport.http.bodies._ALL_BODIES", 2**18)
    with opened(url) as upload, connection_to(url) as loop:
        upload.sendall(HEAD + b"Content-Length: 9999999\r\n\r\n" + bytes(2**19))
        assert upload.recv(12) == b"HTTP/1.1 503"
        assert call(loop) == 200
