"""What linear limits refuse, where a study begins, and that it still finds the optimum."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

import peaktrack_server
from peaktrack import Float, Int, InvalidArgument, Linear
from peaktrack_server.optimizers.registry import optimizer_class
from peaktrack_server.study.gate.gate import Gate
from peaktrack_server.study.space.space import Space
from support.loops import drive, kinds, rows

UNIT = Float(0, 1)
MIXTURE = [Linear({"a": 1, "b": 1, "c": 1}, equals=1)]


def parts(*starts, **options):
    return {name: Float(0, 1, start=start, **options) for name, start in zip("abc", starts)}


@pytest.mark.parametrize(
    ("space", "limits", "message"),
    [
        (parts(0.5, 0.5, 0.5), MIXTURE, r"start breaks linear.0 \(a \+ b \+ c = 1\).*sum is 1.5"),
        (parts(0.7, 0.7, None), MIXTURE, "start breaks linear.0 .*every setting of 'c'"),
        (
            parts(None, None, None),
            [Linear({"c": 1}, at_most=0.9), Linear({"a": 1, "b": 1}, at_least=2.5)],
            r"no setting keeps linear.1 \(2.5 <= a \+ b\), within the bounds of 'a', 'b'$",
        ),
        (
            parts(None, None, None),
            [*MIXTURE, Linear({"a": 2, "b": 2, "c": 2}, equals=2.000001)],
            "no setting keeps linear.0 .*linear.1",
        ),
        ({"a": UNIT, "k": Float(2, 2)}, [Linear({"k": 1}, at_most=1)], "keeps linear.0 .*'k'"),
        (
            {"a": Int(0, 9), "b": Int(0, 9), "c": UNIT},
            [Linear({"c": 1}, at_most=0.5), Linear({"a": 2, "b": 4}, equals=7)],
            r"grids of 'a', 'b' was found to keep linear.1 \(2 a \+ 4 b = 7\)$",
        ),
        (
            {"a": Int(0, 9, start=1), "b": Int(0, 9)},
            [Linear({"a": 1, "b": 2}, equals=8)],
            "with the start of 'a', no setting on the grids",
        ),
        (
            {"a": Int(0, 9, start=3, max_step=2), "b": Int(0, 9, start=2, max_step=2)},
            [Linear({"a": 2, "b": 3}, equals=12)],
            "no move on the grids of 'a', 'b' keeps both max_step and linear.0",
        ),
        ({"a": Float(0, 1e200)}, [Linear({"a": 1e200}, at_most=1)], "linear.0 .*too large"),
    ],
)
def test_an_impossible_study_is_refused_by_name(local, space, limits, message):
    with pytest.raises(InvalidArgument, match=message):
        local.study("s", space, "maximize", linear=limits)


def test_starts_that_are_left_out_are_chosen_inside():
    assert Space(parts(None, None, None), MIXTURE).start == pytest.approx([1 / 3] * 3)
    assert Space(parts(0.6, None, None), MIXTURE).start == pytest.approx([0.6, 0.2, 0.2])
    a, b = Space(parts(None, None), [Linear({"a": 1, "b": 1}, at_most=0.2)]).start
    assert min(a, b, 0.2 - a - b) > 0.02


@pytest.mark.parametrize(
    ("limits", "dimensions"),
    [
        (MIXTURE * 2, 2),
        ([Linear({"a": 1, "b": 1}, at_most=1), Linear({"a": 2, "b": 2}, at_least=2)], 2),
        ([Linear({"a": 1, "b": 1}, at_most=0)], 1),
        ([*MIXTURE, Linear({"a": 1e-9, "b": -1e-9}, equals=0)], 1),
        ([*MIXTURE, Linear({"c": 1}, at_least=1)], 0),
        ([Linear({"a": 1, "b": 1}, at_most=1e-11)], 3),
    ],
)
def test_equalities_leave_the_cube_even_if_only_implied(limits, dimensions):
    assert Space(parts(None, None, None), limits).dimensions == dimensions


def test_the_parameter_with_most_room_makes_up_for_the_others():
    space = Space({"a": UNIT, "b": Float(0, 0.1), "c": Float(0, 1, resolution=0.1)}, MIXTURE)
    assert space.decode((0.5, 0.3)) == pytest.approx((0.65, 0.05, 0.3))


def test_the_reach_allows_for_the_dependent_parameter():
    space = Space(parts(0.2, 0.3, 0.5, max_step=0.1), MIXTURE)
    assert np.linalg.norm(space.domain(space.start, 0).reach) == pytest.approx(0.1)


def test_the_projection_agrees_with_another_solver():
    rng = np.random.default_rng(0)
    for _ in range(20):
        weights, target = rng.normal(size=(4, 5)), rng.random(5)
        sides = weights @ rng.uniform(0.3, 0.7, 5)
        limits = [
            Linear(dict(zip("abcde", row)), **{"at_most" if index else "equals": side})
            for index, (row, side) in enumerate(zip(weights, sides))
        ]
        space = Space(dict.fromkeys("abcde", UNIT), limits)
        expected = minimize(
            lambda x, target=target: ((x - target) ** 2).sum(),
            np.full(5, 0.5),
            method="SLSQP",
            bounds=[(0, 1)] * 5,
            constraints=[
                {"type": "eq", "fun": lambda x, w=weights, s=sides: s[0] - w[0] @ x},
                {"type": "ineq", "fun": lambda x, w=weights, s=sides: s[1:] - w[1:] @ x},
            ],
            tol=1e-14,
        )
        assert space.snap(target.tolist()) == pytest.approx(expected.x, abs=1e-5)


def test_every_whole_solution_can_be_asked_for_and_no_other():
    space = Space(dict.fromkeys("abc", Int(0, 6)), [Linear({"a": 3, "b": 5, "c": 7}, equals=41)])
    nodes = itertools.product(range(7), repeat=3)
    solutions = {node for node in nodes if np.dot(node, [3, 5, 7]) == 41}
    points = itertools.product(np.linspace(0, 1, 7).tolist(), repeat=2)
    assert set(map(space.decode, points)) == solutions


def test_large_sums_stay_within_an_inequality():
    limit = Linear({"a": 1.1e9, "b": 0.7e9, "c": 3e9}, at_most=1e9)
    space = Space(parts(None, None, None), [limit])
    for point in np.random.default_rng(0).random((50, 3)).tolist():
        assert np.dot(space.decode(point), [1.1e9, 0.7e9, 3e9]) <= 1e9


def test_the_screen_and_the_half_spaces_describe_the_same_region():
    limits = [*MIXTURE, Linear({"a": 1, "c": -1}, at_most=0.2)]
    space, points = Space(parts(None, None, None), limits), np.random.default_rng(0).random((99, 2))
    gate = Gate(space, None)
    normals, bounds = map(np.array, zip(*gate.half_spaces((0.3, 0.3))))
    is_inside = (points @ normals.T <= bounds).all(axis=1)
    assert is_inside.tolist() == [a + b <= 1 and a - (1 - a - b) <= 0.2 for a, b in points]
    screened, breaches = gate.screen(points)
    assert (screened[is_inside] == points[is_inside]).all()
    assert abs((screened[~is_inside] @ normals.T - bounds).max(axis=1)).max() < 1e-12
    assert not breaches.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("top", "best"), [((0.2, 0.5, 0.3), (0.2, 0.5, 0.3)), ((0.5, 0.7, -0.2), (0.4, 0.6, 0))]
)
def test_the_best_mixture_is_found_inside_and_on_an_edge(local, top, best):
    space = parts(0.1, 0.1, 0.8)
    study = local.study("s", space, "minimize", linear=MIXTURE, explore=0, seed=1)
    drive(study, lambda p: sum((p[name] - x) ** 2 for name, x in zip("abc", top)), 100)
    assert study.recommendation().params == pytest.approx(dict(zip("abc", best)), abs=0.02)
    assert "change" not in kinds(study)


@pytest.mark.slow
@pytest.mark.parametrize(("optimizer", "explore"), [("auto", 0), ("auto", 1), ("mlsdo", 1)])
def test_the_best_mixture_may_leave_out_the_dependent_part(local, optimizer, explore):
    space = dict.fromkeys("abcde", Float(0, 1, start=0.2))
    limits, top = [Linear(dict.fromkeys(space, 1), equals=1)], (-0.2, 0.5, -0.1, 0.7, -0.3)
    study = local.study(
        "s", space, "minimize", linear=limits, optimizer=optimizer, explore=explore, seed=1
    )
    study.run(lambda p: sum((p[n] - x) ** 2 for n, x in zip(space, top)), 500 if explore else 100)
    best = dict(zip(space, (0, 0.4, 0, 0.6, 0)))
    assert study.recommendation().params == pytest.approx(best, abs=0.01)


def test_an_optimizer_knows_the_limits_before_its_first_trial(local, monkeypatch):
    given = []
    monkeypatch.setattr(optimizer_class("spsa"), "keep_within", lambda _, new: given.append(new))
    study = local.study("s", parts(0.1, 0.1), "maximize", optimizer="spsa")
    assert not given
    study.update(linear=[Linear({"a": 3, "b": 4}, at_most=2)])
    local.study("t", parts(0.1, 0.1), "maximize", optimizer="spsa", linear=study.spec.linear)
    assert len(given) >= 2
    for [(normal, bound)] in given:
        assert (*normal, bound) == pytest.approx((0.6, 0.8, 0.4))


def test_a_walk_takes_the_fewest_steps(local):
    study = local.study("s", parts(1, 0, 0, max_step=0.125), "maximize", linear=MIXTURE)
    study.revert()
    trial = study.ask(at={"a": 0, "b": 0.75, "c": 0.25})
    trial.tell(0)
    walk = [trial, *(trial for trial, _ in drive(study, lambda _: 0, 7))]
    assert [trial.params["a"] for trial in walk] == pytest.approx(np.arange(1, 9) / 8)


def test_a_plant_more_than_a_step_outside_is_refused(local):
    study = local.study("s", parts(0.2, 0.3, 0.5, max_step=0.01), "maximize", linear=MIXTURE)
    with pytest.raises(InvalidArgument, match=r"at: the plant .* max_step outside linear\.0"):
        study.ask(at={"a": 0.3})
    assert sum(study.ask(at={"a": 0.22}).params.values()) == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_a_study_without_linear_limits_does_not_import_their_solvers():
    script = (
        "import sys, peaktrack_server\n"
        "with peaktrack_server.embedded() as client:\n"
        "    client.study('s', {'x': (0, 1)}, 'maximize').run(lambda p: p['x'], 5)\n"
        "sys.exit('scipy.optimize' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_many_whole_numbers_are_projected_near_their_target():
    rng, names = np.random.default_rng(0), [f"x{index}" for index in range(40)]
    limits = [Linear(dict.fromkeys(names, 1), equals=800)]
    weights = rng.uniform(-1, 1, (30, 40))
    limits += [Linear(dict(zip(names, row)), at_most=20 * row.sum() + 30) for row in weights]
    whole, real = (Space(dict.fromkeys(names, kind(0, 100)), limits) for kind in (Int, Float))
    for target in rng.integers(0, 60, (5, 40)).tolist():
        found = np.array(whole.snap(target))
        assert found.sum() == 800
        assert (weights @ (found - 20) <= 30).all()
        assert abs(found - real.snap(target)).max() < 4


def test_a_study_goes_on_the_same_after_it_is_opened_again(tmp_path):
    space = parts(0.1, 0.1, 0.8, max_step=0.1) | {"n": Int(0, 9, start=1, max_step=2)}
    spec = {"linear": [*MIXTURE, Linear({"b": 10, "n": 1}, at_most=7)], "seed": 1}
    histories = []
    for file, stages in (("steady.db", [40]), ("stopped.db", [13, 27])):
        for trials in stages:
            with peaktrack_server.embedded(tmp_path / file) as client:
                study = client.study("s", space, "maximize", **spec)
                study.run(lambda params: params["b"] * params["n"], trials)
                history = rows(study)
        histories.append(history)
    assert histories[0] == histories[1]
