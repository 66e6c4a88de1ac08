"""`auto` with explore below 1, as a controller sees it."""

import math
import random

import pytest

from peaktrack import Float, Int
from peaktrack_server.optimizers import Domain, optimizer_class, plain_data
from peaktrack_sim.jobs import Job, run_job
from support.plants import bump, distance, knobs, run


def two_peaks(params):
    return max(bump(0.25, 0.1)(params), bump(0.8, 0.1, height=2)(params))


def recommended(study, objective):
    assert study.status().fault is None
    return objective(study.recommendation().params)


def regret(plant, optimizer="auto"):
    return run_job(Job(optimizer, plant, 1)).metrics["regret"]


@pytest.mark.slow
@pytest.mark.parametrize(("dimensions", "batch"), [(1, 1), (3, 8), (25, 3)])
def test_it_climbs_whatever_the_order_of_results(local, dimensions, batch):
    objective = bump(0.55, width=0.15 * math.sqrt(dimensions))
    study = local.study("s", knobs(dimensions), "maximize", seed=1)
    run(study, objective, 120 + 12 * dimensions, noise=0.002, batch=batch)
    assert recommended(study, objective) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("explore", [0, 0.2])
def test_far_trials_stay_within_their_share_and_find_a_higher_peak(local, explore):
    study = local.study("s", knobs(2, 0.25), "maximize", explore=explore, seed=1)
    far = 0
    for count in range(1, 401):
        best = study.recommendation()
        [trial] = run(study, two_peaks, 1)
        far += distance(trial.params, best.params) > 0.151 and trial.purpose != "probe"
        assert far <= explore * count
    assert recommended(study, two_peaks) == pytest.approx(2 if explore else 1, abs=0.05)


def test_a_better_setting_that_somebody_observed_is_followed(local):
    study = local.study("s", knobs(2, 0.25), "maximize", seed=1)
    run(study, two_peaks, 50)
    study.observe({"x0": 0.75, "x1": 0.8}, two_peaks({"x0": 0.75, "x1": 0.8}))
    run(study, two_peaks, 50)
    assert recommended(study, two_peaks) > 1.9


@pytest.mark.slow
def test_it_neither_wanders_off_a_flat_objective_nor_off_a_wall(local):
    study = local.study("s", knobs(2), "maximize", seed=1)
    run(study, lambda params: params["x0"], 400)
    assert study.recommendation().params == {"x0": 1.0, "x1": pytest.approx(0.4, abs=0.25)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_switches_and_small_counts_are_tried_and_taken(local, seed):
    def objective(p):
        return 0.1 * p["on"] - 0.05 * (p["threads"] - 2) ** 2

    space = {"on": Int(0, 1, start=0), "threads": Int(1, 4, start=4)}
    study = local.study("s", space, "maximize", seed=seed)
    run(study, objective, 80)
    assert study.recommendation().params == {"on": 1, "threads": 2}


@pytest.mark.slow
def test_integer_and_logarithmic_parameters(local):
    def objective(p):
        return p["on"] / 5 - (p["n"] - 6) ** 2 / 50 - (math.log10(p["rate"]) + 2) ** 2 / 10

    rate = Float(1e-4, 1, start=1e-3, log=True)
    space = {"n": Int(0, 9, start=2), "on": Int(0, 1, start=0), "rate": rate}
    study = local.study("s", space, "maximize", seed=1)
    run(study, objective, 400)
    best = study.recommendation()
    assert best.params == {"n": 6, "on": 1, "rate": pytest.approx(0.01, rel=0.5)}
    assert best.value == pytest.approx(0.2, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fails", "least"),
    [
        pytest.param(lambda p, rng: p["x0"] > 0.55, 0.85, id="beyond an edge"),
        pytest.param(lambda p, rng: p["x0"] < 0.43, 0.98, id="at the start"),
        pytest.param(lambda p, rng: rng.random() < 0.15, 0.98, id="by chance"),
    ],
)
def test_failures(local, fails, least):
    study, rng = local.study("s", knobs(2), "maximize", seed=1), random.Random(1)
    run(study, lambda p: math.nan if fails(p, rng) else bump(0.6)(p), 250)
    assert recommended(study, bump(0.6)) > least
    assert sum(row.state == "failed" for row in study.history()) < 60


@pytest.mark.slow
@pytest.mark.parametrize(
    "disguise", ["scale=1e-18", "offset=1e9", "goal=minimize", "unit_ratio=1e9"]
)
def test_units_make_no_difference(disguise):
    plant = "beam:trials=120,dimensions=2"
    assert regret(f"{plant},{disguise}") == pytest.approx(regret(plant), rel=0.05)


@pytest.mark.slow
def test_it_follows_a_drift_better_than_tuned_spsa():
    plant = "ridge:trials=1000"
    assert regret(plant) < regret(plant, "spsa:gain=0.000707,perturbation=0.00283,detector=signal")


@pytest.mark.slow
@pytest.mark.parametrize("actuator", ["readback=false", "max_step=0.04"])
def test_it_makes_up_for_lag(actuator):
    def after_the_first_climb(lag):
        plant = f"beam:trials=600,dimensions=3,jumps=0,lag={lag},{actuator}"
        return sum(sum(run_job(Job("auto", plant, seed)).curve[2:]) for seed in (1, 2, 3))

    assert after_the_first_climb(lag=0.6) < 2 * after_the_first_climb(lag=0)


@pytest.mark.slow
def test_a_returning_regime_is_recovered_fast():
    job = Job("auto:explore=0.05", "regimes:modes=2,dwell=200,trials=1000", 1)
    metrics = run_job(job).metrics
    assert metrics["return_trials"] < metrics["first_visit_trials"] / 5


@pytest.mark.slow
def test_it_survives_a_change_of_scale_and_does_not_grow():
    auto = optimizer_class("auto")
    optimizer, sizes = auto.create(auto.options_model(), Domain.cube(2, explore=0), 1), []
    for scale, top in [(1.0, 0.4), (1e12, 0.6), (1e-6, 0.45)]:
        for _ in range(250):
            ticket, point, _ = optimizer.ask()
            optimizer.tell(ticket, point, scale * (1 - math.dist(point, (top, top)) ** 2))
        assert optimizer.estimate().point == pytest.approx((top, top), abs=0.01)
        sizes.append(len(plain_data.encode(optimizer.dump())))
    assert max(sizes) < 1.3 * min(sizes)


@pytest.mark.slow
def test_a_peak_that_leaves_only_a_faint_slope_behind_is_found_again(local):
    def steep_sided(centre):
        return lambda params: math.exp(-((math.dist(params.values(), [centre] * 2) / 0.08) ** 4))

    study = local.study("s", knobs(2, 0.42), "maximize", seed=1)
    run(study, steep_sided(0.4), 150, noise=0)
    run(study, steep_sided(0.53), 250, noise=0)
    assert recommended(study, steep_sided(0.53)) > 0.9
