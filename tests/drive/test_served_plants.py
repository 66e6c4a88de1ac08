"""`peaktrack-sim serve` and the plant behind it."""

import time

import pytest

from peaktrack.errors import Conflict, InvalidArgument, NotFound
from peaktrack_sim.devices.bench.live_plant import LivePlant, readback
from peaktrack_sim.devices.bench.panel import Disturbance, Panel, call_panel, require_replaceable
from peaktrack_sim.problems import parse_problem


def live(text="beam:dimensions=2"):
    return LivePlant(parse_problem(text), 1, period=0.005)


def next_sample(device, tag):
    since = time.time()
    while (sample := device.read(tag)).time <= since:
        time.sleep(0.002)
    return sample


def test_the_panel_disturbs_and_repairs_the_plant(tmp_path):
    device, file = live(), tmp_path / "plant.toml"
    with Panel(device) as panel:
        file.write_text(panel.header)
        require_replaceable(file)
        call_panel(file, Disturbance.JAM)
        stuck = next_sample(device, readback("x0")).value
        call_panel(file, Disturbance.TURN_KNOB)
        assert abs(device.read("x0").value - stuck) == pytest.approx(0.1)
        assert next_sample(device, readback("x0")).value == stuck

        call_panel(file, Disturbance.BREAK_SENSOR)
        assert not next_sample(device, "value").is_good
        assert "frozen sensor, broken sensor, jammed" in call_panel(file, Disturbance.FREEZE_SENSOR)
        frozen = device.read("value")
        next_sample(device, "permit")
        assert device.read("value") == frozen

        assert "troubles: none" in call_panel(file, Disturbance.REPAIR)
        assert next_sample(device, "value").is_good
        before = device.truth()[0]
        call_panel(file, Disturbance.MOVE_OPTIMUM)
        assert device.truth()[0] != pytest.approx(before, abs=0.05)


def test_a_file_of_ones_own_is_left_alone(tmp_path):
    (file := tmp_path / "plant.toml").write_text('name = "oven"')
    with pytest.raises(Conflict, match="--file"):
        require_replaceable(file)
    with pytest.raises(NotFound, match="peaktrack-sim serve"):
        call_panel(file, None)


def test_a_setting_that_would_have_no_effect_is_refused():
    with pytest.raises(InvalidArgument, match="dead_time"):
        live("beam:dead_time=2")
