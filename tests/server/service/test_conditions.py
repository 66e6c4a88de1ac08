"""Context, choices, reasons, revisions and voids in the history, the journal and on replicas."""

import sqlite3
from contextlib import closing

import pytest

import peaktrack
from peaktrack import AtMost, Choice, Float
from peaktrack_server import embedded
from support.loops import kinds, rows

PLANT = {"x": Float(0, 10, start=2, max_step=1), "pump": Choice(["a", "b"], start="b")}
CONTEXT = {"load": (0, 1), "price": (0, 100)}
SPEC = {"parameters": PLANT, "goal": "maximize", "context": CONTEXT, "seed": 1}


def run(study, trials):
    for _ in range(trials):
        load = study.status().trials // 4 % 3 / 2
        trial = study.ask(context={"load": load})
        x, bonus = trial.params["x"], trial.params["pump"] == "a"
        outcomes = {"heat": x}
        trial.tell(bonus - (x - 3 - load) ** 2, outcomes=outcomes, actual=trial.params)


def eventful(study, other):
    run(study, 12)
    study.ask().discard(reason="no beam")
    other.update(constraints={"heat": AtMost(3)})
    run(study, 5)
    other.void(9, "a glitch")
    run(study, 3)
    other.recommendation(context={"load": 0.9})
    study.observe({"x": 2.5, "pump": "a"}, 0.1, outcomes={"heat": 2.5}, context={"price": 7})
    run(other, 3)


def test_a_tell_completes_its_context_from_the_ask(local):
    study = local.study("s", **SPEC)
    first = study.ask(context={"load": 0.2, "price": 5})
    second = study.ask(context={"load": 0.8})
    for _ in range(2):
        assert study.tell(first.id, 1.0, context={"price": 6}).state == "completed"
    with pytest.raises(peaktrack.Conflict):
        study.tell(first.id, 1.0, context={"price": 7})
    assert second.context == {"load": 0.8, "price": 5}
    assert [row.context for row in study.history()] == [{"load": 0.2, "price": 6}, second.context]
    assert study.ask().context == {"load": 0.8, "price": 6}


def test_a_late_tell_keeps_a_context_and_a_choice_that_are_gone(local):
    study = local.study("s", **SPEC)
    trial = study.ask(context={"load": 0.2, "price": 5})
    study.update({"x": PLANT["x"]}, context={"load": (0, 1)})
    assert trial.tell(1.0, actual=trial.params, context={"price": 6}).state == "late"
    row = next(study.history())
    assert (row.params, row.context) == ({"x": 2, "pump": "b"}, {"load": 0.2, "price": 6})
    assert "price" not in study.ask().context


def test_a_late_read_back_may_name_a_choice_that_is_no_longer_offered(local):
    study = local.study("s", **SPEC)
    trial = study.ask()
    study.update({**PLANT, "pump": Choice(["a", "c"], start="a")})
    assert trial.tell(1.0, actual=trial.params).state == "late"
    assert next(study.history()).actual == {"x": 2, "pump": "b"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.ask(context={"wind": 1}), "'wind' is not declared"),
        (lambda study: study.tell(1, 1.0, context={"wind": 1}), "'wind' is not declared"),
        (lambda study: study.step(1, 1.0, next_context={"wind": 1}), "'wind' is not declared"),
        (lambda study: study.recommendation(context={"wind": 1}), "'wind' is not declared"),
        (lambda study: study.observe({"x": 1, "pump": "a"}, 1, context={"wind": 1}), "'wind'"),
        (lambda study: study.tell(1, 1.0, actual={"pump": "c"}), "actual.pump"),
        (lambda study: study.ask(at={"x": "a"}), "at.x"),
    ],
)
def test_bad_input_changes_nothing(local, call, message):
    study = local.study("s", **SPEC)
    study.ask(context={"load": 0.5})
    before = list(study.history()), study.recommendation()
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        call(study)
    assert (list(study.history()), study.recommendation()) == before


def test_a_recommendation_for_other_conditions_changes_nothing(local):
    study, twin = (local.study(name, **SPEC) for name in "st")
    for _ in range(4):
        run(study, 4)
        run(twin, 4)
        assert study.recommendation(context={"price": 9}).context["price"] == 9
    assert rows(study) == rows(twin)
    assert "price" not in study.recommendation().context


def test_reasons_are_kept_and_a_repeated_one_is_reported_once(local):
    study = local.study("s", {"x": (0, 1)}, "maximize", optimizer="random")
    for _ in range(3):
        study.ask().discard(reason="no beam")
        study.ask().fail(reason="tripped")
        study.ask().tell(1.0)
    study.pause(reason="shift change")
    study.resume(reason="back")
    assert [row.reason for row in study.history()] == ["no beam", "tripped", ""] * 3
    events = [event for event in study.events() if event.kind != "health"]
    assert [(event.kind, event.reason) for event in events][1:] == [
        ("discarded", "no beam"),
        ("failed", "tripped"),
        ("paused", "holding the recommendation: shift change"),
        ("resumed", "optimizing again: back"),
    ]


def test_scouts_leave_a_choice_that_gives_no_values(local):
    study = local.study("s", PLANT, "maximize", seed=1)
    for number in range(60):
        trial = study.ask()
        if number > 10 and trial.params["pump"] == "b":
            trial.fail()
        else:
            trial.tell((trial.params["pump"] == "b") - (trial.params["x"] - 3) ** 2)
    assert study.recommendation().params["pump"] == "a"


@pytest.mark.slow
def test_the_journal_alone_gives_the_same_study(tmp_path):
    with embedded(tmp_path / "s.db") as client:
        study = client.study("s", **SPEC)
        with closing(sqlite3.connect(tmp_path / "s.db")) as file:
            first = file.execute("SELECT * FROM snapshots").fetchone()
            eventful(study, study)
            with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
                file.backup(copy)
                copy.execute("DELETE FROM snapshots")
                copy.execute("INSERT INTO snapshots VALUES (?, ?, ?)", first)
                copy.commit()
        run(study, 6)
        with embedded(tmp_path / "copy.db") as other:
            run(other.study("s"), 6)
            assert (rows(other.study("s")), kinds(other.study("s"))) == (rows(study), kinds(study))


@pytest.mark.slow
def test_replicas_agree_with_a_single_server(database, local):
    with embedded(database) as one, embedded(database) as other:
        twins, single = [c.study("s", **SPEC) for c in (one, other)], local.study("s", **SPEC)
        eventful(*twins)
        eventful(single, single)
        assert (rows(twins[0]), kinds(twins[0])) == (rows(single), kinds(single))
        assert list(twins[0].history())[8].reason == "a glitch"


def test_a_salvaged_study_does_not_hold_a_voided_setting(tmp_path):
    with embedded(tmp_path / "s.db") as client:
        study = client.study("s", **SPEC)
        run(study, 6)
        study.void(6, "a glitch")
        good = list(study.history())[4]
    with closing(sqlite3.connect(tmp_path / "s.db")) as file, file:
        file.execute("DELETE FROM snapshots")
    with embedded(tmp_path / "s.db") as client:
        client.reset_study("s")
        held = client.study("s").recommendation()
    assert (held.params, held.context) == (pytest.approx(good.params), good.context)
