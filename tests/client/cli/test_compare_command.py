"""`peaktrack compare`, with a controller in this process."""

import random

import pytest

from peaktrack import Float


@pytest.fixture
def turn(remote, name):
    parameters, rng = {"x": Float(0, 1, start=0.2)}, random.Random(1)
    study = remote.study(name, parameters=parameters, goal="minimize", seed=1)

    def once():
        trial = study.ask()
        trial.tell(25 * (trial.params["x"] - 0.6) ** 2 + rng.gauss(0, 0.01))

    for _ in range(30):
        once()
    return once


def begin(start, study, *flags):
    process = start("compare", study.name, "--wait", *flags)
    while not study.status().comparing:
        assert process.poll() is None, process.stderr.read()
    return process


def test_it_returns_at_once_and_refuses_a_second(cli, turn, name):
    assert "4 to 1000" in cli("compare", name, "--trials", 2, status=2).stderr
    assert cli("compare", name, "--trials", 8, "--json").json()[0]["status"]["comparing"] == 8
    assert "already running" in cli("compare", name, status=4).stderr


@pytest.mark.slow
def test_it_waits_for_the_gain_or_says_why_there_is_none(start, remote, turn, name):
    study = remote.study(name)
    process = begin(start, study)
    while study.status().comparing:
        turn()
    said = process.communicate()[0]
    assert "95% interval 3.9" in said
    assert "better than the start" in said
    process = begin(start, study, "--json")
    study.pause()
    printed, error = process.communicate()
    assert (process.returncode, printed) == (4, "")
    assert "paused" in error
