"""`faithful=True` makes the papers' steps, in the papers' order."""

import itertools
import math
import random
from typing import NamedTuple

import pytest

import peaktrack
from peaktrack import StudySpec
from peaktrack_server.optimizers import Domain, Optimum, optimizer_class
from peaktrack_server.optimizers.papers.parts.agent import Agent
from peaktrack_server.study import snapshot
from peaktrack_sim.loops import LocalLoop

SQUARE = {"x": (0, 1), "y": (0, 1)}
TOPS = [(0.2, 0.2), (0.8, 0.3), (0.3, 0.8), (0.75, 0.75)]
CHANGED = ["alspt", "dyns3", "hjma", "mmeo", "mlsdo"]
FAITHFUL = {"faithful": True}


class Seen(NamedTuple):
    purpose: str
    point: tuple
    value: float
    is_change: bool


def cones(heights):
    return lambda x: max(height - 100 * math.dist(x, top) for height, top in zip(heights, TOPS))


BEFORE, AFTER = cones([50, 52, 54, 56]), cones([55, 57, 51, 53])


def start(name, detector=None, **options):
    spec = {"optimizer": name, "options": FAITHFUL | options, "detector": detector, "seed": 1}
    return LocalLoop(StudySpec.build(parameters=SQUARE, goal="maximize", **spec))


def inside(loop):
    return loop.study.tracker.guard.optimizer


def trials(loop, objective):
    while True:
        point = tuple(loop.ask(0))
        [trial], value = loop.study.state.open.values(), objective(point)
        yield Seen(str(trial.order.purpose), point, value, loop.tell(0, value))


def run(loop, objective, count):
    return list(itertools.islice(trials(loop, objective), count))


def run_to_change(loop, objective):
    assert any(seen.is_change for seen in itertools.islice(trials(loop, objective), 500))


def letters(history):
    codes = {"explore": "e", "refine": "f", "remeasure": "m", "probe": "P"}
    return "".join(codes[seen.purpose] for seen in history)


def create(name, dimensions=2, **options):
    kind = optimizer_class(name)
    return kind.create(kind.options_model(**FAITHFUL | options), Domain.cube(dimensions), 1)


@pytest.mark.parametrize("name", ["hjma", "mmeo"])
def test_the_memetic_loop_searches_checks_once_and_fine_tunes(name):
    history = letters(run(start(name), BEFORE, 1000))
    stages = "".join(letter for letter, _ in itertools.groupby(history))
    assert ("ePf" * 200).startswith(stages) and stages.count("P") > 20
    assert "PP" not in history


@pytest.mark.parametrize("name", ["hjma", "mmeo"])
def test_after_a_change_the_memetic_loop_climbs_from_each_optimum_in_the_order_of_finding(name):
    loop = start(name)
    run(loop, BEFORE, 1000)
    stored = [optimum.point for optimum in inside(loop).optima()]
    assert len(stored) == 4
    for ranking in (BEFORE, AFTER):
        assert stored != sorted(stored, key=ranking, reverse=True)
    loop.signal_change()
    history = run(loop, AFTER, 200)
    points = [seen.point for seen in history]
    firsts = [points.index(point) for point in stored]
    assert firsts[0] == 0 and all(b - a > 16 for a, b in itertools.pairwise(firsts))
    assert set(letters(history[: firsts[-1] + 16])) == {"f"}
    assert [math.dist(*points[i : i + 2]) for i in firsts] == pytest.approx([0.1] * 4)


def test_alspt_checks_at_the_first_end_of_a_neighbourhood_after_ten_evaluations():
    # Nothing improves on a plain, so each neighbourhood takes ten trials, after one at the start.
    assert letters(run(start("alspt"), lambda x: 1.0, 45)) == "e" + ("e" * 10 + "P") * 4
    history = letters(run(start("alspt", neighbours=4), lambda x: 1.0, 40))
    assert history == "e" + ("e" * 12 + "P") * 3


def test_alspt_probes_its_best_until_it_has_optima_and_then_any_of_them():
    loop, best, probed = start("alspt"), None, set()
    for seen in itertools.islice(trials(loop, BEFORE), 3000):
        found = [optimum.point for optimum in inside(loop).found]
        if seen.purpose == "probe":
            assert seen.point in (found or [best.point])
            probed.add(seen.point)
        best = seen if best is None or seen.value > best.value else best
    assert len(found) == 4 and probed > set(found)


def test_alspt_counts_probes_in_the_epoch_and_in_tracking():
    loop = start("alspt")
    run(loop, BEFORE, 2000)
    run_to_change(loop, AFTER)
    history = letters(run(loop, AFTER, 1500))
    assert inside(loop).trials_in_epoch == 1500
    assert inside(loop).trials_tracking == history.rindex("f") + 1
    assert "P" in history[: history.rindex("f")]


def test_alspt_forgets_what_it_had_no_time_to_track():
    loop = start("alspt")
    run(loop, BEFORE, 2000)
    for objective, held in ((AFTER, 4), (BEFORE, 0)):
        loop.signal_change()
        assert len(inside(loop).optima()) == held
        run(loop, objective, 10)


def test_mlsdo_checks_once_when_every_agent_has_made_a_step():
    loop, probed = start("mlsdo", explorers=3, exclusion_radius=0.01), set()
    # Each agent measures its start once, and then two neighbours on each of two axes.
    assert letters(run(loop, BEFORE, 42)) == "e" * 15 + "P" + ("e" * 12 + "P") * 2
    for seen in itertools.islice(trials(loop, BEFORE), 1500):
        if seen.purpose == "probe":
            agents = [agent.point for agent in inside(loop).agents]
            assert seen.point in agents + [optimum.point for optimum in inside(loop).archive]
            probed.add(seen.point in agents)
    assert probed == {True, False}


def test_mlsdo_measures_agents_and_then_the_archive_unranked_and_waits_for_all_trackers():
    loop = start("mlsdo", trackers=3)
    run(loop, BEFORE, 600)
    agents, stored = ([x.point for x in xs] for xs in (inside(loop).agents, inside(loop).archive))
    assert stored != sorted(stored, key=BEFORE, reverse=True)
    loop.signal_change()
    assert [seen.point for seen in run(loop, AFTER, 1 + len(stored))] == agents + stored
    best = sorted(stored, key=AFTER, reverse=True)[:3]
    assert sorted(agent.point for agent in inside(loop).agents[1:]) == sorted(best)


def placed(*agents, **options):
    optimizer = create("mlsdo", **options)
    for point, step in agents:
        optimizer.agents.append(Agent(point=point, step_length=step, exploring=True))
        optimizer.agents[-1].measure(point, BEFORE(point))
    return optimizer


def step(optimizer, objective=BEFORE):
    for _ in range(4):
        ticket, point, _ = optimizer.ask()
        optimizer.tell(ticket, point, objective(point))


def test_an_mlsdo_agent_drives_off_all_worse_agents_near_it():
    optimizer = placed(*[((0.2 + x, 0.2), 0.01) for x in (0.0, 0.03, -0.04, 0.5)])
    step(optimizer)
    assert [agent.point for agent in optimizer.agents] == [(0.7, 0.2), (0.2, 0.2)]
    assert not optimizer.wants_probe()
    step(optimizer)
    assert optimizer.wants_probe()


def test_an_mlsdo_step_has_no_upper_or_lower_bound():
    optimizer = placed(((0.0, 0.0), 0.8))
    [agent] = optimizer.agents
    agent.direction = (1.0, 0.0)
    step(optimizer, lambda x: 100 + x[0] - x[1])
    assert agent.step_length == 1.6
    agent.step_length = 1e-13
    step(optimizer, lambda x: 0.0)
    assert optimizer.agents == [agent] and agent.step_length == 5e-14


def test_a_full_mlsdo_archive_follows_the_two_rules_of_section_3e():
    optimizer = create("mlsdo", exclusion_radius=0.5)  # It holds four.

    def values_after(x, value):
        optimizer._store(Optimum((x, 0.0), value, optimizer.epoch))
        return [optimum.value for optimum in optimizer.archive]

    for x, value in ((0.1, 5), (0.11, 6), (0.5, 9)):
        values_after(x, value)
    optimizer.respond_to_change()
    assert values_after(0.7, 1) == [5, 6, 9, 1]
    assert values_after(0.9, 0) == [5, 6, 9, 1]
    assert values_after(0.9, 2) == [6, 9, 1, 2]  # The worst from before the change goes.
    assert values_after(0.12, 3) == [9, 1, 2, 6]


def test_the_size_of_the_mlsdo_archive_is_the_papers_or_is_refused(local):
    assert create("mlsdo", exclusion_radius=0.001)._capacity() == 2000
    with pytest.raises(peaktrack.LimitExceeded, match="would hold"):
        options = FAITHFUL | {"exclusion_radius": 1e-9}
        local.study("s", SQUARE, "maximize", optimizer="mlsdo", options=options)


def test_dyns3_starts_at_random_and_checks_after_each_sweep():
    history = run(start("dyns3", sweeps=3), BEFORE, 30)
    assert letters(history) == "e" * 10 + ("e" + "eeP" * 3) * 2
    assert min(math.dist(history[10].point, seen.point) for seen in history[:10]) > 0.02


def test_the_dyns3_crossover_copies_a_second_coordinate_only_on_the_second_turn():
    optimizer, parent = create("dyns3", 5), (2.0,) * 5
    longer = sum(optimizer._cross(parent).count(2.0) > 1 for _ in range(2000))
    assert longer / 2000 == pytest.approx(0.3**2, abs=0.02)


@pytest.mark.parametrize("name", CHANGED)
def test_each_change_is_one_event_and_a_reloaded_study_goes_on_alike(name):
    loop, twin = start(name), start(name)
    for epoch, objective in enumerate([BEFORE, AFTER, BEFORE]):
        for _ in range(5):
            history = run(loop, objective, 83)
            assert run(twin, objective, 83) == history
            twin.study = snapshot.load(snapshot.dump(twin.study))
        assert loop.study.epoch == epoch


@pytest.mark.parametrize("name", CHANGED)
@pytest.mark.parametrize("exact_trials", [0, 300])
def test_noise_is_not_taken_for_a_stream_of_changes(name, exact_trials):
    loop, rng = start(name), random.Random(1)
    run(loop, BEFORE, exact_trials)
    run(loop, lambda x: rng.gauss(BEFORE(x), 0.1), 1500)
    assert loop.study.epoch <= 2 and loop.study.status().noise > 0


@pytest.mark.parametrize("name", CHANGED)
def test_the_users_detector_overrides_the_papers_checks(name):
    assert "P" not in letters(run(start(name, "signal"), BEFORE, 200))
    history = letters(run(start(name, peaktrack.Detector(every=40)), BEFORE, 200))
    assert [i for i, letter in enumerate(history) if letter == "P"] == [40, 81, 122, 163]


@pytest.mark.parametrize(("name", "size"), [("dynde", 60), ("jde", 50), ("mqso", 100)])
def test_the_populations_check_once_a_generation_with_or_without_it(name, size):
    default, faithful = (run(start(name, faithful=on), BEFORE, 400) for on in (False, True))
    assert default == faithful
    assert set(map(len, letters(default).split("P")[:-1])) == {size}


def test_only_turning_it_on_makes_another_study(local):
    def opened(**options):
        return local.study("s", SQUARE, "maximize", optimizer="alspt", options=options)

    assert opened().spec == opened(faithful=False).spec
    with pytest.raises(peaktrack.Conflict, match="faithful"):
        opened(faithful=True)


@pytest.mark.parametrize("name", ["alspt", "mlsdo"])
@pytest.mark.parametrize(
    "x",
    [
        peaktrack.Int(1, 9),
        peaktrack.Float(0.01, 7, log=True, start=0.3),
        peaktrack.Float(0.1, 7, start=0.3, max_step=0.9),
        peaktrack.Float(0.1, 7, periodic=True),
    ],
)
def test_a_point_that_the_optimizer_picks_for_a_probe_repeats_its_value(name, x):
    spec = {"optimizer": name, "options": FAITHFUL, "seed": 1, "goal": "maximize"}
    loop = LocalLoop(StudySpec.build(parameters={"x": x, "y": (3, 10)}, **spec))
    history = run(loop, lambda at: math.sin(at[0]) + math.cos(at[1]), 1000)
    assert sum(seen.purpose == "probe" for seen in history) > 20
    assert (loop.study.epoch, loop.study.status().noise) == (0, 0)
