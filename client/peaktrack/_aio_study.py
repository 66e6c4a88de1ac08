"""The asyncio twin of `_study`, which documents each call."""

import asyncio
import inspect
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Mapping
from contextlib import aclosing, suppress
from typing import Any, Literal, SupportsFloat, Unpack, overload

from google.protobuf.message import Message

from peaktrack import _wire
from peaktrack._aio_transport import AsyncTransport
from peaktrack._arguments import Details, Evidence, measured, unmeasured, whole_number
from peaktrack._handles import CLEAN_UP_SECONDS, StudyBase, TrialBase, Turn, tell_result, unclaimed
from peaktrack._progress import progress_bar
from peaktrack.errors import Error
from peaktrack.records import (
    Event,
    Optimum,
    Params,
    Recommendation,
    Status,
    TellResult,
    TrialRecord,
    Verdict,
)
from peaktrack.spec import ParameterLike
from peaktrack.v1 import peaktrack_pb2 as pb


class AsyncTrial(TrialBase):
    """A setting to apply and measure: `.id`, `.params`, `.purpose` and `.epoch`."""

    def __init__(self, study: "AsyncStudy", message: pb.Trial) -> None:
        super().__init__(study, message)
        self._study = study

    async def tell(self, value: SupportsFloat, **details: Unpack[Details]) -> TellResult:
        return await self._study.tell(self, value, **details)

    async def fail(self, *, actual: Params | None = None) -> TellResult:
        return await self._study.fail(self, actual=actual)

    async def discard(self, *, actual: Params | None = None) -> TellResult:
        return await self._study.discard(self, actual=actual)


class AsyncStudy(StudyBase):
    """As `peaktrack.Study`, with coroutines and asynchronous iterators."""

    def __init__(
        self,
        transport: AsyncTransport,
        message: pb.Study,
        loops: dict[Turn[AsyncTrial], "AsyncStudy"],
    ) -> None:
        super().__init__(message)
        self._transport, self._loops = transport, loops

    async def ask(self, worker: str | None = None) -> AsyncTrial:
        return (await self.ask_batch(1, worker))[0]

    async def ask_batch(self, n: int, worker: str | None = None) -> list[AsyncTrial]:
        request = self._ask_request(n, worker)
        for turn in self._turns_of(request.worker, self._loops):
            await self._hand_back(turn)
        response = await self._open("Ask", request)
        return [AsyncTrial(self, trial) for trial in response.trials]

    async def tell(
        self, trial: AsyncTrial | int, value: SupportsFloat, **details: Unpack[Details]
    ) -> TellResult:
        return await self._finish(trial, measured(value, **details))

    async def step(
        self, trial: AsyncTrial | int, value: SupportsFloat, **details: Unpack[Details]
    ) -> AsyncTrial:
        request = self._step_request(trial, measured(value, **details))
        return AsyncTrial(self, (await self._open("Step", request)).trial)

    async def fail(self, trial: AsyncTrial | int, *, actual: Params | None = None) -> TellResult:
        return await self._finish(trial, unmeasured(Verdict.FAILED, actual))

    async def discard(self, trial: AsyncTrial | int, *, actual: Params | None = None) -> TellResult:
        return await self._finish(trial, unmeasured(Verdict.DISCARDED, actual))

    async def cancel(self, trial: AsyncTrial | int) -> TellResult:
        return await self._finish(trial, unmeasured(Verdict.CANCELLED))

    async def observe(
        self, params: Mapping[str, SupportsFloat], value: SupportsFloat, **details: Unpack[Evidence]
    ) -> int:
        request = self._observe_request([(params, measured(value, **details))], hints=False)
        return int((await self._transport.call("Observe", request)).first_trial_id)

    async def trials(self, worker: str | None = None) -> AsyncGenerator[AsyncTrial, None]:
        turn: Turn[AsyncTrial] = Turn(worker or "")
        self._loops[turn] = self
        try:
            while True:
                if not self._is_fresh(turn):
                    await self._hand_back(turn)
                trial = turn.current = turn.fetched or await self.ask(worker)
                trial._turn, turn.fetched = turn, None
                yield trial
        finally:
            turn.is_looping = False
            await self._hand_back(turn)
            if turn.current is None or turn.worker:
                self._loops.pop(turn, None)

    async def run(
        self, objective: Callable[[Params], SupportsFloat | Awaitable[SupportsFloat]], trials: int
    ) -> Recommendation:
        count, trial = self._run_length(trials), None
        with progress_bar() as bar:
            for done in bar.track(range(1, count + 1), description=self.name):
                trial = trial or await self.ask()
                try:
                    value = objective(trial.params)
                    result = measured(await value if inspect.isawaitable(value) else value)
                except BaseException:
                    await self._give_up(trial, Verdict.DISCARDED)
                    raise
                if done == count:
                    await self._finish(trial, result)
                else:
                    response = await self._open("Step", self._step_request(trial, result))
                    trial = AsyncTrial(self, response.trial)
        return await self.recommendation()

    async def recommendation(self) -> Recommendation:
        request = pb.GetRecommendationRequest(study=self.name)
        response = await self._call_with_params("GetRecommendation", request)
        return self._recommendation(response.recommendation)

    async def archive(self) -> list[Optimum]:
        request = pb.GetArchiveRequest(study=self.name)
        return self._archive(await self._call_with_params("GetArchive", request))

    async def status(self) -> Status:
        study = (await self._transport.call("GetStudy", pb.GetStudyRequest(study=self.name))).study
        return self._refresh(study)

    def history(self, after: int = 0) -> AsyncIterator[TrialRecord]:
        request = pb.ListTrialsRequest(study=self.name, after_id=whole_number(after, "after", 0))
        return (self._record(trial) async for trial in self._pages("ListTrials", request, "trials"))

    def events(self, after: int = 0) -> AsyncIterator[Event]:
        request = pb.ListEventsRequest(study=self.name, after_id=whole_number(after, "after", 0))
        return (_wire.event_from(e) async for e in self._pages("ListEvents", request, "events"))

    @overload
    def watch(self, trials: Literal[False] = False) -> AsyncGenerator[Event, None]: ...
    @overload
    def watch(self, trials: bool) -> AsyncGenerator[Event | TrialRecord, None]: ...
    async def watch(self, trials: bool = False) -> AsyncGenerator[Event | TrialRecord, None]:
        """Unlike its blocking twin, it starts at the first iteration."""
        request = pb.WatchRequest(study=self.name, trials=trials)
        async with aclosing(self._transport.watch(request)) as responses:
            async for response in responses:
                for item in self._news(response):
                    yield item

    async def signal_change(self, reason: str = "") -> int:
        return int((await self._transport.call("SignalChange", self._signal_request(reason))).epoch)

    async def pause(self) -> None:
        await self._transport.call("SetMode", self._mode_request(pb.MODE_PAUSED))

    async def resume(self) -> None:
        await self._transport.call("SetMode", self._mode_request(pb.MODE_RUNNING))

    async def revert(self) -> None:
        await self._transport.call("SetMode", self._mode_request(pb.MODE_REVERTED))

    async def update(self, parameters: Mapping[str, ParameterLike]) -> None:
        self._adopt(
            (await self._transport.call("UpdateStudy", self._update_request(parameters))).study
        )

    async def reset(self) -> None:
        await self._transport.call("ResetStudy", self._reset_request())

    async def _call_with_params(self, method: str, request: Message) -> Any:
        response = await self._transport.call(method, request)
        if response.spec_revision != self._revision:
            await self.status()
        return response

    async def _open(self, method: str, request: Message) -> Any:
        try:
            return await self._call_with_params(method, request)
        except asyncio.CancelledError:
            # In the background, or a caller's timeout would have to wait for it.
            self._transport.finish_later(self._cancel_unread(method, request))
            raise

    async def _cancel_unread(self, method: str, request: Message) -> None:
        with suppress(Error):
            for trial in unclaimed(await self._transport.call(method, request, CLEAN_UP_SECONDS)):
                await self._give_up(trial, Verdict.CANCELLED)

    async def _finish(self, trial: AsyncTrial | int, result: pb.Result) -> TellResult:
        turn = self._turn_finished_by(trial)
        if turn and turn.is_looping:
            response = await self._open("Step", self._step_request(trial, result))
            self._fetch_into(turn, AsyncTrial(self, response.trial))
            if not turn.is_looping:  # The loop was closed meanwhile.
                await self._hand_back(turn)
                self._loops.pop(turn, None)
            return tell_result(response.told)
        response = await self._transport.call("Tell", self._tell_request(trial, result))
        if turn:
            self._loops.pop(turn, None)
        return tell_result(response)

    async def _hand_back(self, turn: Turn[AsyncTrial]) -> None:
        async with turn.handing_back:
            fetched, turn.fetched = turn.fetched, None
            if fetched:
                await self._give_up(fetched, Verdict.CANCELLED)

    async def _leave(self, turn: Turn[AsyncTrial]) -> None:
        turn.is_looping = False
        await self._hand_back(turn)
        if turn.current and not turn.worker:
            await self._give_up(turn.current, Verdict.DISCARDED)

    async def _give_up(self, trial: TrialBase | int, verdict: Verdict) -> None:
        request = self._tell_request(trial, unmeasured(verdict))
        with suppress(Error):  # At worst it expires.
            await self._transport.call("Tell", request, CLEAN_UP_SECONDS)

    async def _pages(self, method: str, request: Any, field: str) -> AsyncIterator[Any]:
        while True:
            response = await self._transport.call(method, request)
            for message in getattr(response, field):
                yield message
            if not response.more:
                return
            request.after_id = getattr(response, field)[-1].id
