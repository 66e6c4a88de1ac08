"""A supply that steadily delivers less than it is asked for."""

import random
from itertools import pairwise

import pytest

from peaktrack_server.study.space.offset import Move, Offset
from support.loops import kinds
from support.plants import bump, knobs

SHORT = 0.04


def delivered(params, short=SHORT):
    return {name: x - short for name, x in params.items()}


def drive(study, objective, trials, noise=0.0, short=SHORT, reads_back=True):
    """Returns where the plant was."""
    rng, places = random.Random(study.status().trials), []
    for _ in range(trials):
        trial = study.ask()
        places.append(place := delivered(trial.params, short))
        trial.tell(objective(place) + rng.gauss(0, noise), actual=place if reads_back else None)
    return places


def estimates(actuator, seed, trials=120):
    """The offset after each trial of a climb, a dither and a standstill."""
    rng, offset, found = random.Random(seed), Offset(), []
    asked = read = 0.3
    for t in range(trials):
        wanted = 0.31 + 0.01 * t if t < 20 and seed % 2 else 0.5 + rng.gauss(0, 0.03) * (t < 90)
        reading = actuator(wanted, read, t, rng)
        offset.learn(Move(reading - wanted, read - wanted, wanted - asked), 1.0)
        asked, read = wanted, reading
        found.append(offset.amount)
    return found


WITHOUT_OFFSET = {
    "lag": lambda u, r, t, rng: u + 0.7 * (r - u),
    "backlash": lambda u, r, t, rng: min(max(r, u - 0.02), u + 0.02),
    "noise": lambda u, r, t, rng: u + rng.gauss(0, 0.01),
    "grid": lambda u, r, t, rng: round(u / 0.05) * 0.05,
    "stuck": lambda u, r, t, rng: 0.3,
    "stuck and noisy": lambda u, r, t, rng: 0.3 + rng.gauss(0, 0.003),
    "saturated": lambda u, r, t, rng: min(u, 0.47),
    "wild": lambda u, r, t, rng: 1e6 if t == 2 else u,
}


@pytest.mark.parametrize("kind", WITHOUT_OFFSET)
def test_other_faults_of_an_actuator_are_no_offset(kind):
    assert not any(any(estimates(WITHOUT_OFFSET[kind], seed)) for seed in range(20))


@pytest.mark.parametrize("lag", [0, 0.6])
def test_an_offset_is_found_and_a_slow_change_followed(lag):
    def actuator(u, r, t, rng):
        return u + (1 - lag) * (-SHORT - 0.0002 * max(0, t - 30)) + lag * (r - u)

    found = estimates(actuator, 0)
    assert found[25 if lag else 7] == pytest.approx(-SHORT)
    assert found[-1] == pytest.approx(-SHORT - 0.018, abs=0.003)


def test_an_offset_shows_through_noise():
    found = estimates(lambda u, r, t, rng: u - SHORT + rng.gauss(0, 0.003), 0)
    assert found[30:] == pytest.approx([-SHORT] * 90, abs=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("max_step", [None, 0.1, 0.05, 0.04, 0.03])
def test_giving_read_backs_does_as_well_as_not_giving_them(local, max_step):
    def output(reads_back):
        study = local.study(f"s{reads_back}", knobs(2, max_step=max_step), "maximize", seed=1)
        places = drive(study, bump(0.6), 400, 0.01, reads_back=reads_back)
        assert bump(0.6)(delivered(study.recommendation().params)) > 0.99
        moves = [abs(a[name] - b[name]) for a, b in pairwise(places[-300:]) for name in a]
        assert max(moves) <= (max_step or 1) + 1e-9
        return sum(map(bump(0.6), places[-200:])) / 200

    assert output(True) > output(False) - 0.005


@pytest.mark.parametrize("optimizer", ["auto", "alspt", "mqso", "spsa"])
def test_the_recommendation_and_a_pause_put_the_plant_at_the_best_place(local, optimizer):
    explore = float(optimizer != "spsa")
    study = local.study("s", knobs(2), "maximize", optimizer=optimizer, explore=explore, seed=1)
    drive(study, bump(0.6), 600)
    best = pytest.approx({"x0": 0.6, "x1": 0.6}, abs=0.015)
    assert delivered(study.recommendation().params) == best
    study.pause()
    assert drive(study, bump(0.6), 3)[-1] == best


@pytest.mark.slow
@pytest.mark.parametrize(("explore", "noise"), [(0, 0.0), (0, 0.01), (1, 0.0)])
def test_the_detector_sees_a_change_and_no_other(local, explore, noise):
    study = local.study("s", knobs(2), "maximize", explore=explore, seed=1)
    drive(study, bump(0.6), 200, noise)
    assert "change" not in kinds(study)
    drive(study, bump(0.6, height=0.7), 60, noise)
    assert kinds(study).count("change") == 1
