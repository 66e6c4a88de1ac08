"""The page in a real Chromium."""

import re
import shutil
import sqlite3
from contextlib import closing
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

import peaktrack
import peaktrack_server
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl
from support.web import fetch

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x onerror=alert(1)>&amp;\"'#?/.."

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards checks that it neither raised nor asked any other server."""
    pages, problems = [], []

    def open_page(base, study=None, **options):
        page = browser.new_page(**options)
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith(base) or problems.append(sent.url))
        page.on("console", lambda said: "Failed to load" in said.text or problems.append(said.text))
        pages.append(page)
        page.goto(f"{base}/?{urlencode({'study': study} if study else {})}")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not problems


def test_a_study_is_shown_live(visit, server, remote, name):
    study = remote.study(name, BOX, "maximize", optimizer="random", detector="signal")
    page = visit(server.http_url, name)
    expect(page.locator("#health")).to_contain_text("Waiting")
    for value in (1.5, 7.25):
        study.ask().tell(value)
    study.signal_change("new cathode")
    study.ask().tell(6.5)
    study.ask("rack-2")
    expect(page.locator("#open")).to_contain_text("rack-2")
    expect(page.locator("#events")).to_contain_text("signalled: new cathode")
    expect(page.locator("#archive")).to_contain_text("6.5")
    expect(page.locator("#figures")).to_contain_text("6.57.25 before the change")
    expect(page.locator("#value-chart .change")).to_have_count(1)
    expect(page.locator("#parameters .recommended")).to_have_count(2)
    marks = page.locator("#value-chart .dots").get_attribute("d")
    low, high, middle = map(float, re.findall(r",([\d.]+)h", marks))
    assert (low - middle) / (low - high) == pytest.approx((6.5 - 1.5) / (7.25 - 1.5))

    page.get_by_role("button", name="Trial").click()
    expect(page.locator("#value-chart .axis.x")).to_have_text(re.compile("^123?$"))
    page.locator("#value-chart").hover(position={"x": 60, "y": 230})
    expect(page.locator("#tooltip")).to_contain_text("value 1.5")
    study.pause()
    expect(page).to_have_title(re.compile("^Paused"))


def test_names_stay_text_and_a_phone_needs_no_sideways_scrolling(visit, server, remote, name):
    title = f"{name} {MARKUP}"
    parameters = {MARKUP: peaktrack.Float(1e-9, 1, log=True), "w" * 200: (1, 1)}
    study = remote.study(title, parameters, "minimize")
    study.run(lambda params: 1e9 + params[MARKUP], 40)
    study.signal_change(MARKUP)
    study.ask(MARKUP)
    page = visit(server.http_url, viewport={"width": 360, "height": 700}, color_scheme="dark")
    page.get_by_role("searchbox").fill(title)
    expect(page.locator(".study-row")).to_have_count(1)
    page.get_by_role("link", name=title).click()
    for part in ("h1", "#parameters", "#events", "#open"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
    labels = page.locator("#value-chart .axis.y text").all_text_contents()
    assert len(set(labels)) == len(labels) > 1


def test_units_choices_context_limits_and_reasons_are_shown(visit, server, remote, name):
    parameters = {
        "a": peaktrack.Float(0, 1, unit="kg/s"),
        "b": (0, 1),
        "pump": peaktrack.Choice(["north", "<b>7</b>", "", MARKUP * 4]),
    }
    linear = [peaktrack.Linear({"a": 1, "b": 2}, at_most=2)]
    context = {"load": peaktrack.Context(0, 1, unit="MW")}
    study = remote.study(name, parameters, "maximize", context=context, linear=linear)
    for count, (pump, value) in enumerate([("north", 1), ("", 1e6), ("<b>7</b>", 2), ("", 3)]):
        study.observe({"a": 0.5, "b": 0.25, "pump": pump}, value, context={"load": count / 4})
    study.void(2, MARKUP)
    study.ask(context={"load": 0.75})
    page = visit(server.http_url, name, viewport={"width": 360, "height": 700})
    expect(page.locator("#goal")).to_contain_text("a + 2 b ≤ 2")
    expect(page.locator("#parameters")).to_contain_text("0 to 1 kg/s")
    expect(page.locator("#open")).to_contain_text(" kg/s")
    steps = page.get_by_role("img", name="The setting of pump").locator(".axis.y text")
    expect(steps).to_contain_text(["north", "<b>7</b>", "“”"])
    expect(page.locator("#context .setting")).to_have_text("0.75 MW")
    assert page.locator("#context .dots").get_attribute("d").count("M") == 3
    expect(page.locator("#events")).to_contain_text(MARKUP)
    expect(page.locator("#legend")).to_contain_text("voided")
    assert max(map(float, page.locator("#value-chart .axis.y text").all_text_contents())) < 4
    mark = page.locator("#value-chart .dots.voided").get_attribute("d")
    x, y = map(float, re.findall(r"[\d.]+", mark)[:2])
    page.locator("#value-chart").hover(position={"x": x, "y": y})
    expect(page.locator("#tooltip")).to_contain_text(f"voided{MARKUP}a 0.5 kg/s")
    expect(page.locator("main img, main b")).to_have_count(0)
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(("angles", "lines"), [(range(340, 380, 4), 1), (range(0, 600, 20), 2)])
def test_an_angle_is_drawn_the_short_way(visit, server, remote, name, angles, lines):
    parameters = {"phase": peaktrack.Float(0, 360, periodic=True)}
    study = remote.study(name, parameters, "maximize", optimizer="random", detector="none")
    for count, angle in enumerate(angles):
        study.ask().tell(count, actual={"phase": angle % 360})
    page = visit(server.http_url, name)
    line = page.locator("#parameters .leader").get_attribute("d")
    pieces = [[*map(float, re.findall(r"[,V]([\d.]+)", piece))] for piece in line.split("M")[1:]]
    assert len(pieces) == lines
    # The angle only grows, so each piece only rises.
    assert all(heights == sorted(heights, reverse=True) for heights in pieces)
    labels = page.locator("#parameters .axis.y text").all_text_contents()
    assert all(0 <= float(label) < 360 for label in labels)


def test_it_obeys_the_tokens_and_says_when_it_is_not_live(visit, tmp_path):
    (tmp_path / "tokens").write_text("read reader\nwrite writer\n")
    with ServerProcess(":memory:", "--tokens", str(tmp_path / "tokens")) as server:
        with peaktrack.connect(server.address, token="writer") as client:
            client.study("s", BOX, "maximize").run(bowl, 5)
        data = f"{server.http_url}/api/studies"
        assert fetch(data)[0] == 401
        assert fetch(data, {"Authorization": "Bearer reader", "Host": "other.invalid"})[0] == 403
        page = visit(server.http_url, "s", http_credentials={"username": "", "password": "reader"})
        expect(page.locator("#value-chart svg")).to_be_visible()
    expect(page.get_by_role("alert")).to_contain_text("Not live")
    expect(page.locator("#study")).to_have_class("stale")


def test_a_fault_shows_until_the_study_is_reset(visit, tmp_path, monkeypatch):
    breakage = (
        "from peaktrack_server.optimizers.baselines.random_search import RandomSearch\n"
        "RandomSearch.tell = lambda self, ticket, point, value: 1 / value"
    )
    (tmp_path / "sitecustomize.py").write_text(breakage)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with ServerProcess(":memory:") as server, peaktrack.connect(server.address) as client:
        study = client.study("s", BOX, "maximize", optimizer="random", detector="none")
        study.run(lambda params: 0.0, 3)
        page = visit(server.http_url, "s")
        expect(page.locator("#health")).to_contain_text(re.compile("^Fault.*ZeroDivisionError"))
        study.reset()
        study.run(lambda params: 1.0, 3)
        expect(page.locator("#health")).not_to_contain_text("Fault")


def test_a_damaged_study_shows_until_it_is_reset_and_hides_no_other(visit, tmp_path):
    store = tmp_path / "s.db"
    with peaktrack_server.embedded(store) as client:
        client.study("old", BOX, "maximize").run(bowl, 3)
    with closing(sqlite3.connect(store)) as connection, connection:
        connection.execute("UPDATE snapshots SET state = substr(state, 1, 99)")
    with ServerProcess(str(store)) as server, peaktrack.connect(server.address) as client:
        client.study("sound", BOX, "maximize")
        page = visit(server.http_url)
        expect(page.locator(".study-row .badge")).to_have_text(["Damaged", "Waiting"])
        page.get_by_role("link", name="Damaged").click()
        expect(page.get_by_role("alert")).to_contain_text(re.compile("^Damaged: .*reset the study"))
        client.reset_study("old")
        expect(page.locator("#value-chart svg")).to_be_visible()
        expect(page.locator("#trouble")).to_be_hidden()
