import math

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
