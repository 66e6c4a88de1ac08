import asyncio
import inspect

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl, drive, rows


@pytest.mark.parametrize(
    ("blocking", "twin"),
    [
        (peaktrack.Client, peaktrack.aio.AsyncClient),
        (peaktrack.Study, peaktrack.aio.AsyncStudy),
        (peaktrack.Trial, peaktrack.aio.AsyncTrial),
    ],
)
def test_the_twins_have_the_same_calls(blocking, twin):
    def calls(kind):
        public = [(n, f) for n, f in inspect.getmembers(kind, callable) if not n.startswith("_")]
        return {name: list(inspect.signature(function).parameters) for name, function in public}

    assert calls(twin) == calls(blocking)


@pytest.mark.slow
def test_an_async_loop_rides_out_a_restart_and_matches_a_blocking_one(tmp_path, local):
    async def loop(server):
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study("s", BOX, "maximize", seed=3)
            async for trial in study.trials():
                if trial.id == 20:
                    server.stop(kill=True)
                    restart = asyncio.create_task(asyncio.to_thread(server.start))
                await trial.tell(bowl(trial.params))
                if trial.id == 50:
                    break
            await restart

    with ServerProcess(str(tmp_path / "s.db")) as server:
        asyncio.run(loop(server))
        with peaktrack.connect(server.address) as client:
            *measured, fetched = rows(client.study("s"))
    calm = local.study("s", BOX, "maximize", seed=3)
    drive(calm, bowl, 50)
    assert (measured, fetched[3]) == (rows(calm), "cancelled")


def test_the_other_async_calls(server, name):
    async def objective(params):
        return bowl(params)

    async def use():
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study(name, BOX, "maximize", optimizer="random")
            assert (await study.run(objective, trials=5)).value is not None
            first, second = await study.ask_batch(2)
            await (await study.step(first, 0.0)).discard()
            assert (await second.fail()).state == "failed"
            assert await study.observe({"x": 3, "y": 1}, 10) == 9
            assert len([row async for row in study.history()]) == 9
            assert len(await study.archive()) >= 1

            news = asyncio.ensure_future(anext(study.watch()))
            while not news.done():
                await study.signal_change()
                await asyncio.sleep(0.05)
            assert news.result().kind == "change"
            await study.pause()
            assert (await study.status()).paused
            await study.resume()
            await study.update({"x": (0, 1)})
            await study.reset()
            kinds = [e.kind async for e in study.events() if e.kind != "health"]
            assert kinds[-3:] == ["resumed", "updated", "reset"]

            assert name in await client.studies()
            await client.delete_study(name)
            with pytest.raises(peaktrack.NotFound):
                await study.ask()

    asyncio.run(use())
