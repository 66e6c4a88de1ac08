"""Choices, reasons, void and update, as a caller sees them."""

import asyncio

import numpy as np
import pytest

import peaktrack
from peaktrack import AtLeast, AtMost, Choice, Float, Int, Linear
from support.loops import BOX

MIXED = {"n": Int(1, 5), "pump": Choice(["north", "south"], start="south"), "x": (0, 1)}


def test_a_choice_is_its_string_everywhere(client, name):
    study = client.study(name, MIXED, "maximize")
    trial = study.ask(at={"pump": "south"})
    assert [(k, type(v)) for k, v in trial.params.items()] == [
        ("n", int),
        ("pump", str),
        ("x", float),
    ]
    trial.tell(1.0, actual={"pump": np.str_("north"), "n": 2})
    study.observe({"n": 1, "pump": "south", "x": 0.5}, 0.0)
    told, observed = study.history()
    assert (told.params, told.actual) == (trial.params, {"n": 2, "pump": "north"})
    assert observed.params == {"n": 1, "pump": "south", "x": 0.5}
    assert study.recommendation().params["pump"] == "north"
    for wrong in ({"pump": "east"}, {"pump": 1}, {"x": "north"}):
        with pytest.raises(peaktrack.InvalidArgument, match=r"^at\b"):
            study.ask(at=wrong)


def test_history_outlives_a_choice_that_became_a_number(local):
    study = local.study("s", MIXED, "maximize")
    study.ask().tell(1.0)
    study.update(MIXED | {"pump": Int(0, 1)})
    assert next(study.history()).params["pump"] in ("north", "south")


def test_reasons_are_kept(client, name):
    study = client.study(name, {"x": Float(0, 1, start=0)}, "maximize")
    study.ask().fail("tripped")
    study.discard(study.ask(), reason="door open")
    for steer in (study.pause, study.revert, study.resume):
        steer(f"to {steer.__name__}")
    assert [row.reason for row in study.history()] == ["tripped", "door open"]
    orders = [event for event in study.events() if event.kind != "health"]
    for event, reason in zip(orders[-3:], ["to pause", "to revert", "to resume"]):
        assert reason in event.reason
    with pytest.raises(peaktrack.InvalidArgument, match=r"^reason"):
        study.pause(7)


def test_void_takes_a_trial_a_record_or_an_id(client, name):
    study = client.study(name, BOX, "maximize")
    trials = study.ask_batch(3)
    trials[0].tell(1.0)
    trials[1].tell(2.0)
    trials[2].fail()
    voided = [study.void(one, "loose cable") for one in (trials[0], next(study.history(1)), 3)]
    assert voided == list(study.history())
    assert {(row.state, row.reason) for row in voided} == {("voided", "loose cable")}
    assert [row.value for row in voided] == [1, 2, None]


def test_update_changes_only_what_is_given(client, name):
    study = client.study(name, BOX, "maximize", constraints={"c": AtMost(1)}, trial_timeout=5)
    before = dict(study.spec)
    study.update()
    study.update(value_limit=AtLeast(0), history_limit=1000)
    assert dict(study.spec) == before | {"value_limit": AtLeast(0), "history_limit": 1000}
    study.update(constraints=[], value_limit=None, trial_timeout=None, history_limit=None)
    assert dict(client.study(name).spec) == before | {"constraints": {}, "trial_timeout": 600}
    with pytest.raises(peaktrack.InvalidArgument, match="update cannot change 'goal'"):
        study.update(goal="minimize")


def test_update_builds_on_what_another_handle_changed(local):
    study = local.study("s", BOX, "maximize")
    local.study("s").update(BOX | {"z": Float(0, 1, unit="m")})
    study.update(linear=[Linear({"x": 1, "z": 1}, at_most=9)], context={"load": (0, 1)})
    assert (study.spec.parameters["z"].unit, list(study.spec.context)) == ("m", ["load"])
    with pytest.raises(peaktrack.InvalidArgument, match="'z' is not a parameter"):
        study.update(BOX)


def test_the_async_client_steers_alike(server, name):
    async def main():
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study(name, MIXED, "maximize")
            await (await study.ask()).discard("door open")
            await (await study.ask()).fail("tripped")
            await study.void(2, "another plant's trip")
            await study.update(trial_timeout=9)
            return study.spec.trial_timeout, [row.reason async for row in study.history()]

    assert asyncio.run(main()) == (9, ["door open", "another plant's trip"])
