import copy
import math
import pickle
import subprocess
import sys

import pytest
from gest_api import Generator
from gest_api.vocs import VOCS, ContinuousVariable

import peaktrack
from peaktrack.adapters.gest import PeaktrackGenerator
from support.loops import bowl

PLAIN = {"variables": {"x": [0, 10], "y": [-5, 5]}, "objectives": {"f": "MAXIMIZE"}}


def test_it_tracks_a_moving_optimum(local):
    generator = PeaktrackGenerator(VOCS(**PLAIN, constants={"mode": "fast"}), "s", local, seed=1)
    assert isinstance(generator, Generator)
    for x in (3, 4):
        for _ in range(400):
            [point] = generator.suggest()
            generator.ingest([{**point, "f": bowl(point, x=x)}])
        assert generator.study.recommendation().params == pytest.approx({"x": x, "y": 1}, abs=0.2)
    assert point["mode"] == "fast"


def test_it_passes_on_risks_and_a_value_limit(local):
    vocs, limit = VOCS(**PLAIN, constraints={"c": ["BOUNDS", 1, 2]}), peaktrack.AtLeast(0)
    spec = PeaktrackGenerator(vocs, "s", local, risks={"c": 0.2}, value_limit=limit).study.spec
    assert [bound.risk for bound in spec.constraints.values()] == [0.2, 0.2]
    assert spec.value_limit == limit
    with pytest.raises(peaktrack.InvalidArgument, match="risks: 'd'"):
        PeaktrackGenerator(vocs, "s", local, risks={"d": 0.2})


def test_it_connects_late_and_survives_copies(server, remote, name):
    generator = copy.deepcopy(PeaktrackGenerator(VOCS(**PLAIN), name, server.address))
    assert name not in remote.studies()
    points = generator.suggest(3)
    for twin, point in zip(
        [copy.deepcopy(generator), pickle.loads(pickle.dumps(generator))], points
    ):
        twin.ingest([{**point, "f": 1.0}])
        twin.finalize()
    generator.finalize()
    states = [row.state for row in remote.study(name).history()]
    assert states == ["completed", "completed", "discarded"]


def test_results_without_an_id_are_observations(local):
    generator = PeaktrackGenerator(VOCS(**PLAIN), "s", local)
    no_ids = [{}, {"_id": None}, {"_id": math.nan}, {"_id": -1}]
    generator.ingest([{"x": f, "y": 2, "f": f, **no_id} for f, no_id in enumerate(no_ids)])
    assert [row.purpose for row in generator.study.history()] == ["observed"] * 4
    assert generator.study.recommendation().value == 3
    with pytest.raises(ValueError, match="_id 99 is unknown"):
        generator.ingest([{"x": 1, "y": 2, "f": 0, "_id": 99}])
    with pytest.raises(ValueError, match="lacks 'f'"):
        generator.ingest([{"x": 1, "y": 2, "f": 0}, {"x": 1, "y": 2}])
    with pytest.raises(ValueError, match="num_points"):
        generator.suggest(10**6)
    assert generator.study.status().trials == 4


def test_the_vocs_becomes_the_spec(local):
    vocs = VOCS(
        variables={
            "x": [0, 1],
            "n": ContinuousVariable(domain=[1, 9], dtype=int, default_value=4),
            "grid": {0.1, 0.2, 0.3},
        },
        objectives={"f": "MINIMIZE"},
        constraints={"c": ["GREATER_THAN", 0], "b": ["BOUNDS", 1, 2]},
        observables=["heat", "label"],
    )
    careful = peaktrack.Float(0, 1, start=0.5, max_step=0.1)
    generator = PeaktrackGenerator(vocs, "s", local, parameters={"x": careful})
    assert generator.study.spec.goal == "minimize"
    assert generator.study.spec.parameters == {
        "x": careful,
        "n": peaktrack.Int(1, 9, start=4),
        "grid": peaktrack.Float(0.1, 0.3, resolution=0.1),
    }
    outputs = [{"f": 1, "c": 1, "b": 3}, {"f": 2, "c": -1, "b": 1.5}, {"xopt_error": True}]
    outputs.append({"f": 5, "c": 1, "b": 1.5, "heat": 20, "label": "ok", "x": 0.45})
    for output in outputs:
        generator.ingest([{**generator.suggest(1)[0], **output}])
    rows, best = list(generator.study.history()), generator.study.recommendation()
    assert (rows[2].state, rows[3].outcomes["heat"]) == ("failed", 20)
    assert (best.value, best.params["x"]) == (5, 0.45)


@pytest.mark.parametrize(
    "unfit",
    [
        {"objectives": {"f": "EXPLORE"}},
        {"objectives": {"f": "MAXIMIZE", "g": "MINIMIZE"}},
        {"variables": {"x": {1, 2, 4}}},
        {"variables": {"x": {"red", "green"}}},
        {"variables": {"x": "CONTEXTUAL"}},
    ],
)
def test_a_vocs_that_it_cannot_serve_is_refused(local, unfit):
    with pytest.raises(ValueError, match=next(iter(unfit))):
        PeaktrackGenerator(VOCS(**{**PLAIN, **unfit}), "s", local)


def test_a_missing_extra_says_what_to_install():
    code = "import sys; sys.modules['gest_api'] = None; import peaktrack.adapters.gest"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install '.[gest]'" in done.stderr


def test_infinite_outcomes_and_those_of_a_failure_are_kept(local):
    vocs = VOCS(**PLAIN, constraints={"c": ["LESS_THAN", 5]}, observables=["o"])
    generator = PeaktrackGenerator(vocs, "s", local)
    for f, c, o in [(1, math.inf, -math.inf), (math.nan, math.inf, math.nan), (1, math.nan, 2)]:
        generator.ingest([{**generator.suggest()[0], "f": f, "c": c, "o": o}])
    assert [(row.value, row.outcomes) for row in generator.study.history()] == [
        (1, {"c": math.inf, "o": -math.inf}),
        (None, {"c": math.inf}),
        (None, {"o": 2}),
    ]
