from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from peaktrack_sim.baselines import TUNING_SEEDS, tuned
from peaktrack_sim.jobs import Job, run_job, trace_plant
from peaktrack_sim.problems import parse_problem
from peaktrack_sim.results import read_runs
from support.commands import run


@pytest.mark.parametrize("name", ["beam", "valley", "ridge", "regimes", "solar"])
def test_the_stated_optimum_is_the_best_point_and_moves(name):
    plant, rng = parse_problem(f"{name}:trials=600").build(1), np.random.default_rng(1)
    for trial in range(0, 600, 75):
        top, best = plant.optima[trial], plant.best_values[trial]
        assert plant.value(top, trial) == pytest.approx(best)
        others = np.clip(top + rng.normal(0, 0.1, (50, len(top))), 0, 1)
        assert max(plant.value(x, trial) for x in others) <= best + 1e-12
    assert np.ptp(plant.optima, axis=0).max() > 0.01


@pytest.mark.parametrize(
    "name",
    [
        "bump",
        "swing",
        "cone",
        "rosenbrock",
        "williams-otto",
        "servo",
        "fibre",
        "server",
        "wind-farm",
    ],
)
def test_no_point_within_the_limits_beats_the_stated_optimum(name):
    plant, rng = parse_problem(f"{name}:trials=600,drift=1").build(1), np.random.default_rng(1)
    assert plant.excess(plant.response(plant.start, 0)[1]) == 0 < plant.usual_regret()
    for trial in (0, 275, 599):
        top, best = plant.optima[trial], plant.best_values[trial]
        value, outcomes = plant.response(top, trial)
        assert (value, plant.excess(outcomes)) == (pytest.approx(best), 0)
        sizes = rng.choice([0.001, 0.03, 0.3], (300, 1))
        others = [plant.response(x, trial) for x in np.clip(rng.normal(top, sizes), 0, 1)]
        assert max(value for value, seen in others if not plant.excess(seen)) <= best + 1e-6
    assert np.ptp(plant.optima, axis=0).max() > 0.01
    assert not np.ptp(parse_problem(f"{name}:trials=50,drift=0").build(1).optima, axis=0).any()


def test_the_reactor_has_its_published_optimum_on_both_limits():
    plant = parse_problem("williams-otto:trials=1").build(1)
    profit, fractions = plant.response(plant.optima[0], 0)
    assert profit == pytest.approx(75.82, abs=0.005)
    assert [4, 70] + [3, 30] * plant.optima[0] == pytest.approx([4.389, 80.49], abs=0.006)
    assert fractions == pytest.approx({"x_a": 0.12, "x_g": 0.08})


def test_shade_gives_the_solar_string_several_peaks():
    def most_peaks(shade):
        plant = parse_problem(f"solar:trials=200,shade={shade}").build(1)
        curves = [[plant.value([x], t) for x in np.linspace(0, 1, 60)] for t in range(0, 200, 20)]
        rises = np.diff(curves) > 0
        return (rises[:, :-1] & ~rises[:, 1:]).sum(axis=1).max()

    assert most_peaks(0) == 1 < most_peaks(0.7)


def test_regret_is_charged_where_a_lagging_actuator_really_is():
    def trace(lag):
        plant = f"beam:trials=2,lag={lag}"
        return trace_plant(Job("random", plant, 1), parse_problem(plant))

    prompt, slow = trace(0), trace(0.75)
    assert slow.applied[1] == pytest.approx(0.75 * prompt.applied[0] + 0.25 * prompt.applied[1])
    assert slow.regrets[1] == pytest.approx(1 - slow.plant.value(slow.applied[1], 1))


def test_tuning_returns_the_best_node_of_its_grid(tmp_path):
    plant = "beam:trials=40,dimensions=2"
    with ThreadPoolExecutor(1) as executor:
        choice = tuned("spsa", plant, tmp_path, executor)
    totals = {}
    for result in read_runs(tmp_path):
        name = result.job.optimizer
        totals[name] = totals.get(name, 0) + result.metrics["regret"]
    best = sum(run_job(Job(choice, plant, seed)).metrics["regret"] for seed in TUNING_SEEDS)
    assert len(totals) > 20
    assert best == pytest.approx(min(totals.values()))


@pytest.mark.slow
def test_the_plants_command_prints_a_table(tmp_path):
    done = run("peaktrack-sim", "plants", "recovery", "--runs", 1, "--processes", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    [result] = read_runs(tmp_path / "results")
    first, later, _ = map(float, done.stdout.splitlines()[-1].strip("| ").split(" | "))
    expected = result.metrics["first_visit_trials"], result.metrics["return_trials"]
    assert (first, later) == pytest.approx(expected, rel=0.01)
