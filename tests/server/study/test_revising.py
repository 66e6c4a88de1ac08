"""Changing a running study's limits, share of exploration and housekeeping."""

import random

import pytest

import peaktrack
import peaktrack_server
from peaktrack import AtLeast, AtMost, Float, Linear
from peaktrack_server.optimizers import optimizer_names
from support.loops import BOX, bowl, drive, kinds

LIVE = {"x": Float(0, 10, start=1), "y": Float(-5, 5, start=0)}


def heat(study, trials, noise=0.0):
    """The bowl's top at x = 3 has a heat of 3."""
    rng, asked = random.Random(study.status().trials), []
    for _ in range(trials):
        asked.append(trial := study.ask())
        value = bowl(trial.params) + rng.gauss(0, noise)
        trial.tell(value, outcomes={"heat": trial.params["x"]})
    return asked


def heated(client, limit, **more):
    limits = {"heat": AtMost(limit)} if limit else {}
    return client.study("s", LIVE, "maximize", constraints=limits, seed=1, **more)


def last_reason(study):
    return [event.reason for event in study.events() if event.kind == "updated"][-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*ignores")
@pytest.mark.parametrize("optimizer", optimizer_names())
def test_a_tighter_limit_holds_at_once_and_begins_no_epoch(local, optimizer):
    study = heated(local, 8, optimizer=optimizer)
    heat(study, 60)
    waiting, epoch = study.ask(), study.status().epoch
    study.update(constraints={"heat": AtMost(1.5)})
    assert study.recommendation().params["x"] <= 1.5
    assert study.recommendation().value is not None
    assert all(optimum.params["x"] <= 1.6 for optimum in study.archive())
    assert heat(study, 1)[0].params["x"] <= 1.5
    told = waiting.tell(bowl(waiting.params), outcomes={"heat": waiting.params["x"]})
    assert (told.state, told.epoch) == ("completed", epoch)
    assert max(trial.params["x"] for trial in heat(study, 15)) <= 1.55
    assert study.status().fault is None
    assert last_reason(study) == "the limit on heat is at most 1.5, not at most 8"


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_the_search_goes_on_to_a_tighter_limit_and_then_to_a_looser_one(local, noise):
    study = heated(local, 8)
    heat(study, 60, noise)
    study.update(constraints={"heat": AtMost(2)})
    assert max(trial.params["x"] for trial in heat(study, 60, noise)) <= 2
    assert study.recommendation().params == pytest.approx({"x": 1.9, "y": 1}, abs=0.25)
    study.update(constraints={"heat": AtMost(6)})
    heat(study, 60, noise)
    assert study.recommendation().params["x"] == pytest.approx(3, abs=0.2)
    assert study.status().epoch == 0


def test_a_new_constraint_uses_the_outcomes_so_far_and_spares_open_trials(local):
    study = heated(local, None)
    heat(study, 50)
    waiting = study.ask()
    study.update(constraints={"heat": AtMost(2)})
    assert waiting.tell(bowl(waiting.params)).state == "completed"
    assert study.recommendation().params["x"] <= 2
    trial = study.ask()
    assert trial.params["x"] <= 2
    with pytest.raises(peaktrack.InvalidArgument, match="'heat' is missing"):
        trial.tell(1.0)


@pytest.mark.slow
def test_a_removed_limit_is_named_and_no_longer_binds(local):
    study = heated(local, 2, value_limit=AtLeast(-50))
    heat(study, 50)
    study.update(constraints=None)
    assert last_reason(study) == "removed the limit on heat (at most 2)"
    assert study.spec.value_limit == AtLeast(-50)
    drive(study, bowl, 60)
    assert study.recommendation().params["x"] == pytest.approx(3, abs=0.2)


def test_a_paused_study_leaves_a_setting_that_breaks_the_new_limit(local):
    study = heated(local, 8)
    heat(study, 50)
    study.pause()
    held = heat(study, 1)[0].params
    study.update(constraints={"heat": AtMost(7)})
    assert heat(study, 1)[0].params == held
    study.update(constraints={"heat": AtMost(2)})
    [trial] = heat(study, 1)
    assert (trial.purpose, trial.params["x"] <= 2) == ("hold", True)


def test_new_bounds_keep_what_is_known_of_the_limits(local):
    study = heated(local, 8)
    heat(study, 50)
    study.update({**LIVE, "x": Float(0, 20, start=1)}, constraints={"heat": AtMost(2)})
    assert study.recommendation().params["x"] <= 2
    assert heat(study, 1)[0].params["x"] <= 2


def test_a_hint_is_not_taken_for_a_reading(local):
    study = heated(local, 8)
    heat(study, 10)
    study.observe({"x": 1.5, "y": 4}, 99.0, outcomes={"heat": 1.5}, measured_at=1.0)
    study.update(constraints={"heat": AtMost(7)})
    assert study.recommendation().value == pytest.approx(10, abs=0.5)


def test_units_order_and_housekeeping_change_no_trial(local):
    study, twin = (local.study(name, LIVE, "maximize", seed=1) for name in "st")
    for each in (study, twin):
        drive(each, bowl, 20)
    parameters = {"y": LIVE["y"], "x": Float(0, 10, start=1, unit="A")}
    study.update(parameters, trial_timeout=90, history_limit=5000)
    ours, theirs = ([t.params for t, _ in drive(each, bowl, 20)] for each in (study, twin))
    assert ours == theirs
    assert (study.spec.parameters["x"].unit, study.spec.trial_timeout) == ("A", 90)
    assert last_reason(study) == (
        "changed x; trial_timeout is 90, not 600; history_limit is 5000, not unset"
    )


def test_a_history_limit_prunes_at_once(local):
    study = local.study("s", BOX, "maximize", optimizer="random")
    drive(study, bowl, 1200)
    study.update(history_limit=1000)
    assert [row.id for row in study.history()] == list(range(201, 1201))


def test_explore_is_turned_on_and_off(local):
    study = local.study("s", LIVE, "maximize", seed=1)

    def far_trials(count):
        return sum(trial.purpose == "explore" for trial, _ in drive(study, bowl, count))

    assert far_trials(40) == 0
    study.update(explore=0.3)
    assert far_trials(60) > 0
    study.update(explore=None)
    assert far_trials(40) == 0
    assert study.status().epoch == 0


@pytest.mark.parametrize(("before", "after"), [(1, 0), (0, 1)])
def test_across_explore_1_it_goes_on_from_the_recommendation(local, before, after):
    study = local.study("s", LIVE, "maximize", explore=before, seed=1)
    drive(study, bowl, 80)
    best, waiting = study.recommendation(), study.ask()
    study.update(explore=after)
    assert study.recommendation().params == pytest.approx(best.params, abs=0.05)
    assert waiting.tell(bowl(waiting.params)).state == "completed"
    trials = [trial for trial, _ in drive(study, bowl, 60)]
    assert trials[0].params == best.params
    assert any(abs(trial.params["x"] - 3) > 1.6 for trial in trials) == bool(after)
    assert (study.status().epoch, study.status().fault) == (0, None)


def test_a_conflict_points_to_update(local):
    heated(local, 8)
    with pytest.raises(peaktrack.Conflict, match="call `update`"):
        heated(local, 2)
    with pytest.raises(peaktrack.Conflict, match="another name"):
        heated(local, 8, optimizer="spsa")


def test_the_same_parts_again_change_nothing(local):
    study = heated(local, 8)
    study.update(constraints={"heat": AtMost(8)}, explore=None)
    assert kinds(study) == ["created"]


def test_it_outlasts_a_restart(tmp_path):
    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        study = heated(client, 8)
        heat(study, 30)
        waiting = study.ask()
        study.update(constraints={"heat": AtMost(2), "dose": AtMost(1)})
    with peaktrack_server.embedded(tmp_path / "s.db") as client:
        study = client.study("s")
        study.tell(waiting.id, -5.0, outcomes={"heat": waiting.params["x"]})
        assert study.ask().params["x"] <= 2


def test_a_linear_limit_that_would_force_a_jump_is_refused(local):
    slow = {name: Float(0, 10, start=1, max_step=0.5) for name in "xy"}
    study = local.study("s", slow, "maximize", seed=1)
    study.ask().tell(1.0, actual={"x": 4, "y": 4})
    with pytest.raises(peaktrack.InvalidArgument, match="more than max_step outside"):
        study.update(linear=[Linear({"x": 1, "y": 1}, at_most=5)])
    assert (study.status().epoch, study.spec.linear) == (0, ())
    study.update(linear=[Linear({"x": 1, "y": 1}, at_most=7.5)])
    trials = drive(study, lambda params: sum(params.values()), 10)
    assert all(sum(trial.params.values()) <= 7.5 + 1e-9 for trial, _ in trials)
    study.update(linear=None)
    assert last_reason(study) == "removed the limit x + y <= 7.5"


@pytest.mark.slow
def test_a_tighter_limit_holds_in_every_context(local):
    study = heated(local, 8, context={"load": (0, 1)})
    for number in range(60):
        trial = study.ask(context={"load": (load := number // 6 % 2)})
        trial.tell(bowl(trial.params), outcomes={"heat": trial.params["x"] + load / 2})
    study.update(constraints={"heat": AtMost(2.5)})
    for load in (0, 1):
        assert 1 < study.recommendation(context={"load": load}).params["x"] <= 2.5 - load / 2
    assert study.ask(context={"load": 1}).params["x"] <= 2
