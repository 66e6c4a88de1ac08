"""What a control loop can rely on: asks, tells, workers and expiry."""

import math
import time

import pytest

import peaktrack
from peaktrack import Float
from support.loops import BOX, bowl, drive, kinds, rows, wait_until


@pytest.fixture
def study(client, name):
    return client.study(name, BOX, "maximize", optimizer="alspt", seed=1)


def test_the_same_tell_again_gets_the_same_answer_and_counts_once(study):
    trial = study.ask()
    first = trial.tell(4.0)
    before = rows(study)
    assert study.tell(trial.id, 4.0) == first
    assert rows(study) == before


def test_a_repeated_tell_reports_the_change_again(study):
    drive(study, bowl, 30)
    [(trial, answer)] = [
        s for s in drive(study, lambda p: bowl(p, x=4), 15) if s[1].change_detected
    ]
    assert trial.tell(bowl(trial.params, x=4)) == answer
    assert study.status().epoch == 1


@pytest.mark.parametrize(
    "second", [lambda t: t.tell(5.0), lambda t: t.fail(), lambda t: t.discard()]
)
def test_another_result_for_a_finished_trial_is_a_conflict(study, second):
    trial = study.ask()
    trial.tell(4.0)
    with pytest.raises(peaktrack.Conflict, match="already completed"):
        second(trial)
    assert study.recommendation().value == 4.0


def test_a_named_worker_gets_its_trial_back(client, study):
    held = study.ask(worker="rig")
    again = client.study(study.name).ask(worker="rig")
    assert (again.id, again.params) == (held.id, held.params)
    assert study.ask(worker="other").id != held.id
    following = study.step(again, 1.0)
    assert study.ask(worker="rig").id == following.id != held.id


def test_a_dead_workers_trial_expires_and_a_late_tell_is_kept(client, name):
    study = client.study(name, BOX, "maximize", optimizer="alspt", trial_timeout=0.5)
    lost = study.ask()
    wait_until(lambda: next(study.history()).state == "expired")
    assert study.ask().purpose != "hold"
    assert lost.tell(7.0).state == "late"
    assert lost.tell(7.0).state == "late"
    assert (next(study.history()).value, next(study.history()).params) == (7.0, lost.params)
    assert "expired" in kinds(study)


def test_a_point_that_is_lost_twice_is_given_up(local):
    study = local.study("s", BOX, "maximize", optimizer="alspt", trial_timeout=0.01)
    asked = []
    for _ in range(3):
        asked.append(study.ask().params)
        time.sleep(0.03)
    assert asked[0] == asked[1] != asked[2]


def test_surplus_asks_hold_the_recommendation(study):
    drive(study, bowl, 5)
    batch = study.ask_batch(5)
    assert len({trial.id for trial in batch}) == 5
    assert [trial.purpose for trial in batch[1:]] == ["hold"] * 4
    assert all(trial.params == study.recommendation().params for trial in batch[1:])


def test_tells_in_any_order_are_matched_by_id(client, name):
    study = client.study(name, BOX, "minimize", optimizer="random")
    batch = study.ask_batch(9)
    for trial in reversed(batch):
        study.tell(trial.id, bowl(trial.params))
    assert all(row.value == bowl(row.params) for row in study.history())
    assert study.recommendation().value == min(bowl(trial.params) for trial in batch)


def test_a_result_asked_for_before_a_change_does_not_pass_for_one_after(study):
    stale = study.ask()
    assert study.signal_change("new beam") == 1
    assert stale.tell(1e6).epoch == 0
    assert study.recommendation().value is None
    drive(study, bowl, 20)
    assert study.recommendation().value <= 10
    assert all(optimum.value <= 10 for optimum in study.archive())


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_values_that_are_not_finite_are_failures(study, bad):
    drive(study, bowl, 30)
    best = study.recommendation()
    answers = [answer for _, answer in drive(study, lambda p: bad, 14)]
    assert {(answer.state, answer.change_detected) for answer in answers} == {("failed", False)}
    assert study.recommendation() == best
    assert study.tell(31, bad).state == "failed"


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda s, t: s.tell(t, "7"), "value"),
        (lambda s, t: s.tell(t, None), "value"),
        (lambda s, t: s.tell(t, 1, stderr=-1), "stderr"),
        (lambda s, t: s.tell(t, 1, actual={"z": 1}), "actual"),
        (lambda s, t: s.tell(t, 1, actual={"x": math.nan}), "actual.x"),
        (lambda s, t: s.step(t, 1, measured_at=math.inf), "measured_at"),
        (lambda s, t: s.tell(-1, 1), "trial"),
        (lambda s, t: s.ask_batch(0), "count"),
        (lambda s, t: s.ask(worker="a\nb"), "worker"),
        (lambda s, t: s.observe({"x": 1}, 1), "'y' is missing"),
        (lambda s, t: s.observe({"x": 11, "y": 0}, 1), "params.x"),
        (lambda s, t: s.revert(), "start"),
    ],
)
def test_a_bad_request_names_its_field_and_changes_nothing(study, call, field):
    trial = study.ask()
    before = rows(study), study.status()
    with pytest.raises(peaktrack.InvalidArgument, match=field):
        call(study, trial)
    assert (rows(study), study.status()) == before
    assert trial.tell(1.0).state == "completed"


def test_an_unknown_trial_is_not_found(study):
    with pytest.raises(peaktrack.NotFound, match="no trial 99"):
        study.tell(99, 1.0)


def test_before_any_data_the_start_or_the_centre_is_recommended(client, name):
    study = client.study(name, {"a": Float(0, 8, start=1.5), "b": (2, 4), "c": (7, 7)}, "minimize")
    best = study.recommendation()
    assert (best.params, best.value, best.epoch) == ({"a": 1.5, "b": 3, "c": 7}, None, 0)


def test_a_cancelled_trial_comes_back_as_if_never_asked(local):
    plain, cancelled = (local.study(n, BOX, "maximize", optimizer="alspt", seed=1) for n in "ab")
    for _ in range(60):
        cancelled.cancel(cancelled.ask())
        [(one, _)], [(other, _)] = drive(plain, bowl, 1), drive(cancelled, bowl, 1)
        assert (one.params, one.purpose) == (other.params, other.purpose)


def test_an_observation_counts_and_leads_the_search(local):
    study = local.study("s", BOX, "maximize", optimizer="random", seed=1)
    assert study.observe({"x": 3, "y": 1}, 10.0) == 1
    assert study.recommendation().params == study.ask().params == {"x": 3, "y": 1}


def test_an_old_observation_is_only_a_hint(local):
    study = local.study("s", BOX, "maximize")
    study.observe({"x": 3, "y": 1}, 99.0, measured_at=time.time() - 3600)
    assert study.recommendation().value is None
    trial = study.ask()
    assert (trial.params, trial.purpose) == ({"x": 3, "y": 1}, "remeasure")


def test_a_study_of_constants_holds(local):
    study = local.study("s", {"a": (2, 2)}, "maximize")
    assert {t.params["a"] for t, _ in drive(study, lambda p: 1.0, 30)} == {2}


def test_a_nan_value_fails_its_trial_though_its_details_are_nan_too(study):
    trial = study.ask()
    spoiled = {"actual": {"x": math.nan}, "outcomes": {"loss": math.inf, "heat": 3}}
    for _ in range(2):
        assert trial.tell(math.nan, stderr=math.nan, **spoiled).state == "failed"
    [row] = study.history()
    assert (row.stderr, row.actual, row.outcomes) == (None, None, {"heat": 3})
