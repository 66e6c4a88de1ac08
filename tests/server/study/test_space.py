"""Bounds, scales and grids, and state that does not grow."""

import math
import random

import pytest

from peaktrack import AtMost, Float, Int, StudySpec
from peaktrack_server.optimizers import optimizer_names, plain_data
from peaktrack_server.study import snapshot
from peaktrack_sim.loops import LocalLoop
from support.loops import BOX, bowl, drive


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", optimizer_names())
def test_points_stay_inside_awkward_bounds(local, optimizer):
    bounds = {"a": (0.1, 0.1 + 1e-6), "b": (-1e6, 1e6 / 3), "c": (1e9, 1e9 + 0.3), "d": (-0.7, 0.1)}
    study = local.study("s", bounds, "maximize", optimizer=optimizer, seed=1)
    for trial, _ in drive(study, lambda p: 1e6 * p["a"] + p["b"] / 1e6 + p["d"], 300):
        assert all(low <= trial.params[name] <= high for name, (low, high) in bounds.items())


@pytest.mark.parametrize("optimizer", optimizer_names())
def test_the_first_trial_is_exactly_the_start(local, optimizer):
    parameters = {"a": Float(-2, 2, start=0.3), "b": Float(1e-9, 1, start=3e-4, log=True)}
    trial = local.study("s", parameters, "minimize", optimizer=optimizer).ask()
    assert (trial.params, trial.purpose) == ({"a": 0.3, "b": 3e-4}, "start")


@pytest.mark.slow
@pytest.mark.parametrize("objective", [lambda p: 1.0, bowl])
@pytest.mark.parametrize("optimizer", optimizer_names())
def test_state_stops_growing(optimizer, objective):
    spec = StudySpec.build(parameters=BOX, goal="maximize", optimizer=optimizer, seed=1)
    loop, sizes = LocalLoop(spec), []
    for trial in range(1, 12_001):
        setting = loop.ask(0)
        assert all(map(math.isfinite, setting))
        loop.tell(0, objective(dict(zip("xy", setting))))
        if trial % 500 == 0:
            sizes.append(len(plain_data.encode(snapshot.dump(loop.study))))
            loop.signal_change()
    assert max(sizes[12:]) < 1.3 * max(sizes[:12])


def test_an_observation_off_the_grid_is_only_a_hint(local):
    study = local.study("s", {"n": Int(0, 9)}, "maximize", optimizer="alspt", seed=1)
    study.observe({"n": 2.7}, 100.0)
    asked = [trial.params["n"] for trial, _ in drive(study, lambda p: p["n"], 40)]
    assert asked[0] == 3 and {type(n) for n in asked} == {int}
    assert next(study.history()).params == {"n": 2.7}
    assert study.recommendation().value == 9


def test_an_observation_with_a_rounding_error_counts_for_its_node(local):
    study = local.study("s", {"x": Float(0, 1, resolution=0.1)}, "maximize", optimizer="alspt")
    study.observe({"x": 0.1 + 0.2}, 1.0)
    assert study.recommendation().value == 1
    asked = [trial.params["x"] for trial, _ in drive(study, lambda p: float(p["x"] == 0.3), 40)]
    assert asked == [round(x, 1) for x in asked]


def test_a_start_on_a_grid_of_thirds_is_exact(local):
    thirds = Float(0, 1, start=1, resolution=1 / 3, max_step=0.4)
    study = local.study("s", {"x": thirds}, "maximize")
    trial = study.ask()
    assert (trial.purpose, trial.params) == ("start", {"x": 1})
    study.observe(trial.params, 1.0)


@pytest.mark.parametrize("values", [[1.7e308, 1.6e308], [1.7e308, -1.7e308, 0.0]])
@pytest.mark.parametrize("constraints", [None, {"loss": AtMost(0)}])
def test_the_largest_values_overflow_nothing(local, values, constraints):
    study = local.study("s", BOX, "maximize", optimizer="random", constraints=constraints, seed=1)
    rng = random.Random(1)
    for _ in range(80):
        study.ask().tell(rng.choice(values), stderr=1e308, outcomes={"loss": -abs(values[0])})
        best = study.recommendation()
        assert all(map(math.isfinite, [best.value, best.stderr, study.status().noise]))
