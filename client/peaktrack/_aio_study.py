"""The asyncio twin of `_study`, which documents each call."""

import inspect
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Mapping
from contextlib import aclosing
from typing import Literal, SupportsFloat, Unpack, overload

from peaktrack._calls.arguments import Details, Evidence, Numbers, measured
from peaktrack._calls.study import StudyBase
from peaktrack._calls.trials import TrialBase, TrialCalls, TrialLoop
from peaktrack._transport.aio import AsyncTransport
from peaktrack.records import (
    Event,
    Optimum,
    Params,
    Recommendation,
    Status,
    TellResult,
    TrialRecord,
)
from peaktrack.spec import ParameterLike


class AsyncTrial(TrialBase):
    """A setting to apply and measure: `.id`, `.params`, `.purpose` and `.epoch`."""

    async def tell(self, value: SupportsFloat, **details: Unpack[Details]) -> TellResult:
        return await self._calls.tell(self, measured(value, **details))

    async def fail(
        self, *, actual: Params | None = None, outcomes: Numbers | None = None
    ) -> TellResult:
        return await self._calls.fail(self, actual, outcomes)

    async def discard(self, *, actual: Params | None = None) -> TellResult:
        return await self._calls.discard(self, actual)


class AsyncStudy(StudyBase):
    """As `peaktrack.Study`, with coroutines and asynchronous iterators."""

    def __init__(self, transport: AsyncTransport, calls: TrialCalls[AsyncTrial]) -> None:
        super().__init__(calls.study)
        self._transport, self._trials = transport, calls

    async def ask(self, worker: str | None = None, *, at: Numbers | None = None) -> AsyncTrial:
        return (await self._trials.ask(1, worker, at))[0]

    async def ask_batch(
        self, n: int, worker: str | None = None, *, at: Numbers | None = None
    ) -> list[AsyncTrial]:
        return await self._trials.ask(n, worker, at)

    async def tell(
        self, trial: AsyncTrial | int, value: SupportsFloat, **details: Unpack[Details]
    ) -> TellResult:
        return await self._trials.tell(trial, measured(value, **details))

    async def step(
        self,
        trial: AsyncTrial | int,
        value: SupportsFloat,
        *,
        at: Numbers | None = None,
        **details: Unpack[Details],
    ) -> AsyncTrial:
        return (await self._trials.step(trial, measured(value, **details), at))[1]

    async def fail(
        self,
        trial: AsyncTrial | int,
        *,
        actual: Params | None = None,
        outcomes: Numbers | None = None,
    ) -> TellResult:
        return await self._trials.fail(trial, actual, outcomes)

    async def discard(self, trial: AsyncTrial | int, *, actual: Params | None = None) -> TellResult:
        return await self._trials.discard(trial, actual)

    async def cancel(self, trial: AsyncTrial | int) -> TellResult:
        return await self._trials.cancel(trial)

    async def observe(
        self, params: Mapping[str, SupportsFloat], value: SupportsFloat, **details: Unpack[Evidence]
    ) -> int:
        return await self._study.observe(params, measured(value, **details))

    async def trials(self, worker: str | None = None) -> AsyncGenerator[AsyncTrial, None]:
        loop = TrialLoop(self._trials, worker)
        try:
            while True:
                yield loop.take_fetched() or await loop.ask()
        finally:
            await loop.end()

    async def run(
        self, objective: Callable[[Params], SupportsFloat | Awaitable[SupportsFloat]], trials: int
    ) -> Recommendation:
        async def measure(params: Params) -> SupportsFloat:
            value = objective(params)
            return await value if inspect.isawaitable(value) else value

        return await self._trials.run(measure, trials)

    async def recommendation(self) -> Recommendation:
        return await self._study.recommendation()

    async def archive(self) -> list[Optimum]:
        return await self._study.archive()

    async def status(self) -> Status:
        return await self._study.status()

    def history(self, after: int = 0) -> AsyncIterator[TrialRecord]:
        return aiter(self._study.history(after))

    def events(self, after: int = 0) -> AsyncIterator[Event]:
        return aiter(self._study.events(after))

    @overload
    def watch(self, trials: Literal[False] = False) -> AsyncGenerator[Event, None]: ...
    @overload
    def watch(self, trials: bool) -> AsyncGenerator[Event | TrialRecord, None]: ...
    async def watch(self, trials: bool = False) -> AsyncGenerator[Event | TrialRecord, None]:
        """Unlike its blocking twin, it starts at the first iteration."""
        request = self._study.watch_request(trials)
        async with aclosing(self._transport.watch(request)) as responses:
            async for response in responses:
                for item in self._study.view.news(response):
                    yield item

    async def signal_change(self, reason: str = "") -> int:
        return await self._study.signal_change(reason)

    async def pause(self) -> None:
        await self._study.pause()

    async def resume(self) -> None:
        await self._study.resume()

    async def revert(self) -> None:
        await self._study.revert()

    async def update(self, parameters: Mapping[str, ParameterLike]) -> None:
        await self._study.update(parameters)

    async def reset(self) -> None:
        await self._study.reset()
