"""Move limits, read-backs and the operator's controls."""

import random
from decimal import Decimal
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import peaktrack_server
from peaktrack import Float, Int, InvalidArgument
from peaktrack_server.optimizers import optimizer_names
from support.loops import kinds
from support.plants import bump, distance, knobs, run

STEP = 0.05
EVENTS = ["tell"] * 12 + ["short", "short", "fail", "discard", "cancel", "signal", "mode"]


@st.composite
def parameters(draw):
    share, stride = draw(st.sampled_from([0, 0.3, 1])), draw(st.sampled_from([0.02, 0.3, None]))
    kind = draw(st.sampled_from(["float", "log", "int", "stepped"]))
    if kind == "int":
        step = stride and max(1, round(20 * stride))
        return Int(1, 21, start=1 + round(20 * share), max_step=step, log=draw(st.booleans()))
    if kind == "stepped":
        start, step = round(-1 + 3 * share, 1), stride and max(0.1, 3 * stride)
        return Float(-1, 2.05, start=start, max_step=step, resolution=0.1)
    low = draw(st.sampled_from([1e-6, 0.1, 1e6]))
    start, step = min(low + share * 6 * low, 7 * low), stride and stride * 6 * low
    return Float(low, 7 * low, start=start, max_step=step, log=kind == "log")


def assert_allowed(parameter, number, last):
    assert parameter.low <= number <= parameter.high
    slack = 0
    if isinstance(parameter, Int):
        assert type(number) is int
    elif parameter.resolution:
        assert Decimal(repr(number)) % Decimal("0.1") == 0
        slack = 1e-15  # 0.3 - 0.2 is not 0.1 in floating point.
    if parameter.max_step:
        assert abs(number - last) <= parameter.max_step + slack


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [*optimizer_names(), "auto:0", "auto:0.5"])
@settings(max_examples=4)
@given(axes=st.lists(parameters(), min_size=2, max_size=4), seed=st.integers(0, 1000))
def test_no_trial_breaks_a_bound_a_grid_or_max_step(optimizer, axes, seed):
    space, rng = {f"p{i}": axis for i, axis in enumerate(axes)}, random.Random(f"{optimizer}{seed}")
    name, _, explore = optimizer.partition(":")
    places = {worker: {key: axis.start for key, axis in space.items()} for worker in "ab"}
    with peaktrack_server.embedded() as client:
        explore = float(explore or 1)
        study = client.study("s", space, "maximize", optimizer=name, explore=explore, seed=seed)
        seen = set()
        for _ in range(70):
            worker, event = rng.choice("aaab"), rng.choice(EVENTS)
            # Each drives a rig of its own, and says at first where that stands.
            trial = study.ask(worker=worker, at=None if worker in seen else places[worker])
            last, seen = places[worker], seen | {worker}
            for key, axis in space.items():
                assert_allowed(axis, trial.params[key], last[key])
            value = rng.random() + sum(trial.params[key] / space[key].high for key in space)
            if event in ("tell", "short"):
                halfway = {key: (last[key] + trial.params[key]) / 2 for key in space}
                places[worker] = halfway if event == "short" else trial.params
                trial.tell(value, actual=halfway if event == "short" else None)
            elif event in ("fail", "discard"):
                places[worker] = trial.params
                getattr(trial, event)()
            elif event == "cancel":
                study.cancel(trial)
            elif event == "signal":
                study.signal_change()
            else:
                rng.choice([study.pause, study.revert, study.resume, study.resume])()
        assert study.status().fault is None


@pytest.fixture
def study(local):
    return local.study("s", knobs(2, max_step=STEP), "maximize", seed=1)


def test_a_long_way_is_walked_in_travel_trials_and_still_arrives(local):
    study = local.study("s", knobs(2, max_step=STEP), "maximize", optimizer="alspt", seed=1)
    trials = run(study, bump(0.8), 400, noise=0)
    assert {"start", "travel", "explore", "probe"} <= {trial.purpose for trial in trials}
    assert max(distance(a.params, b.params) for a, b in pairwise(trials)) <= STEP
    assert bump(0.8)(study.recommendation().params) > 0.99


def test_a_read_back_is_stored_and_the_next_step_starts_there(study):
    study.ask().tell(1.0, actual={"x0": 0.9}, stderr=0.25, measured_at=1234.5)
    [row] = study.history()
    assert (row.params["x0"], row.actual["x0"]) == (0.4, 0.9)
    assert (row.stderr, row.measured_at) == (0.25, 1234.5)
    following = study.ask()
    assert (following.purpose, following.params["x0"]) == ("travel", pytest.approx(0.9 - STEP))


def test_the_optimizer_learns_from_the_read_back(local):
    study = local.study("s", knobs(1), "maximize", optimizer="alspt", seed=1)
    for _ in range(400):
        trial = study.ask()
        actual = {"x0": trial.params["x0"] - 0.01}
        trial.tell(bump(0.6)(actual), actual=actual)
    assert study.recommendation().params["x0"] == pytest.approx(0.61, abs=0.003)
    assert study.archive()[0].params["x0"] == pytest.approx(0.6, abs=0.003)


def test_an_actuator_that_never_moves_does_not_trap_the_study_in_travel(local):
    study = local.study("s", knobs(1, max_step=0.1), "maximize", optimizer="random", seed=1)
    purposes = []
    for _ in range(100):
        trial = study.ask()
        trial.tell(1.0, actual={"x0": 0.4})
        purposes.append(trial.purpose)
    assert purposes.count("explore") >= 3


def test_a_pause_holds_the_recommendation_across_a_restart(tmp_path):
    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        study = client.study("s", knobs(2), "maximize", seed=1)
        run(study, bump(0.5), 40)
        held = study.recommendation().params
        study.pause()
    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        study = client.study("s")
        assert study.status().paused
        assert all((t.purpose, t.params) == ("hold", held) for t in run(study, bump(0.5), 10))
        study.resume()
        assert "refine" in {trial.purpose for trial in run(study, bump(0.5), 5)}


def test_a_long_pause_does_not_move_the_recommendation(study):
    run(study, bump(0.6), 25)
    study.pause()
    before = study.recommendation().params
    run(study, bump(0.6), 150)
    assert study.recommendation().params == before
    study.resume()
    run(study, bump(0.6), 80)
    assert bump(0.6)(study.recommendation().params) > 0.97


def test_revert_walks_back_to_the_exact_start_and_stays(study):
    last = run(study, bump(0.7), 80)[-1]
    study.revert()
    way = run(study, bump(0.7), 12)
    assert max(distance(a.params, b.params) for a, b in pairwise([last, *way])) <= STEP
    assert way[0].purpose == "travel"
    assert all((t.purpose, t.params) == ("hold", {"x0": 0.4, "x1": 0.4}) for t in way[-3:])
    assert study.status().paused and "reverted" in kinds(study)


def test_revert_needs_a_start(local):
    with pytest.raises(InvalidArgument, match="start"):
        local.study("s", {"x": (0, 1)}, "maximize").revert()


def test_an_outage_reaches_neither_optimizer_nor_detector(study):
    run(study, bump(0.5), 60)
    before = study.recommendation()
    for _ in range(60):
        study.ask().discard()
    after = study.recommendation()
    assert (after.params, after.epoch) == (before.params, before.epoch)
    assert after.value == pytest.approx(before.value, abs=3 * after.stderr)


def test_read_backs_let_a_revert_go_on_through_an_outage(study):
    run(study, bump(0.7), 80)
    study.revert()
    for _ in range(12):
        trial = study.ask()
        trial.discard(actual=trial.params)
    assert trial.params == {"x0": 0.4, "x1": 0.4}


@pytest.mark.parametrize("newcomer", ["b", None])
@pytest.mark.parametrize("left_open", [False, True])
def test_a_new_name_starts_from_the_last_known_setting(local, newcomer, left_open):
    study = local.study("s", {"x": Float(0, 2, start=0.3, max_step=STEP)}, "maximize", seed=1)
    study.ask("a").tell(1.0, actual={"x": 1.2})
    possible = [1.2, study.ask("a").params["x"]] if left_open else [1.2]
    first = study.ask(newcomer).params["x"]
    assert all(abs(first - place) <= STEP for place in possible)


def test_a_held_trial_that_is_out_of_reach_of_the_plant_is_not_handed_back(study):
    held = study.ask("rig")
    assert study.ask("rig", at={"x0": 0.42}).id == held.id
    fresh = study.ask("rig", at={"x0": 0.9})
    assert fresh.params == {"x0": pytest.approx(0.9 - STEP), "x1": 0.4}
    assert held.tell(1.0).state == "late"
    fresh.tell(0.0)
    assert study.ask("rig").params["x0"] == pytest.approx(0.9 - 2 * STEP)
