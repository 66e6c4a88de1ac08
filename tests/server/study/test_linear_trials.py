"""Whatever happens to a study, its trials keep the linear limits, bounds, grids and max_step."""

import random
from fractions import Fraction

import pytest

import peaktrack_server
from peaktrack import AtMost, Float, Int, Linear
from peaktrack_server.optimizers.registry import optimizer_names

EVENTS = ["tell"] * 12 + ["short", "fail", "discard", "batch", "at", "observe", "signal", "mode"]


def random_parameter(rng, is_slow):
    kind, size = rng.choice("fffflgic"), 10.0 ** rng.randint(-3, 3)
    slow = is_slow and rng.random() < 0.7
    if kind == "c":
        return Float(size, size, start=size)
    if kind == "i":
        return Int(-5, 20, start=rng.randint(-5, 20), max_step=rng.randint(2, 5) if slow else None)
    if kind == "g":
        start = rng.randint(0, 50) / 10
        return Float(0, 5, start=start, resolution=0.1, max_step=0.5 if slow else None)
    low = size / 1000 if kind == "l" else size * rng.choice([0, -1, 0.5])
    start = rng.choice([low, rng.uniform(low, size), rng.uniform(low, size)])
    step = (size - low) * rng.uniform(0.05, 0.3) if slow else None
    return Float(low, size, start=start, max_step=step, log=kind == "l")


def random_problem(rng):
    """Rows of very different sizes, through or near the start, some of them repeated."""
    is_slow = rng.random() < 0.7
    space = {f"p{i}": random_parameter(rng, is_slow) for i in range(rng.randint(2, 5))}
    space["free"] = Float(0, 1, start=0.4, max_step=0.2 if is_slow else None)
    limits = []
    for _ in range(rng.randint(1, 3)):
        size, names = 10.0 ** rng.randint(-6, 3), rng.sample(list(space), rng.randint(2, 3))
        kind = rng.choice(["equals", "at_most", "at_least"])
        if kind == "equals" and "free" not in names:
            names.append("free")
        weights = {n: size * rng.choice([-1, 1, 2]) / space[n].high for n in names}
        room = 0 if kind == "equals" else size * rng.choice([0, 0.1, 0.5])
        side = float(total(weights, {n: p.start for n, p in space.items()}))
        side += room if kind == "at_most" else -room
        limits.append(Linear(weights, **{kind: side}))
        if rng.random() < 0.3:
            limits.append(Linear({n: 3 * w for n, w in weights.items()}, **{kind: 3 * side}))
    return space, limits


def total(weights, params):
    return sum(Fraction(weight) * Fraction(params[name]) for name, weight in weights.items())


def assert_keeps(space, limits, params, places=()):
    for limit in limits:
        found = float(total(limit.weights, params))
        slack = 1e-9 * min(1, 3 * sum(abs(w) * space[n].high for n, w in limit.weights.items()))
        assert limit.equals is None or abs(found - limit.equals) <= slack
        assert limit.at_most is None or found <= limit.at_most + slack
        assert limit.at_least is None or found >= limit.at_least - slack
    for name, parameter in space.items():
        number = params[name]
        assert parameter.low <= number <= parameter.high
        if isinstance(parameter, Int):
            assert number == int(number)
        elif parameter.resolution:
            assert number == round(number, 1)
        for place in places if parameter.max_step else ():
            assert abs(number - place[name]) <= parameter.max_step * (1 + 1e-14)


def run_eventfully(client, optimizer, seed, trials=50):
    rng = random.Random(f"{optimizer} {seed}")
    space, limits = random_problem(rng)
    name, _, explore = optimizer.partition(":")
    place = {key: parameter.start for key, parameter in space.items()}
    study = client.study(
        f"s{seed}",
        space,
        "maximize",
        optimizer=name,
        explore=float(explore or 1),
        seed=seed,
        linear=limits,
        detector=rng.choice([None, "sentinels", "archive"]),
        constraints={"heat": AtMost(0.7)} if seed % 3 == 0 else None,
    )

    def anywhere():
        return {
            key: rng.uniform(p.low, p.high) if isinstance(p, Float) else p.low
            for key, p in space.items()
        }

    def nudged(params):
        return {
            key: x + rng.uniform(-1, 1) * 1e-5 * (space[key].high - space[key].low) * is_smooth(key)
            for key, x in params.items()
        }

    def is_smooth(key):
        return isinstance(space[key], Float) and not space[key].resolution

    def reading(params):
        value = rng.random() / 10 + sum(params[key] / space[key].high for key in space)
        return {"value": value, "outcomes": {"heat": params["free"]}}

    for _ in range(trials):
        event, at = rng.choice(EVENTS), None
        if event == "at":
            place = at = nudged(place)
        if event == "batch":
            batch = study.ask_batch(3)
            rng.shuffle(batch)
            for trial in batch:
                assert_keeps(space, limits, trial.params, [place, *(t.params for t in batch)])
                trial.tell(**reading(trial.params))
            place = batch[-1].params
            continue
        trial = study.ask(at=at)
        assert_keeps(space, limits, trial.params, [place])
        if event == "short":
            share = 0.5 if all(map(is_smooth, space)) else 0
            place = nudged({key: x + share * (place[key] - x) for key, x in trial.params.items()})
            trial.tell(**reading(place), actual=place)
        elif event == "discard":
            place = rng.choice([place, trial.params])
            trial.discard()
        elif event == "fail":
            place = trial.params
            trial.fail()
        else:
            place = trial.params
            trial.tell(**reading(place))
        if event == "observe":
            study.observe(anywhere(), 100.0, outcomes={"heat": 0.0})
        elif event == "signal":
            study.signal_change()
        elif event == "mode":
            rng.choice([study.pause, study.revert, study.resume, study.resume])()
        assert_keeps(space, limits, study.recommendation().params)
    assert study.status().fault is None


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [*optimizer_names(), "auto:0", "auto:0.5"])
def test_no_trial_and_no_recommendation_breaks_a_limit(optimizer):
    with peaktrack_server.embedded() as client:
        for seed in range(3):
            run_eventfully(client, optimizer, seed)
