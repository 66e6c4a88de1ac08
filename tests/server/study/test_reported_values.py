"""What a study reports is what the plant gave, and is still true."""

import math
import random

import pytest

from peaktrack import AtMost, Float
from support.plants import bump, knobs, run

LIMIT = {"loss": AtMost(5)}


def run_limited(study, plant, trials, noise=0.01):
    """`plant` gives the value and the loss. Returns the settings."""
    rng, tried = random.Random(1), []
    for _ in range(trials):
        trial = study.ask()
        value, loss = plant(trial.params, trial.id)
        trial.tell(value + rng.gauss(0, noise), outcomes={"loss": loss})
        tried.append(trial.params)
    return tried


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["signal", "none"])
def test_without_probes_the_recommendation_follows_a_drift_under_a_limit(local, detector):
    def plant(params, trial):
        return bump(0.2 + 8e-4 * trial, 0.08, 1 - 2e-4 * trial)(params), 1

    spec = {"detector": detector, "constraints": LIMIT, "seed": 1}
    study = local.study("s", knobs(1, 0.2), "maximize", **spec)
    run_limited(study, plant, 600)
    best = study.recommendation()
    assert best.params["x0"] == pytest.approx(0.68, abs=0.02)
    assert best.value == pytest.approx(0.88, abs=0.04)
    assert study.status().noise > 0


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("optimizer", ["auto", "alspt", "spsa"])
def test_no_reported_value_holds_a_penalty(local, optimizer, noise):
    def plant(params, trial):
        return 99 + bump(0.5)(params), 1 if trial <= 100 else 50

    spec = {"optimizer": optimizer, "constraints": LIMIT, "seed": 1}
    study = local.study("s", knobs(2), "maximize", **spec)
    for _ in range(16):
        run_limited(study, plant, 10, noise)
        values = [study.recommendation().value, *(optimum.value for optimum in study.archive())]
        assert all(value is None or 98 < value < 101 for value in values)
    assert study.recommendation().value is None


@pytest.mark.slow
@pytest.mark.parametrize("at", [1, 2, 150])
@pytest.mark.parametrize("optimizer", ["auto", "alspt"])
def test_a_stderr_speaks_for_its_own_reading(local, optimizer, at):
    study = local.study("s", knobs(2), "maximize", optimizer=optimizer, seed=1)
    run(study, bump(0.5), at - 1, noise=0.02)
    trial = study.ask()
    trial.tell(bump(0.5)(trial.params) - 0.03, stderr=5)
    run(study, bump(0.5), 300, noise=0.02)
    assert study.status().noise == pytest.approx(0.02, rel=0.5)
    assert study.status().epoch == 0
    run(study, lambda params: bump(0.5)(params) - 1, 40, noise=0.02)
    assert study.status().epoch == 1


def test_a_vague_reading_does_not_become_the_recommendation(local):
    study = local.study("s", knobs(2), "maximize", optimizer="alspt", seed=1)
    run(study, bump(0.5), 100, noise=0)
    best = study.recommendation()
    study.observe({"x0": 0.9, "x1": 0.9}, 4.0, stderr=5)
    assert study.recommendation().params == best.params


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("optimizer", ["auto", "alspt"])
def test_a_held_setting_that_keeps_failing_loses_its_value(local, optimizer, noise):
    study = local.study("s", knobs(2), "maximize", optimizer=optimizer, seed=1)
    run(study, bump(0.5), 200, noise)
    study.pause()
    held = run(study, lambda params: math.nan, 20)[-1].params
    best = study.recommendation()
    assert best.value is None or math.dist(best.params.values(), held.values()) > 0.02
    assert run(study, bump(0.5), 3, noise)[-1].params == held
    assert study.recommendation().value > 0.9


def test_an_outcome_that_no_limit_needs_may_be_nan(local):
    study = local.study("s", knobs(1), "maximize", constraints=LIMIT)
    trial, outcomes = study.ask(), {"loss": 1, "humidity": math.nan}
    assert [trial.tell(2.0, outcomes=outcomes).state for _ in range(2)] == ["completed"] * 2
    [row] = study.history()
    assert (row.value, row.outcomes) == (2.0, {"loss": 1})


@pytest.mark.slow
@pytest.mark.parametrize(("value", "loss"), [(9.0, math.inf), (math.nan, math.inf), (math.nan, 9)])
def test_a_broken_limit_is_learned_however_it_is_told(local, value, loss):
    study = local.study("s", knobs(1), "maximize", constraints=LIMIT, seed=1)
    run_limited(study, lambda params, trial: (bump(0.5)(params), 1), 60, noise=0)
    best = study.recommendation()
    study.observe(best.params, value, outcomes={"loss": loss})
    assert study.recommendation().params != best.params
    assert list(study.history())[-1].outcomes == {"loss": loss}
    run_limited(study, lambda params, trial: (bump(0.5)(params), 1), 10, noise=0)
    assert study.status().fault is None


@pytest.mark.slow
@pytest.mark.parametrize("hint", [False, True])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_no_trial_goes_to_a_setting_that_was_observed_to_be_bad(local, noise, hint):
    study = local.study("s", {"x": Float(0, 10, start=2)}, "maximize", seed=1)
    study.observe({"x": 9.5}, -46, measured_at=1.0 if hint else None)
    trials = run(study, lambda params: 10 - (params["x"] - 2) ** 2, 120, noise)
    assert max(trial.params["x"] for trial in trials) < 5
    assert "probe" in {trial.purpose for trial in trials}
