"""The HTTP port."""

import base64
from urllib.parse import urlsplit

import pytest

from peaktrack_server.transport.http.server import HttpServer
from peaktrack_server.transport.tokens import Tokens
from support.web import fetch

READER = {"Authorization": "Bearer looker"}


def basic(text):
    return {"Authorization": f"Basic {base64.b64encode(text.encode()).decode()}"}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    def app(request, start):
        start("200 OK", [])
        assert request["PATH_INFO"] != "/bug", "details"
        if request["PATH_INFO"] == "/may-write":
            return [str(request["peaktrack.may_write"]).encode()]
        return [request["PATH_INFO"].encode()]

    path = tmp_path_factory.mktemp("http") / "tokens"
    path.write_text("read looker\nwrite do:er\n")
    server = HttpServer("127.0.0.1:0", app, tokens=Tokens(path), names=["Tuner.example"])
    yield server.url
    server.stop()


@pytest.mark.parametrize("headers", [READER, basic("me:looker"), basic(":do:er")])
def test_a_token_opens_the_app_and_the_metrics(url, headers):
    assert fetch(f"{url}/a/b", headers)[::2] == (200, "/a/b")
    assert "peaktrack_commit_seconds" in fetch(f"{url}/metrics", headers)[2]


@pytest.mark.parametrize("path", ["/", "/metrics"])
@pytest.mark.parametrize(
    "headers", [{}, {"Authorization": "Bearer x"}, basic("looker:"), {"Authorization": "Basic é"}]
)
def test_without_one_a_browser_is_asked_to_log_in(url, path, headers):
    status, answer, _ = fetch(url + path, headers)
    assert status == 401
    assert answer["WWW-Authenticate"].startswith("Basic")


def test_the_app_learns_whether_the_token_may_write(url):
    answers = [fetch(f"{url}/may-write", headers)[2] for headers in (READER, basic(":do:er"))]
    assert answers == ["False", "True"]


def test_only_the_servers_own_names_are_answered(url):
    port = urlsplit(url).port
    for host in (f"localhost:{port}", f"[::1]:{port}", "tuner.example."):
        assert fetch(url, {**READER, "Host": host})[0] == 200
    for host in (f"other.example:{port}", "localhost.other.example", "[", ""):
        assert fetch(url, {**READER, "Host": host})[0] == 403


def test_nothing_can_be_posted_to_a_page(url):
    assert fetch(url, READER, "POST")[0] == 405


def test_a_failure_of_the_app_goes_to_the_log_and_not_to_the_caller(url, caplog):
    status, _, text = fetch(f"{url}/bug", READER)
    assert (status, "details" in text, "details" in caplog.text) == (500, False, True)
