"""Plants with a context or a clock, and those with an angle, a choice or a mixture."""

import numpy as np
import pytest
from scipy.optimize import differential_evolution

from peaktrack.errors import InvalidArgument
from peaktrack_sim.jobs import Job, run_job
from peaktrack_sim.loops import RemoteLoop
from peaktrack_sim.plant_run import run_plant
from peaktrack_sim.plants.conditions.surroundings import surrounded
from peaktrack_sim.problems import parse_problem


class Listener:
    """Holds the start, and notes what it hears."""

    def __init__(self, plant):
        settings = parse_problem(plant)
        self.plant = surrounded(settings, 1)
        self.conditions, self.asks, self.tells, self.values = None, [], [], []
        self.trace = run_plant(self, self.plant, settings, 1)

    def meet(self, conditions):
        self.conditions = conditions

    def ask(self, worker):
        self.asks.append(self.conditions)
        return self.plant.start

    def tell(self, worker, value, actual=None, outcomes=None):
        self.tells.append(self.conditions)
        self.values.append(value)
        return False

    def recommendation(self):
        return self.plant.start

    def heard(self, name):
        return np.array([conditions.context[name] for conditions in self.asks])


@pytest.mark.parametrize(
    "name",
    [
        "bump:dimensions=2,load=2,source=0.1,drift=1,pauses=1",
        "cone:dimensions=2,load=1,load_limit=1",
        "rosenbrock:load_limit=1",
        "williams-otto:load=1",
        "williams-otto:load_limit=1,drift=1",
        "williams-otto:prices=0.2,drift=1",
        "servo:load=1,source=0.1",
        "servo:load_limit=1",
        "server:load=1,load_limit=1,drift=1",
        "fibre:load=1,drift=1,pauses=1",
        "wind-farm:rows=1,load=1,source=0.1",
        "phase:drift=9",
        "catalyst:drift=9",
        "blend:drift=9",
    ],
)
def test_another_optimizer_finds_the_same_best_value(name):
    plant = surrounded(parse_problem(f"{name},trials=25"), 2)
    best, stake = plant.best_values[-1], plant.usual_regret()
    value, outcomes = plant.response(plant.optima[-1], 24)
    assert value == pytest.approx(best) and plant.excess(outcomes) == 0
    assert plant.optima.min() >= 0 and plant.optima.max() <= 1

    def cost(x):
        value, outcomes = plant.response(x, 24)
        return (best - value) / stake + 100 * plant.excess(outcomes)

    bounds = [(0, 1)] * len(plant.start)
    found = differential_evolution(cost, bounds, seed=0, tol=0, atol=1e-5, polish=False)
    assert -1e-5 < found.fun < 1e-3


def test_a_study_that_is_not_told_gets_the_same_readings_and_nothing_else():
    plant = "bump:trials=60,drift=1,load=1,source=0.1,pauses=1,irrelevant=noise"
    told, untold = Listener(plant), Listener(f"{plant},told=false")
    assert told.values == untold.values
    assert set(told.asks[0].context) == {"load", "source", "irrelevant"}
    assert set(untold.asks + untold.tells) == {None}


def test_the_load_jumps_every_10_to_20_trials_and_the_optimum_with_it():
    run = Listener("bump:trials=400,load=1")
    jumps = np.flatnonzero(np.diff(run.heard("load")))
    assert np.diff(jumps).min() >= 10 and np.diff(jumps).max() <= 20
    assert len(set(run.heard("load"))) == len(jumps) + 1
    assert np.array_equal(jumps, np.flatnonzero(np.diff(run.plant.optima[:, 0])))


def test_the_source_multiplies_the_value_and_is_read_with_noise():
    run = Listener("bump:trials=3000,source=0.1,noise=0")
    levels = np.array(run.values) / run.values[0]
    assert levels.std() == pytest.approx(0.1, rel=0.2)
    assert (run.heard("source") - levels).std() == pytest.approx(0.003, rel=0.1)


@pytest.mark.parametrize("kind", ["wander", "jump", "noise"])
def test_an_irrelevant_context_varies_and_changes_no_reading(kind):
    run = Listener(f"beam:trials=100,irrelevant={kind}")
    assert run.values == Listener("beam:trials=100").values
    assert run.heard("irrelevant").std() > 0.03


def test_a_context_may_be_known_only_at_the_tell():
    early, late = (Listener(f"bump:trials=30,load=1,context_at={at}") for at in ("ask", "tell"))
    assert not any(conditions.context for conditions in late.asks)
    assert [c.context for c in late.tells] == [c.context for c in early.asks]


def test_the_plant_drifts_through_a_pause_that_the_clock_shows_in_its_own_unit():
    run = Listener("cone:trials=100,drift=1,pauses=1,time_unit=3600")
    gaps = 3600 * np.diff([conditions.measured_at for conditions in run.tells])
    moves = np.linalg.norm(np.diff(run.plant.optima, axis=0), axis=1)
    paused = gaps > 99
    assert 3 <= paused.sum() <= 6
    assert gaps[~paused].mean() == pytest.approx(1, abs=0.1) and gaps[~paused].std() > 0.1
    assert moves[paused].min() > 20 * moves[~paused].max()


def test_solar_power_follows_the_irradiance():
    run = Listener("solar:trials=100,irradiance=true,shade=0")
    assert np.corrcoef(run.heard("irradiance"), run.plant.best_values)[0, 1] > 0.98


def test_the_best_phase_goes_round_and_the_best_catalyst_changes_once():
    phases = parse_problem("phase").build(1).optima[:, 0]
    assert (np.abs(np.diff(phases)) > 0.9).sum() == 2
    moves = np.diff(parse_problem("catalyst").build(1).optima, axis=0)
    assert (moves != 0).sum(axis=0).tolist() == [1, 1, 1]


@pytest.mark.parametrize("plant", ["phase:lag=0.5", "blend:load=1", "fibre:load_limit=1"])
def test_an_option_that_a_family_cannot_have_is_refused_by_name(plant):
    with pytest.raises(InvalidArgument, match=plant.split(":")[1].split("=")[0]):
        parse_problem(plant)


@pytest.mark.parametrize(
    "plant", ["bump:load=1", "bump:source=0.1,context_at=tell", "catalyst:drift=1", "phase:drift=1"]
)
def test_a_run_through_a_client_is_the_same_as_one_in_process(client, plant):
    job = Job("random", f"{plant},trials=25", 1)
    remote = run_job(job, lambda spec: RemoteLoop(client, spec))
    assert remote.metrics["regret"] == pytest.approx(run_job(job).metrics["regret"])
