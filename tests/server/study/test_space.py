"""Bounds, scales and grids, and state that does not grow."""

import math

import pytest

from peaktrack import Float, StudySpec
from peaktrack_server.optimizers import optimizer_names, plain_data
from peaktrack_sim.loops import LocalLoop
from support.loops import BOX, bowl, drive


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
            sizes.append(len(plain_data.encode(loop.study.dump())))
            loop.signal_change()
    assert max(sizes[12:]) < 1.3 * max(sizes[:12])
