"""Loops that end by break, Ctrl-C, cancellation or an error leave the study free to go on."""

import asyncio
import signal

import pytest

import peaktrack
from peaktrack_sim.server_process import ServerProcess
from support.loops import BOX, bowl
from support.signals import freeze


def use_async_study(server, name, use):
    async def main():
        async with peaktrack.aio.connect(server.address) as client:
            await use(await client.study(name, BOX, "maximize", optimizer="random"))

    asyncio.run(main())


def test_a_loop_that_is_closed_late_does_not_cancel_its_workers_next_trial(local):
    study = local.study("s", BOX, "maximize")
    trials = study.trials("rig")
    next(trials).tell(1.0)
    trial = study.ask("rig")
    trials.close()
    assert trial.tell(2.0).state == "completed"


@pytest.mark.parametrize("yields", range(4))
def test_a_named_async_loop_can_be_left_and_begun_again(server, name, yields):
    async def use(study):
        for _ in range(6):
            async for trial in study.trials("rig"):
                await asyncio.sleep(0.005)
                assert (await trial.tell(bowl(trial.params))).state == "completed"
                break
            for _ in range(yields):
                await asyncio.sleep(0)

    use_async_study(server, name, use)


def test_a_tell_after_an_async_break_leaves_no_trial_open(server, name):
    async def use(study):
        trial = await anext(study.trials())
        await trial.tell(1.0)
        assert (await study.status()).open_trials == 0

    use_async_study(server, name, use)


def test_cancelled_calls_leave_no_trial_open(server, remote, name):
    async def loop(study):
        async for trial in study.trials():
            await trial.tell(bowl(trial.params))

    async def use(study):
        for work in [loop, lambda study: study.run(bowl, 10**6)] * 3:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(work(study), 0.05)

    use_async_study(server, name, use)
    assert remote.study(name).status().open_trials == 0


@pytest.mark.slow
@pytest.mark.timeout(method="thread")  # It needs SIGALRM for itself.
def test_ctrl_c_during_a_call_leaves_no_trial_open():
    def interrupt(*_):
        server.process.send_signal(signal.SIGCONT)
        raise KeyboardInterrupt

    with ServerProcess(":memory:") as server, peaktrack.connect(server.address) as client:
        study = client.study("s", BOX, "maximize")
        trial = study.ask()
        former = signal.signal(signal.SIGALRM, interrupt)
        try:
            freeze(server)
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            with pytest.raises(KeyboardInterrupt):
                study.step(trial, 1.0)
        finally:
            signal.signal(signal.SIGALRM, former)
        assert [row.state for row in study.history()] == ["completed", "cancelled"]


def test_the_objectives_error_is_not_hidden_by_a_failed_discard(local):
    def objective(params):
        local.delete_study("s")
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        local.study("s", BOX, "maximize").run(objective, trials=3)


def test_an_objective_that_runs_out_of_readings_raises_its_own_error(local):
    readings, study = iter([1.0]), local.study("s", BOX, "maximize")
    with pytest.raises(StopIteration):
        study.run(lambda _: next(readings), trials=3)
    assert [row.state for row in study.history()] == ["completed", "discarded"]


def test_the_blocking_client_works_inside_an_event_loop(local):
    async def notebook_cell():
        study = local.study("s", BOX, "maximize")
        study.run(bowl, trials=3)
        return len(list(study.history()))

    assert asyncio.run(notebook_cell()) == 3


def test_closing_an_async_client_ends_its_watchers_with_an_error(server, name):
    async def main():
        async with peaktrack.aio.connect(server.address) as client:
            study = await client.study(name, BOX, "maximize")
            news = asyncio.ensure_future(anext(study.watch()))
            await asyncio.sleep(0.1)
        with pytest.raises(peaktrack.Unavailable, match="closed"):
            await news

    asyncio.run(main())
