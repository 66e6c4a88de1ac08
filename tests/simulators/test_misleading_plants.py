"""`auto` on plants that would mislead it, and inside limits that it must predict."""

from statistics import fmean

import pytest

from peaktrack_sim.jobs import Job, run_job, trace_plant
from peaktrack_sim.problems import parse_problem

BUMP = "bump:dimensions=2"
# Of holding the start.
HELD = 0.22


def regrets(plant, seed=1):
    return trace_plant(Job("auto", plant, seed), parse_problem(plant)).regrets


def test_twenty_trials_are_enough_in_four_dimensions():
    runs = [run_job(Job("auto", "bump:dimensions=4,trials=20", seed)) for seed in (1, 2, 3)]
    assert fmean(run.metrics["recommendation_at_20"] for run in runs) < 0.04


@pytest.mark.parametrize(
    "flaw",
    ["dead_time=1", "dead_time=2", "dead_time=5", "sensor_lag=0.7", "backlash=0.04", "hum=0.03"],
)
def test_a_flawed_response_is_learned(flaw):
    assert regrets(f"{BUMP},trials=200,{flaw}")[120:].mean() < HELD / 5


def test_a_cold_reading_does_not_delay_the_climb():
    assert regrets(f"{BUMP},trials=40,cold_reading=2")[25:].mean() < HELD / 5


@pytest.mark.parametrize("flaw", ["outage", "blind"])
def test_a_sensor_that_is_out_does_not_lead_the_plant_away(flaw):
    found = regrets(f"{BUMP},trials=320,{flaw}=150")
    assert found[100:250].mean() < HELD
    assert found[280:].mean() < HELD / 5


@pytest.mark.parametrize("flaw", ["bad_beyond=0.7,noise=0", "void_beyond=0.7"])
def test_it_stays_back_from_where_readings_are_of_no_use(flaw):
    metrics = run_job(Job("auto", f"{BUMP},trials=250,{flaw}", 1)).metrics
    assert metrics["share_barred"] < 0.2
    assert metrics["recommendation_error"] < HELD / 2


def test_a_cloud_that_leaves_no_power_is_recovered_from():
    assert regrets("solar:trials=200,cloud=0.25")[150:].mean() < 0.3


def test_williams_otto_is_climbed_inside_its_limits():
    metrics = run_job(Job("auto", "williams-otto:trials=50", 1)).metrics
    assert metrics["share_over_limit"] <= 0.02 and metrics["worst_excess"] < 0.1
    assert metrics["recommendation_at_20"] < 4


def test_a_start_outside_a_limit_is_led_back():
    plant = "williams-otto:trials=60,start=outside"
    metrics = run_job(Job("auto", plant, 1)).metrics
    assert 0 < metrics["share_over_limit"] < 0.3
    assert metrics["recommendation_at_40"] < 10
