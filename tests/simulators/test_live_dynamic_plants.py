"""A plant that lags, as a device on the wall clock."""

import math
import tomllib
from types import SimpleNamespace

import pytest

from peaktrack.drive.plant_file.reading import read_plant_file
from peaktrack_sim.devices.bench import live_plant
from peaktrack_sim.devices.bench.hookup import Hookup, Pace, Protocol
from peaktrack_sim.devices.bench.live_plant import LivePlant
from peaktrack_sim.problems import parse_problem


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(live_plant, "time", SimpleNamespace(time=lambda: clock.now))
    return clock


@pytest.mark.parametrize("looks", [1, 40])
def test_it_settles_in_the_given_seconds_however_often_it_is_read(clock, looks):
    device = LivePlant(parse_problem("heater"), 1, 0.0625, settle_seconds=30)
    device.write("x0", 0.4)
    for _ in range(looks):
        clock.now += 10 / looks
        value, heat = device.read("value").value, device.read("heat").value
    assert value == pytest.approx(600, abs=12)
    assert heat == pytest.approx(600 - 400 / math.e, abs=12)


def test_it_is_at_rest_after_a_month_alone(clock):
    device = LivePlant(parse_problem("chemostat"), 1, 0.05)
    device.write("x0", device.truth()[0]["x0"])
    clock.now += 30 * 86400
    _, value, best = device.truth()
    assert value == pytest.approx(best)


@pytest.mark.parametrize(("hint", "seconds"), [("false", None), ("true", 2.0)])
def test_its_plant_file_gives_the_hint_in_seconds(tmp_path, hint, seconds):
    device = LivePlant(parse_problem(f"heater:hint={hint}"), 1, 0.05)
    with Hookup(device, Protocol.MODBUS) as hookup:
        text = hookup.plant_file("heater", Pace())
    (file := tmp_path / "plant.toml").write_text(text)
    read_plant_file(file)
    assert tomllib.loads(text).get("settle_time") == seconds
    assert tomllib.loads(text)["constraints"]["heat"]["at_most"] == 600
