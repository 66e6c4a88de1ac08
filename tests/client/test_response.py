"""`response()` brings what the core says to the caller, whatever the core has learned."""

import asyncio
import random
from dataclasses import asdict

import pytest

import peaktrack
from peaktrack import AtMost, Float, Response
from peaktrack_server.study.study import Study
from support.commands import assert_one_line_error
from support.loops import BOX

LIMITS = {"loss": AtMost(5), "heat": AtMost(9)}


@pytest.fixture
def noisy(remote, name):
    parameters, rng = {"x": Float(0, 1, start=0.5)}, random.Random(1)
    study = remote.study(name, parameters, "maximize", constraints=LIMITS, seed=1)
    for _ in range(60):
        study.ask().tell(rng.gauss(10, 0.5), outcomes={"loss": 1, "heat": 1})
    return study


def test_a_new_study_has_each_output_and_knows_no_noise(client, name):
    outputs = client.study(name, BOX, "maximize", constraints=LIMITS).response()
    assert [*outputs] == ["value", "heat", "loss"]
    assert [each.noise for each in outputs.values()] == [None] * 3


def test_the_noise_is_that_of_a_reading_in_both_clients(server, noisy):
    async def twin():
        async with peaktrack.aio.connect(server.address) as client:
            return await (await client.study(noisy.name)).response()

    assert 0.25 < noisy.response()["value"].noise < 1
    assert asyncio.run(twin()) == noisy.response()


@pytest.mark.parametrize(
    ("names", "keys"),
    [(["value"], ["value_"]), (["value", "value_"], ["value__", "value_"])],
)
def test_each_number_arrives_and_no_outcome_hides_the_value(local, monkeypatch, names, keys):
    value = Response(1.5, 20.0, 0.0)
    outcomes = [Response(n, n + 0.5, None) for n in range(len(names))]
    monkeypatch.setattr(Study, "response", lambda _: (value, dict(zip(names, outcomes))))
    outputs = local.study("s", BOX, "maximize").response()
    assert outputs == {"value": value, **dict(zip(keys, outcomes))}


@pytest.mark.slow
def test_the_command_prints_it(command_surroundings, cli, noisy):
    outputs = noisy.response()
    [printed] = cli("response", noisy.name, "--json").json()
    assert printed == {key: asdict(each) for key, each in outputs.items()}
    heading, *rows = cli("response", noisy.name).stdout.splitlines()
    assert heading.split() == ["output", "dead", "time", "time", "constant", "noise"]
    assert [row.split()[0] for row in rows] == [*outputs]
    assert float(rows[0].split()[-1]) == pytest.approx(outputs["value"].noise, rel=1e-3)
    assert_one_line_error(cli("response", "missing", status=None), 3, "missing")
