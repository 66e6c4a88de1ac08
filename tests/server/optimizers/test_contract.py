"""What every registered optimizer must do."""

import json
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peaktrack_server.optimizers import FAILED, Domain, optimizer_class, optimizer_names
from peaktrack_sim.settings import parse_choice
from support.variants import VARIANTS

pytestmark = pytest.mark.parametrize("choice", [*optimizer_names(), *VARIANTS])

ACTIONS = ["turn"] * 6 + ["ask", "ask", "tell", "fail", "lose", "elsewhere", "change", "observe"]


def create(choice, dimensions, seed):
    name, options = parse_choice(choice)
    kind, domain = optimizer_class(name), Domain.cube(dimensions, options.pop("explore", 1.0))
    return kind.create(kind.options_model(**options), domain, seed)


def reloaded(optimizer):
    return optimizer_class(optimizer.name).load(json.loads(json.dumps(optimizer.dump())))


def two_peaks(point, epoch):
    drift = 0.01 * epoch
    return max(
        60 - 300 * math.dist(point, [0.3 + drift] * len(point)),
        50 - 100 * math.dist(point, [0.8 - drift] * len(point)),
    )


def play(optimizer, script, objective=two_peaks, reload_every=0):
    """Act out a script of (action, repeats), and return all that was proposed."""
    rng, proposed, waiting = random.Random(0), [], []
    steps = [
        action for action, repeats in script for _ in range(repeats if action != "change" else 1)
    ]
    for step, action in enumerate(steps):
        if reload_every and step % reload_every == 0:
            optimizer = reloaded(optimizer)
        if action in ("ask", "turn") or not waiting:
            proposal = optimizer.ask()
            assert proposal or waiting, "it waits for a result that nobody owes"
            if proposal:
                assert len(proposal[1]) == optimizer.domain.dimensions
                assert all(type(x) is float and 0 <= x <= 1 for x in proposal[1])
                assert proposal[0] not in [ticket for ticket, _, _ in waiting]
                proposed.append(proposal)
                waiting.append(proposal)
        if action == "change":
            optimizer.epoch += 1
            optimizer.change()
            waiting.clear()
        elif action == "observe":
            point = tuple(rng.random() for _ in range(optimizer.domain.dimensions))
            optimizer.observe(point, objective(point, optimizer.epoch))
        elif action != "ask":
            ticket, point, _ = waiting.pop(rng.randrange(len(waiting)))
            if action == "elsewhere":
                point = tuple(round(x, 1) for x in point)
            if action == "lose":
                optimizer.retract(ticket)
            else:
                value = FAILED if action == "fail" else objective(point, optimizer.epoch)
                optimizer.tell(ticket, point, value)
    for point, value, epoch in optimizer.optima():
        assert all(0 <= x <= 1 for x in point) and not math.isnan(value)
        assert epoch <= optimizer.epoch
    if estimate := optimizer.estimate():
        assert all(map(math.isfinite, [*estimate.point, estimate.value or 0, estimate.stderr]))
    return proposed


scripts = st.lists(st.tuples(st.sampled_from(ACTIONS), st.integers(1, 40)), min_size=4, max_size=20)
STEADY = [("turn", 300), ("change", 1), ("turn", 200), ("change", 1), ("change", 1), ("turn", 100)]
# The live search fits a model at each trial, and has no generations to wait for.
BRIEF = [("turn", 120), ("change", 1), ("turn", 50), ("change", 1), ("change", 1), ("turn", 30)]


def steady(choice):
    return BRIEF if choice.startswith("auto:explore=0") else STEADY


@pytest.mark.slow
@settings(max_examples=8)
@given(script=scripts, dimensions=st.sampled_from([1, 2, 5]), every=st.integers(7, 30))
def test_any_order_of_events_is_safe_and_reloading_changes_nothing(
    choice, script, dimensions, every
):
    straight = play(create(choice, dimensions, 3), script)
    assert play(create(choice, dimensions, 3), script, reload_every=every) == straight


@pytest.mark.slow
def test_reloading_at_every_step_changes_nothing(choice):
    script = [("turn", 170), ("change", 1), ("turn", 80)]
    assert play(create(choice, 2, 1), script, reload_every=1) == play(create(choice, 2, 1), script)


@pytest.mark.slow
def test_the_seed_decides_the_sequence(choice):
    first, again, other = (play(create(choice, 3, seed), steady(choice)) for seed in (1, 1, 2))
    assert first == again
    assert first != other


@pytest.mark.slow
@pytest.mark.parametrize("dimensions", [1, 100])
def test_extreme_dimensions(choice, dimensions):
    turns = sum(repeats for action, repeats in steady(choice) if action == "turn")
    assert len(play(create(choice, dimensions, 1), steady(choice))) >= turns


@pytest.mark.slow
@pytest.mark.parametrize("value", [0.0, 1e300, FAILED])
def test_a_flat_objective_neither_stops_it_nor_collapses_it(choice, value):
    script = [*steady(choice), ("turn", 1500)]
    proposed = play(create(choice, 2, 1), script, lambda point, epoch: value)
    assert len({point for _, point, _ in proposed[-400:]}) > 3


def test_state_from_a_newer_version_is_refused(choice):
    optimizer = create(choice, 2, 1)
    with pytest.raises(ValueError, match="upgrade peaktrack"):
        type(optimizer).load({**optimizer.dump(), "version": optimizer.state_version + 1})
