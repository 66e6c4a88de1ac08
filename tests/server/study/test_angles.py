"""The search, moves, read-backs and updates of an angle go the short way round."""

import math
import random
from itertools import pairwise
from statistics import mean

import pytest

from peaktrack import Float
from peaktrack_server.optimizers.registry import optimizer_names
from peaktrack_server.study.space.space import Space
from support.loops import drive


def gap(one, other):
    return min((one - other) % 360, (other - one) % 360)


def phase(start, **options):
    return {"phase": Float(0, 360, start=start, periodic=True, **options)}


def test_any_real_decodes_to_one_turn():
    space = Space(phase(360))
    assert space.start == (0,)
    assert [space.decode((u,))[0] for u in (-0.25, -1e-20, 1, 2.5)] == [270, 0, 0, 180]
    assert space.distance((0.95,), (0.05,)) == pytest.approx(0.1)
    assert space.domain(space.start, 0).periodic == (0,)


def test_a_grid_has_no_node_at_high():
    space = Space(phase(0, resolution=90))
    assert [space.decode((u,))[0] for u in (0.1, 0.2, 0.8, 0.9)] == [0, 90, 270, 0]


@pytest.mark.parametrize("resolution", [None, 0.1])
@pytest.mark.parametrize("at", [335, -25, 695])
def test_a_walk_crosses_the_seam(local, resolution, at):
    study = local.study("s", phase(12, max_step=10, resolution=resolution), "maximize")
    first = study.ask(at={"phase": at})
    first.tell(0)
    walk = [first, *(trial for trial, _ in drive(study, lambda _: 0, 3))]
    assert [trial.params["phase"] for trial in walk] == pytest.approx([345, 355, 5, 12])


@pytest.mark.parametrize("optimizer", [*optimizer_names(), "auto:0"])
def test_no_step_is_too_long_whatever_is_lost(local, optimizer):
    name, _, explore = optimizer.partition(":")
    rng, place = random.Random(optimizer), {"phase": 359, "notch": 0}
    space = phase(359, max_step=7.3)
    space["notch"] = Float(0, 360, start=0, max_step=25, resolution=10, periodic=True)
    study = local.study("s", space, "minimize", optimizer=name, explore=float(explore or 1), seed=1)
    for _ in range(100):
        trial = study.ask()
        for key, number in trial.params.items():
            assert 0 <= number < 360
            assert gap(number, place[key]) <= space[key].max_step
        assert trial.params["notch"] % 10 == 0
        if rng.random() < 0.3:
            place = rng.choice([place, trial.params])
            trial.discard()
        else:
            place = trial.params
            read = {key: number + 360 * rng.randint(-1, 1) for key, number in place.items()}
            place = {key: number % 360 for key, number in read.items()}
            trial.tell(gap(place["phase"], 0) + gap(place["notch"], 0), actual=read)
    assert study.status().fault is None


def test_a_read_back_with_an_offset_may_be_on_any_turn(local):
    study = local.study("s", phase(10, max_step=5), "minimize", seed=1)
    for _ in range(120):
        trial = study.ask()
        true = trial.params["phase"] + 2
        trial.tell(gap(true, 1) ** 2, actual={"phase": true % 360})
    assert gap(study.recommendation().params["phase"], 359) < 1.1


def test_an_observation_may_be_on_any_turn(local):
    study = local.study("s", phase(10), "maximize", optimizer="random")
    study.observe({"phase": -2}, 5.0)
    assert study.recommendation().params == {"phase": 358}


def test_the_seam_can_be_moved(local):
    study = local.study("s", phase(350, max_step=5), "maximize")
    study.ask().tell(1)
    study.update({"phase": Float(-180, 180, start=0, max_step=5, periodic=True)})
    assert study.ask().params == {"phase": -10}


def hill(params, top):
    return math.cos(math.radians(params["phase"] - top)) - 4 * (params["x"] - 0.5) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("explore", "max_step", "way"), [(None, None, 1), (0, 15, -1), (0.05, None, -1)]
)
def test_a_drifting_optimum_is_followed_round_and_round(local, explore, max_step, way):
    space = phase(180 + way * 150, max_step=max_step) | {"x": Float(0, 1, start=0.4)}
    study, rng = local.study("s", space, "maximize", explore=explore, seed=1), random.Random(1)
    applied, misses = [], []
    for turned in range(450):  # A degree per trial, and twice through the seam.
        top, trial = 180 + way * (150 + turned), study.ask()
        read = trial.params["phase"] + 360 * rng.randint(-1, 1)
        trial.tell(hill(trial.params, top) + rng.gauss(0, 0.003), actual={"phase": read})
        applied.append(trial.params["phase"])
        misses.append(gap(study.recommendation().params["phase"], top))
    # Stuck at the seam, it would be 30 degrees behind on average.
    assert max(mean(misses[30:90]), mean(misses[390:450]), mean(misses)) < 10
    # Adding a turn to a read-back rounds it.
    assert max(gap(*move) for move in pairwise(applied)) <= (max_step or 180) + 1e-12
    assert any(abs(one - other) > 300 for one, other in pairwise(applied))


@pytest.mark.slow
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("optimizer", "max_step", "miss"),
    [
        ("auto", None, 1),
        ("auto", 40, 2),
        ("mlsdo", None, 1),
        ("dyns3", 40, 15),
        ("spsa", None, 12),
        ("extremum-seeking", None, 22),
    ],
)
def test_an_optimum_that_jumps_is_followed_round(local, optimizer, max_step, miss, way):
    space = phase(200, max_step=max_step) | {"x": Float(0, 1)}
    study = local.study("s", space, "maximize", optimizer=optimizer, seed=1)
    for top in range(200, 200 + way * 420, way * 27):
        study.run(lambda params, top=top: hill(params, top), 200)
        assert gap(study.recommendation().params["phase"], top) < miss


@pytest.mark.parametrize("explore", [0, 1])
def test_a_noisy_optimum_on_the_seam_is_not_averaged_to_the_far_side(local, explore):
    space, rng = phase(340) | {"x": Float(0, 1, start=0.4)}, random.Random(1)
    study = local.study("s", space, "maximize", explore=explore, seed=1)
    for _ in range(300 if explore else 100):
        trial = study.ask()
        read = (trial.params["phase"] + rng.gauss(0, 1)) % 360
        trial.tell(hill(trial.params, 0) + rng.gauss(0, 0.003), actual={"phase": read})
    assert gap(study.recommendation().params["phase"], 0) < 8
