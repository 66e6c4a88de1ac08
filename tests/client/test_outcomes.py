"""Outcomes that are NaN or infinite, or that come with a failed value."""

import asyncio
import json
from math import inf, nan

import pytest

import peaktrack
from peaktrack_server import embedded
from support.web import fetch

SPEC = {"parameters": {"x": (0, 1)}, "goal": "maximize", "constraints": {"c": peaktrack.AtMost(5)}}
KEPT = [
    (2.0, {"c": 1.0}),
    (3.0, {"c": inf, "d": -inf}),
    (None, {"c": inf}),
    (None, {"c": 9.0}),
    (4.0, {"c": inf}),
]


def tell_all(study):
    """Each twice, as after a lost reply."""
    for value, outcomes in [
        (2.0, {"c": 1, "humidity": nan}),
        (3.0, {"c": inf, "d": -inf}),
        (nan, {"c": inf, "d": nan}),
    ]:
        trial = study.ask()
        assert trial.tell(value, outcomes=outcomes) == trial.tell(value, outcomes=outcomes)
    trial = study.ask()
    assert trial.fail(outcomes={"c": 9}) == study.fail(trial.id, outcomes={"c": 9, "d": nan})
    study.observe({"x": 0.9}, 4.0, outcomes={"c": inf, "d": nan})


def told(study):
    return [(row.value, row.outcomes) for row in study.history()]


def test_they_reach_the_history(client, name):
    study = client.study(name, **SPEC)
    tell_all(study)
    assert told(study) == KEPT
    with pytest.raises(peaktrack.Conflict):
        study.tell(2, 3.0, outcomes={"c": -inf, "d": -inf})


def test_they_outlast_a_restart_on_sqlite(tmp_path):
    with embedded(tmp_path / "s.db") as client:
        tell_all(client.study("s", **SPEC))
    with embedded(tmp_path / "s.db") as client:
        assert told(client.study("s")) == KEPT


def test_a_replica_replays_them_from_postgres(database):
    with embedded(database) as one, embedded(database) as other:
        tell_all(one.study("s", **SPEC))
        assert told(other.study("s")) == KEPT
        assert other.study("s").recommendation() == one.study("s").recommendation()


def test_the_async_client_fails_a_trial_with_outcomes(server, remote, name):
    async def main():
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study(name, **SPEC)
            await (await study.ask()).fail(outcomes={"c": inf})
            await study.fail(await study.ask(), outcomes={"c": 9})

    asyncio.run(main())
    assert told(remote.study(name)) == KEPT[2:4]


def test_the_dashboard_shows_an_infinite_outcome_as_over_its_limit(server, remote, name):
    tell_all(remote.study(name, **SPEC))
    page = fetch(f"{server.http_url}/api/study?name={name}")[2]
    chart = json.loads(page, parse_constant=pytest.fail)["chart"]
    kinds = [dot[chart["fields"].index("kind")] for dot in chart["dots"]]
    assert [kind == "unusable" for kind in kinds] == [False, True, True, True, True]
