"""Each option of a plant, as a scripted controller meets it."""

import numpy as np
import pytest

from peaktrack.errors import InvalidArgument
from peaktrack_sim.jobs import Job, run_job, trace_plant
from peaktrack_sim.plant_run import run_plant
from peaktrack_sim.problems import parse_problem

EXACT = "bump:dimensions=2,noise=0"
BUMP = parse_problem(EXACT).build(1)
START, TOP = BUMP.start, BUMP.optima[0]
LOW = BUMP.value(START, 0)


class Script:
    """Asks for the given settings, recommends the latest, and notes what it is told."""

    def __init__(self, plant, settings):
        self._settings = iter(settings)
        self.values, self.actuals, self.outcomes = [], [], []
        options = parse_problem(f"{plant},trials={len(settings)}")
        self.trace = run_plant(self, options.build(1), options, 1)

    def ask(self, worker):
        self._latest = next(self._settings)
        return self._latest

    def tell(self, worker, value, actual=None, outcomes=None):
        self.values.append(value)
        self.actuals.append(actual)
        self.outcomes.append(outcomes)
        return False

    def discard(self, worker):
        self.values.append(None)

    def recommendation(self):
        return self._latest


@pytest.mark.parametrize(
    ("option", "readings"),
    [
        ("dead_time=2", [LOW, LOW, 1, 1]),
        ("sensor_lag=0.5", [1 - (1 - LOW) / 2**n for n in (1, 2, 3, 4)]),
        ("cold_reading=2", [1, 10, 1, 1]),
        ("onset=1,blind=2", [1, 0, 0, 1]),
        ("onset=1,outage=2", [1, np.nan, np.nan, 1]),
    ],
)
def test_a_flawed_sensor_changes_the_readings_and_not_the_regret(option, readings):
    script = Script(f"{EXACT},{option}", [TOP] * 4)
    assert script.values == pytest.approx(readings, nan_ok=True)
    assert not script.trace.regrets.any()


def test_hum_has_its_amplitude_and_period():
    hum = np.array(Script(f"{EXACT},hum=0.1,hum_period=4", [TOP] * 8).values) - 1
    assert np.hypot(hum[0], hum[1]) == pytest.approx(0.1)
    assert hum[2:] == pytest.approx(-hum[:-2])


def test_outliers_leave_the_other_readings_as_they_were():
    clean, dirty = (
        np.array(Script(f"bump:dimensions=2,outliers={share}", [TOP] * 500).values) - 1
        for share in (0, 0.1)
    )
    hit = clean != dirty
    assert 30 < hit.sum() < 70
    assert dirty[hit] == pytest.approx(30 * clean[hit])


def test_backlash_trails_the_drive_and_takes_up_a_small_reversal():
    script = Script(f"{EXACT},backlash=0.04", [START + move for move in (0.1, 0.07, 0)])
    assert script.trace.applied[:, 0] - START[0] == pytest.approx([0.08, 0.08, 0.02])
    assert script.actuals == [None] * 3


def test_an_offset_shows_in_the_readback_and_applies_to_the_recommendation_too():
    script = Script(f"{EXACT},setpoint_offset=0.04", [TOP + 0.04])
    assert script.actuals[0] == pytest.approx(TOP)
    assert script.trace.recommendation_errors == pytest.approx([0])


@pytest.mark.parametrize(
    ("option", "told"),
    [("void_beyond=0.7", None), ("bad_beyond=0.7", -9999), ("bad_beyond=0.7,goal=minimize", 9999)],
)
def test_a_line_bars_the_way_to_the_optimum(option, told):
    script = Script(f"{EXACT},{option}", [START + share * (TOP - START) for share in (0.69, 0.71)])
    assert LOW < abs(script.values[0]) < 1
    assert script.values[1] == told
    assert script.trace.summary()["share_barred"] == 0.5


def test_a_cloud_leaves_no_power_at_the_held_voltage():
    plant = "solar:trials=20,drift=0,shade=0,cloud=0.25,onset=10"
    trace = trace_plant(Job("hold", plant, 1), parse_problem(plant))
    best = trace.plant.best_values
    assert best[9] - trace.regrets[9] > 0.8 * best[9]
    assert trace.regrets[10] == pytest.approx(best[10])
    assert trace.plant.value(trace.plant.optima[10], 10) == pytest.approx(best[10])


def test_breaking_a_limit_pays_in_the_reading_and_is_fined_in_the_regret():
    hot = np.array([0.26, 0.66])
    script = Script("williams-otto:noise=0", [hot])
    plant, summary = script.trace.plant, script.trace.summary()
    excess = plant.response(hot, 0)[1]["x_g"] / 0.08 - 1
    assert script.values[0] > plant.best_values[0]
    assert 0 < abs(script.outcomes[0]["x_g"] - 0.08 * (1 + excess)) < 2e-3
    assert (summary["share_over_limit"], summary["worst_excess"]) == pytest.approx((1, excess))
    assert summary["regret"] == summary["recommendation_error"]
    assert summary["regret"] == pytest.approx(141.5 * excess, rel=1e-3)

    hidden = Script("williams-otto:noise=0,penalty=2", [hot])
    assert hidden.outcomes == [None]
    assert hidden.values[0] == pytest.approx(script.values[0] - 2 * summary["regret"], abs=5)


@pytest.mark.parametrize(("start", "share"), [("random", 0), ("outside", 1)])
def test_a_drawn_start_is_on_its_side_of_the_limits(start, share):
    runs = [run_job(Job("hold", f"williams-otto:trials=1,start={start}", s)) for s in range(10)]
    assert {run.metrics["share_over_limit"] for run in runs} == {share}
    assert len({run.metrics["regret"] for run in runs}) == 10


def test_no_start_is_outside_where_there_are_no_limits():
    with pytest.raises(InvalidArgument, match="no limit"):
        run_job(Job("hold", "bump:trials=1,start=outside", 1))
