"""Context goes with each ask and result, and a loop reads it when it hands a trial out."""

import asyncio

import numpy as np
import pytest

import peaktrack
from support.loops import BOX, bowl

CONTEXT = {"load": (0, 1), "air": (-10, 40)}


@pytest.fixture
def study(client, name):
    return client.study(name, BOX, "maximize", context=CONTEXT)


def loads(study):
    return [(row.state, row.context["load"]) for row in study.history()]


def test_each_call_carries_it(study):
    trial = study.ask(context={"air": np.float32(20), "load": 0.1})
    assert list(trial.context.items()) == [("load", 0.1), ("air", 20)]
    trial = study.step(trial, 1.0, context={"load": 0.2}, next_context={"load": 0.3})
    assert trial.context == {"load": 0.3, "air": 20}
    trial.tell(1.0)
    study.ask_batch(1, context={"load": 0.4})[0].fail(context={"load": 0.5})
    study.observe({"x": 1, "y": 1}, 1.0, context={"load": 7})
    assert [load for _, load in loads(study)] == [0.2, 0.3, 0.5, 7]
    assert study.recommendation(context={"load": 0.6}).context == {"load": 0.6, "air": 20}
    assert study.ask().context == {"load": 7, "air": 20}


@pytest.mark.parametrize("context", [{"lod": 1}, {"load": float("nan")}, {"load": "1"}, 0.5])
def test_a_bad_one_changes_nothing(study, context):
    trial = study.ask()
    for argument in ("context", "next_context"):
        with pytest.raises(peaktrack.InvalidArgument, match=r"^(next_)?context"):
            study.step(trial, 1.0, **{argument: context})
    assert [row.state for row in study.history()] == ["open"]


def test_a_loop_asks_for_the_conditions_when_it_comes_round(study):
    now = {"load": 0}
    for turn, trial in enumerate(study.trials(context=now.copy), 1):
        assert trial.context == now
        trial.tell(1.0)
        now["load"] = turn
        if turn == 3:
            break
    assert loads(study) == [("completed", 0), ("completed", 1), ("completed", 2)]


def test_a_plain_loop_drops_the_trial_that_it_fetched_for_other_conditions(study):
    loop = study.trials()
    next(loop).tell(1.0, context={"load": 0.1})
    study.ask(context={"load": 0.5}).tell(1.0)
    trial = next(loop)
    assert trial.context == {"load": 0.5}
    trial.tell(1.0)
    study.observe({"x": 1, "y": 1}, 1.0, context={"load": 0.9})
    assert next(loop).context == {"load": 0.9}


def test_a_function_that_raises_loses_no_result(study):
    readings = iter([{"load": 0.1}, {"load": 0.2}])
    with pytest.raises(StopIteration):
        study.run(bowl, 5, context=readings.__next__)
    readings = [{"load": 0.3}]
    loop = study.trials(context=readings.pop)
    next(loop).tell(1.0)
    with pytest.raises(IndexError):
        next(loop)
    assert loads(study) == [("completed", 0.1), ("completed", 0.2), ("completed", 0.3)]


@pytest.mark.parametrize("context", [{"load": 1}, lambda: None])
def test_a_loop_needs_a_function_that_returns_conditions(study, context):
    with pytest.raises(peaktrack.InvalidArgument, match=r"^context must"):
        next(study.trials(context=context))
    with pytest.raises(peaktrack.InvalidArgument, match=r"^context must"):
        study.run(bowl, 1, context=context)
    assert study.status().trials == 0


def test_the_async_client_takes_either_kind_of_function(server, remote, name):
    async def read():
        await asyncio.sleep(0)
        return {"load": 0.1}

    async def main():
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study(name, BOX, "maximize", context=CONTEXT)
            await study.run(bowl, 1, context=read)
            for function in (lambda: {"load": 0.2}, read):
                async for trial in study.trials(context=function):
                    await trial.tell(1.0)
                    break
            trial = await study.ask(context={"load": 0.3})
            trial = await study.step(trial, 1.0, next_context={"load": 0.4})
            await trial.tell(1.0)
            return await study.recommendation(context={"load": 1})

    assert asyncio.run(main()).context == {"load": 1}
    assert loads(remote.study(name)) == [("completed", x) for x in (0.1, 0.2, 0.1, 0.3, 0.4)]
