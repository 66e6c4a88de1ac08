"""A limit on the value, and the risk that each limit allows."""

import math
import random

import pytest

import peaktrack_server
from peaktrack import AtLeast, AtMost
from support.loops import drive
from support.plants import bump, knobs

PLANT = bump(0.5, width=0.2)
NARROW = bump(0.45, width=0.08)


def values(study, plant, trials):
    return [plant(trial.params) for trial, _ in drive(study, plant, trials)]


@pytest.mark.slow
def test_a_larger_risk_goes_nearer_the_limit(local):
    def settles_at(risk):
        limits = {"idle": AtMost(9, risk=0.3), "loss": AtMost(0.55, risk=risk)}
        study = local.study(f"{risk}", knobs(1), "maximize", constraints=limits, seed=1)
        rng, tried = random.Random(1), []
        for _ in range(120):
            trial = study.ask()
            tried.append(x := trial.params["x0"])
            outcomes = {"idle": 0, "loss": x + rng.gauss(0, 0.03)}
            trial.tell(x + rng.gauss(0, 0.003), outcomes=outcomes)
        return sum(tried[40:]) / 80

    assert settles_at(1e-6) < settles_at(0.3) < 0.55


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"optimizer": "alspt"}, {"explore": 0.5}])
@pytest.mark.parametrize(
    ("goal", "sign", "limit"), [("maximize", 1, AtLeast(0.5)), ("minimize", -1, AtMost(-0.5))]
)
def test_it_holds_back_a_wide_search(local, options, goal, sign, limit):
    def plant(params):
        return sign * NARROW(params)

    free = local.study("free", knobs(2), goal, seed=1, **options)
    held = local.study("held", knobs(2), goal, value_limit=limit, seed=1, **options)
    for study in (free, held):
        study.run(plant, trials=150)
    over = [sum(limit.excess(row.value) > 0 for row in s.history()) for s in (free, held)]
    assert over[0] > 15
    assert over[1] <= 3
    assert sign * held.recommendation().value > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "sign", "limit"), [("maximize", 1, AtMost(0.8)), ("minimize", -1, AtLeast(-0.8))]
)
def test_against_the_goal_it_stops_the_climb(local, goal, sign, limit):
    study = local.study("s", knobs(2, 0.3), goal, value_limit=limit, seed=1)
    seen = values(study, lambda params: sign * PLANT(params), 100)
    assert sum(limit.excess(value) > 0 for value in seen) <= 2
    assert 0.75 < sign * study.recommendation().value <= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["auto", "alspt"])
def test_a_start_beyond_it_is_led_inside(local, optimizer):
    limit = AtLeast(0.7)
    study = local.study(
        "s", knobs(2, 0.3), "maximize", optimizer=optimizer, value_limit=limit, seed=1
    )
    seen = values(study, PLANT, 150)
    assert seen[0] < 0.7 < min(seen[-30:])


def test_a_failed_value_says_nothing_of_the_limit(local):
    study = local.study("s", knobs(1), "maximize", value_limit=AtLeast(0.5), seed=1)
    study.ask().tell(1.0)
    study.observe({"x0": 0.41}, math.nan)
    study.ask().fail()
    assert (study.recommendation().value, study.status().fault) == (1.0, None)


def test_a_hint_that_broke_it_is_not_measured_again(local):
    study = local.study("s", {"x": (0, 1)}, "maximize", value_limit=AtMost(5), seed=1)
    study.observe({"x": 0.123}, 4.0, measured_at=1)
    study.observe({"x": 0.789}, 6.0, measured_at=1)
    asked = [trial.params["x"] for trial in study.ask_batch(5)]
    assert pytest.approx(0.123) in asked
    assert pytest.approx(0.789) not in asked


def test_a_restart_goes_on_with_the_same_trials(local, tmp_path):
    spec = {"value_limit": AtLeast(0.5, risk=0.2), "explore": 0.5, "seed": 1}
    seen = []
    for _ in range(2):
        with peaktrack_server.embedded(tmp_path / "s.db") as client:
            seen += values(client.study("s", knobs(2), "maximize", **spec), PLANT, 20)
    assert seen == values(local.study("s", knobs(2), "maximize", **spec), PLANT, 40)
