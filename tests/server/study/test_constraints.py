"""Limits on other outcomes."""

import random

import pytest

from peaktrack import AtLeast, AtMost, InvalidArgument
from support.plants import bump, knobs

BEYOND = bump(0.7)
BEST_ALLOWED = BEYOND({"x0": 0.55, "x1": 0.7})


def run(study, trials, noise=0.0, sign=1):
    """Returns each trial's x0, which is what is limited."""
    rng, tried = random.Random(1), []
    for _ in range(trials):
        trial = study.ask()
        tried.append(trial.params["x0"])
        trial.tell(BEYOND(trial.params) + rng.gauss(0, noise), outcomes={"loss": sign * tried[-1]})
        best = study.recommendation()
        assert best.value is None or best.params["x0"] <= 0.55
    return tried


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "start"), [(0.01, 0.4), (0.0, 0.6)])
def test_a_live_search_backs_off_and_settles_just_inside(local, noise, start):
    limits = {"loss": AtMost(0.55)}
    study = local.study("s", knobs(2, start), "maximize", constraints=limits, seed=1)
    tried = run(study, 300, noise)
    assert sum(x > 0.55 for x in tried[150:]) < 30
    assert BEYOND(study.recommendation().params) > 0.93 * BEST_ALLOWED


@pytest.mark.slow
def test_under_drift_the_recommendation_keeps_up(local):
    study = local.study("s", knobs(2, 0.3), "maximize", constraints={"loss": AtMost(5)}, seed=1)
    rng, errors = random.Random(1), []
    for count in range(600):
        plant, trial = bump(0.3 + 5e-4 * count, width=0.1), study.ask()
        trial.tell(plant(trial.params) + rng.gauss(0, 0.01), outcomes={"loss": 1})
        best = study.recommendation()
        errors.append(1 - plant(best.params))
    assert sum(errors) / len(errors) < 0.01


@pytest.mark.slow
def test_a_paper_optimizer_keeps_a_lower_limit(local):
    limits = {"loss": AtLeast(-0.55)}
    study = local.study("s", knobs(2), "maximize", optimizer="alspt", constraints=limits, seed=1)
    run(study, 300, sign=-1)
    assert study.recommendation().value > 0.93 * BEST_ALLOWED


def test_a_setting_that_comes_to_break_a_limit_is_no_longer_recommended(local):
    study = local.study("s", knobs(2), "maximize", constraints={"loss": AtMost(0.55)}, seed=1)
    run(study, 40)
    best = study.recommendation()
    study.observe(best.params, best.value, outcomes={"loss": 9})
    assert study.recommendation().params != best.params


def test_a_limited_outcome_must_be_told(local):
    study = local.study("s", knobs(1), "maximize", constraints={"loss": AtMost(1)})
    with pytest.raises(InvalidArgument, match="'loss' is missing"):
        study.ask().tell(1.0)


def test_the_best_from_before_a_change_is_given_up_once_it_breaks_a_limit(local):
    study = local.study("s", knobs(1), "maximize", constraints={"loss": AtMost(1)})
    study.observe({"x0": 0.7}, 2.0, outcomes={"loss": 0})
    study.signal_change()
    study.observe({"x0": 0.7}, 2.0, outcomes={"loss": 9})
    best = study.recommendation()
    assert (best.params, best.value) == ({"x0": 0.4}, None)


def test_a_recommended_read_back_is_given_up_once_it_breaks_a_limit(local):
    study = local.study("s", knobs(1), "maximize", constraints={"loss": AtMost(1)})
    study.ask().tell(1.0, outcomes={"loss": 0}, actual={"x0": 0.41})
    study.observe(study.recommendation().params, 1.0, outcomes={"loss": 9})
    assert study.recommendation().params != {"x0": 0.41}


def test_run_refuses_before_it_applies_anything(local):
    study = local.study("s", knobs(1), "maximize", constraints={"loss": AtMost(1)})
    with pytest.raises(InvalidArgument, match="constraints"):
        study.run(BEYOND, trials=3)
    assert study.status().trials == 0


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["auto", "alspt"])
def test_a_cliff_that_nothing_announces_is_met_a_few_times_at_most(local, optimizer):
    spec = {"constraints": {"loss": AtMost(1)}, "optimizer": optimizer, "seed": 1}
    study, rng, falls = local.study("s", knobs(2, 0.3), "maximize", **spec), random.Random(1), 0
    for _ in range(150):
        trial = study.ask()
        loss = float("inf") if trial.params["x0"] > 0.55 else 0.3 + rng.gauss(0, 0.01)
        trial.tell(BEYOND(trial.params) + rng.gauss(0, 0.01), outcomes={"loss": loss})
        falls += loss > 1
    assert falls <= 4
    assert 0.4 < study.recommendation().params["x0"] <= 0.55
