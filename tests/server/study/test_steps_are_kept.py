"""Read-backs that lie must not widen a step, nor stop the plant."""

import random
from itertools import pairwise

import numpy as np
import pytest

from peaktrack import Float

ROUNDING = 1e-9


def steps(places):
    return [abs(b - a) for a, b in pairwise(places)]


def supply(local, seed=1, **options):
    return local.study(
        "s", {"x": Float(0, 100, start=50, max_step=1)}, "maximize", seed=seed, **options
    )


def run(study, error, trials, worker=None, top=60):
    """`error` gives the read-back's at each trial. Returns the set-points."""
    rng, asked = random.Random(worker), []
    for turn in range(trials):
        trial = study.ask(worker)
        asked.append(x := trial.params["x"])
        trial.tell(-((x - top) ** 2) + rng.gauss(0, 0.3), actual={"x": x + error(turn)})
    return asked


@pytest.mark.parametrize("top", [40, 60])
@pytest.mark.parametrize(("before", "after"), [(5, 0), (-5, 0), (5, 2)])
def test_a_recalibration_widens_no_step(local, before, after, top):
    study = supply(local)
    asked = run(study, lambda turn: before if turn < 40 else after, 100, top=top)
    # The first read-back is taken at its word, as after a move by hand.
    assert max(steps(asked[1:])) <= 1 + ROUNDING
    assert asked[-20:] == pytest.approx([top] * 20, abs=3)
    assert study.recommendation().params["x"] == pytest.approx(top, abs=1)


def test_an_offset_that_begins_later_is_chased_only_once(local):
    asked = run(supply(local), lambda turn: 5 * (turn >= 40), 90)
    assert sum(step > 1 + ROUNDING for step in steps(asked)) == 1
    assert asked[-20:] == pytest.approx([60] * 20, abs=3)


def test_an_offset_belongs_to_one_worker(local):
    study, asked = supply(local), {"a": [], "b": []}
    run(study, lambda _: 5, 30, "a")
    for _ in range(30):
        for worker, error in (("a", 5), ("b", 0)):
            asked[worker] += run(study, lambda _, error=error: error, 1, worker)
    for places in asked.values():
        assert max(steps(places)) <= 1 + ROUNDING
        assert places[-10:] == pytest.approx([60] * 10, abs=3)


def test_a_controller_under_a_new_name_keeps_its_offset(local):
    study = supply(local)
    asked = run(study, lambda _: 5, 20, "old")[-1:] + run(study, lambda _: 5, 20, "new")
    assert max(steps(asked)) <= 1 + ROUNDING


@pytest.mark.parametrize("other_step", [None, 0.1])
def test_a_max_step_that_is_added_after_a_discard_counts_from_there(local, other_step):
    parameters = {"x": Float(0, 1, start=0.5), "y": Float(0, 1, start=0.5, max_step=other_step)}
    study = local.study("s", parameters, "maximize", optimizer="random", explore=1, seed=1)
    measured = 0.5
    while abs((discarded := study.ask()).params["x"] - measured) < 0.1:
        measured = discarded.params["x"]
        discarded.tell(1.0)
    discarded.discard()
    study.update(parameters={**parameters, "x": Float(0, 1, start=0.5, max_step=0.01)})
    assert abs(study.ask().params["x"] - discarded.params["x"]) <= 0.01


@pytest.mark.parametrize("uses_at", [False, True])
@pytest.mark.parametrize("read", [lambda x: float(np.float32(x)), lambda x: x - 0.0004])
def test_a_rounded_read_back_lets_a_grid_be_walked_both_ways(local, read, uses_at):
    knob = Float(0, 10, start=2, resolution=0.1, max_step=0.1)
    study, asked = local.study("s", {"x": knob}, "maximize", seed=1), [2.0]
    for turn in range(130):
        if turn == 80:
            assert study.recommendation().params["x"] == pytest.approx(5, abs=0.15)
            study.revert()
        trial = study.ask(at={"x": read(asked[-1])} if uses_at else None)
        asked.append(x := trial.params["x"])
        trial.tell(-((x - 5) ** 2), actual={"x": read(x)})
    assert max(steps(asked)) <= 0.1 + ROUNDING
    assert (asked[-1], study.status().health) == (2.0, "paused")


def test_a_noisy_read_back_keeps_the_set_points_within_max_step(local):
    study = local.study("s", {"x": Float(0, 10, start=2, max_step=0.2)}, "maximize", seed=1)
    rng = random.Random(1)
    asked = run(study, lambda _: rng.gauss(0, 0.1), 150, top=5)
    assert max(steps(asked)) <= 0.2 + ROUNDING
    assert study.recommendation().params["x"] == pytest.approx(5, abs=0.4)


def test_a_reset_is_allowed_after_a_read_back_outside_the_bounds(local):
    study = supply(local)
    study.ask().tell(1.0, actual={"x": 120})
    study.reset()
    assert study.ask().params["x"] == 100
