import math
import pickle

import pytest

import peaktrack
from peaktrack import AtLeast, AtMost, Detector, Float, Int
from support.loops import BOX


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Float(2, 1), "above high"),
        (lambda: Float(0, math.inf), "high"),
        (lambda: Float(-1e308, 1e308), "too large"),
        (lambda: Float(0, 1, start=2), "outside"),
        (lambda: Float(0, 1, max_step=0.1), "needs start"),
        (lambda: Float(0, 1, log=True), "log"),
        (lambda: Float(0, 1, start=0.25, resolution=0.1), "multiple"),
        (lambda: Float(0, 1, start=0, resolution=0.1, max_step=0.05), "below the resolution"),
        (lambda: Int(0, 2.5), "high"),
        (lambda: AtMost(math.nan), "limit"),
    ],
)
def test_a_bad_model_names_the_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"goal": None}, "goal"),
        ({"goal": "biggest"}, "goal"),
        ({"parameters": {}}, "parameters"),
        ({"parameters": {"x": (3, 1)}}, r"parameters\.x"),
        ({"parameters": {"": (0, 1)}}, "empty"),
        ({"optimizer": "magic"}, "alspt"),
        ({"optimizer": "alspt", "options": {"neighbors": 3}}, r"options\.neighbors"),
        ({"detector": "psychic"}, "detector"),
        ({"explore": 2}, "explore"),
        ({"trial_timeout": 0}, "trial_timeout"),
        ({"optimiser": "alspt"}, "optimiser"),
    ],
)
def test_a_bad_spec_creates_nothing(client, name, given, message):
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        client.study(name, **{"parameters": BOX, "goal": "maximize", **given})
    with pytest.raises(peaktrack.NotFound):
        client.study(name)


def test_a_spec_survives_the_wire(client, name):
    given = {
        "parameters": {
            "z": Float(0.1, 2, start=1, max_step=0.5, log=True, resolution=0.1),
            "a": Int(-3, 9),
        },
        "goal": "minimize",
        "detector": Detector(kind="sentinels", every=7, sentinels=2),
        "explore": 0.0,
        "constraints": {"loss": AtMost(5.0), "gain": AtLeast(0.0)},
        "seed": 0,
        "trial_timeout": 2.5,
        "history_limit": 5000,
    }
    client.study(name, **given)
    spec = client.study(name).spec
    assert {field: getattr(spec, field) for field in given} == given
    assert list(spec.parameters) == ["z", "a"]


@pytest.mark.parametrize(
    ("given", "difference"),
    [
        ({"goal": "minimize"}, "goal is 'maximize', not 'minimize'"),
        ({"parameters": {**BOX, "x": (0, 11)}}, r"parameters\.x\.high is 10\.0, not 11\.0"),
        ({"parameters": {"x": BOX["x"]}}, r"parameters\.y is stored but not given"),
        ({"options": {"neighbours": 3}}, r"options\.neighbours is 10, not 3"),
        ({"seed": 2}, "seed"),
    ],
)
def test_opening_with_another_spec_names_the_difference(client, name, given, difference):
    spec = {"parameters": BOX, "goal": "maximize", "optimizer": "alspt"}
    client.study(name, **spec, seed=1).ask()
    with pytest.raises(peaktrack.Conflict, match=difference):
        client.study(name, **{**spec, **given})
    assert client.study(name, **spec, options={"neighbours": 10}).status().trials == 1


PLANT = {
    "parameters": {
        "a": (0, 1),
        "phase": peaktrack.Float(0, 360, periodic=True, unit="°"),
        "torque": peaktrack.Int(0, 9, unit="N\u202fm"),
        "pump": peaktrack.Choice(["north", "south"], start="south"),
    },
    "goal": "maximize",
    "context": {"load": (0, 1), "price": peaktrack.Context(1, 2, unit="€")},
    "linear": [peaktrack.Linear({"torque": 1, "a": -2}, at_most=8.0000001)],
}


def test_a_plant_survives_json_pickle_and_the_server(local):
    spec = peaktrack.StudySpec.build(**PLANT)
    assert peaktrack.StudySpec.model_validate_json(spec.model_dump_json()) == spec
    assert pickle.loads(pickle.dumps(spec)) == spec
    stored = local.study("s", **PLANT).spec
    assert (stored.parameters, stored.context) == (spec.parameters, spec.context)
    assert {*stored.linear, *spec.linear} == {*spec.linear}
    assert str(spec.linear[0]).endswith("2 a + torque <= 8.0000001")


def test_a_pickle_from_before_units_gets_their_default():
    state = peaktrack.Float(0, 1).__getstate__()
    state["__dict__"] = {
        k: v for k, v in state["__dict__"].items() if k not in ("unit", "periodic")
    }
    old = peaktrack.Float.__new__(peaktrack.Float)
    old.__setstate__(state)
    assert old == peaktrack.Float(0, 1)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ("ab", "a list of strings, not 'ab'"),
        ([1, 2], "each must be a string, not 1$"),
        ([], "at least one"),
        ({"a", "b"}, "give a list"),
        (["a", "a"], "given twice"),
        (map(str, range(10**9)), "at most 1000"),
    ],
)
def test_bad_choices_are_named(choices, message):
    with pytest.raises(peaktrack.Error, match=message):
        peaktrack.Choice(choices)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"parameters": {"a": ["north", "south"]}}, "'a' must be .* a Choice"),
        ({"parameters": {"a": {"kind": "choice"}}}, "choices is missing"),
        ({"context": {"load": {"low": 0}}}, r"context\.load: high is missing"),
        ({"linear": [{"a": 1}]}, r"linear\.0: a Linear has no 'a'"),
    ],
)
def test_a_bad_part_of_a_plant_is_named(part, message):
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        peaktrack.StudySpec.build(**PLANT | part)


def test_too_many_or_too_few_is_said_plainly(local):
    limits = {f"c{number}": AtMost(1) for number in range(101)}
    study = local.study("s", BOX, "maximize")
    for make, message in [
        (lambda: local.study("t", BOX, "maximize", constraints=limits), "constraints: .* most 100"),
        (lambda: study.update(constraints=limits), "constraints: there may be at most 100"),
        (lambda: local.study("t", {}, "maximize"), "parameters: there must be at least 1"),
        (lambda: peaktrack.Linear({}, at_most=1), "weights: there must be at least 1"),
    ]:
        with pytest.raises(peaktrack.InvalidArgument, match=f"^{message}$"):
            make()
