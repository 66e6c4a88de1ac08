"""The calls that open and finish trials."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, Generic, SupportsFloat, TypeVar

from peaktrack._calls.arguments import (
    Numbers,
    measured,
    numbers,
    request_id,
    unmeasured,
    whole_number,
    worker_name,
)
from peaktrack._calls.link import CLEAN_UP_SECONDS, FeatureIgnored
from peaktrack._calls.study import StudyCalls
from peaktrack._progress import progress_bar
from peaktrack._transport import wire
from peaktrack.errors import Error, InvalidArgument, Unsupported
from peaktrack.records import Params, Purpose, Recommendation, TellResult, Verdict
from peaktrack.v1 import peaktrack_pb2 as pb


class TrialBase:
    """A setting to apply and measure."""

    def __init__(self, calls: "TrialCalls[Any]", message: pb.Trial, study_id: str) -> None:
        self.id: int = message.id
        self.params: Params = calls.study.view.params(message.params)
        self.purpose: Purpose = wire.PURPOSE_OF[message.purpose]
        self.epoch: int = message.epoch
        self._calls, self._study_id = calls, study_id
        self._loop: TrialLoop[Any] | None = None

    def __repr__(self) -> str:
        return f"Trial(id={self.id}, params={self.params}, purpose='{self.purpose}')"


T = TypeVar("T", bound=TrialBase)


class TrialCalls(Generic[T]):
    def __init__(
        self, study: StudyCalls, trial_type: type[T], loops: "dict[TrialLoop[T], None]"
    ) -> None:
        """`loops` are those of the whole client that may hold a trial."""
        self.study, self._trial_type, self.loops = study, trial_type, loops
        # The study that a bare trial id belongs to: the last to give a trial, or the one opened.
        self.study_id = study.view.study_id

    async def ask(
        self, count: int, worker: str | None, at: Numbers | None = None, study_id: str = ""
    ) -> list[T]:
        request = pb.AskRequest(
            study=self.study.name,
            study_id=study_id,
            count=min(whole_number(count, "count"), 2**32 - 1),
            worker=worker_name(worker),
            request_id=request_id(),
        )
        # A loop that was left must not, later on, cancel a trial that its worker gets again.
        for loop in list(self.loops) if request.worker else ():
            if (loop.calls.study.name, loop.worker) == (request.study, request.worker):
                await loop.hand_back()
        response = await self._open("Ask", request, at)
        return [self._trial_type(self, trial, response.study_id) for trial in response.trials]

    async def step(
        self, trial: T | int, result: pb.Result, at: Numbers | None = None
    ) -> tuple[pb.TellResponse, T]:
        study_id, trial_id = self._ids_of(trial)
        request = pb.StepRequest(
            study=self.study.name,
            study_id=study_id,
            trial_id=trial_id,
            result=result,
            request_id=request_id(),
        )
        response = await self._open("Step", request, at)
        return response.told, self._trial_type(self, response.trial, response.study_id)

    async def tell(self, trial: T | int, result: pb.Result) -> TellResult:
        loop = trial._loop if isinstance(trial, TrialBase) else None
        if loop and loop.current is not trial:
            loop = None
        if loop and loop.is_running:
            told, following = await self.step(trial, result)
            loop.keep(following)
            if not loop.is_running:  # It was ended meanwhile.
                await loop.end()
        else:
            told = await self.study.link.call("Tell", self._tell_request(trial, result))
            if loop:
                loop.calls.loops.pop(loop, None)
        return wire.tell_result_from(told)

    async def fail(
        self, trial: T | int, actual: Numbers | None, outcomes: Numbers | None
    ) -> TellResult:
        return await self.tell(trial, unmeasured(Verdict.FAILED, actual, outcomes))

    async def discard(self, trial: T | int, actual: Numbers | None) -> TellResult:
        return await self.tell(trial, unmeasured(Verdict.DISCARDED, actual))

    async def cancel(self, trial: T | int) -> TellResult:
        return await self.tell(trial, unmeasured(Verdict.CANCELLED))

    async def run(
        self, objective: Callable[[Params], Awaitable[SupportsFloat]], trials: int
    ) -> Recommendation:
        if self.study.view.spec.constraints:
            raise InvalidArgument(
                "run cannot tell the outcomes that constraints need: use trials()"
            )
        count, trial = whole_number(trials, "trials", 0), None
        with progress_bar() as bar:
            for done in bar.track(range(1, count + 1), description=self.study.name):
                trial = trial or (await self.ask(1, None))[0]
                try:
                    result = measured(await objective(trial.params))
                except BaseException:
                    await self.give_up(trial, Verdict.DISCARDED)
                    raise
                if done == count:
                    await self.tell(trial, result)
                else:
                    _, trial = await self.step(trial, result)
        return await self.study.recommendation()

    async def give_up(self, trial: T | int, verdict: Verdict) -> None:
        request = self._tell_request(trial, unmeasured(verdict))
        with suppress(Error):  # At worst it expires.
            await self.study.link.call("Tell", request, CLEAN_UP_SECONDS)

    async def _open(
        self, method: str, request: pb.AskRequest | pb.StepRequest, at: Numbers | None
    ) -> Any:
        """A call that opens trials. Left unread, they would hold the study up until they expire."""
        if at is not None:
            request.at.update(numbers(at, "at"))
            self.study.interventions += 1
        try:
            response = await self.study.call_for_params(method, request)
        except FeatureIgnored as error:
            await self._cancel_all(error.response, spare_named=False)
            raise Unsupported(str(error)) from None
        except self.study.link.interruptions:
            await self.study.link.after_interruption(partial(self._cancel_unread, method, request))
            raise
        self.study_id = response.study_id
        return response

    async def _cancel_unread(
        self, method: str, request: pb.AskRequest | pb.StepRequest, timeout: float
    ) -> None:
        with suppress(Error):
            # The same request gets the same trials. A named worker will get its own back.
            response = await self.study.link.call(method, request, timeout)
            await self._cancel_all(response, spare_named=True)

    async def _cancel_all(
        self, response: pb.AskResponse | pb.StepResponse, spare_named: bool
    ) -> None:
        for message in (
            response.trials if isinstance(response, pb.AskResponse) else [response.trial]
        ):
            if not (spare_named and message.worker):
                trial = self._trial_type(self, message, response.study_id)
                await self.give_up(trial, Verdict.CANCELLED)

    def _tell_request(self, trial: T | int, result: pb.Result) -> pb.TellRequest:
        study_id, trial_id = self._ids_of(trial)
        return pb.TellRequest(
            study=self.study.name, study_id=study_id, trial_id=trial_id, result=result
        )

    def _ids_of(self, trial: T | int) -> tuple[str, int]:
        """Its study's id and its own. The server refuses a study that has been deleted."""
        if not isinstance(trial, TrialBase):
            return self.study_id, whole_number(trial, "trial")
        if (owner := trial._calls.study.name) != self.study.name:
            raise InvalidArgument(f"trial {trial.id} belongs to the study {owner!r}")
        return trial._study_id, trial.id


class TrialLoop(Generic[T]):
    """Where one `trials()` loop stands. Its tell fetches the next trial, to save a round trip."""

    def __init__(self, calls: TrialCalls[T], worker: str | None) -> None:
        self.calls, self.worker = calls, worker_name(worker)
        self.is_running = True
        # A loop stays with the study of its first trial.
        self._study_id = ""
        # The trial that the loop's body has, until it is told.
        self.current: T | None = None
        self._fetched: T | None = None
        self._fetched_at, self._interventions = 0.0, 0
        # Asyncio closes an abandoned loop later, in a task of its own, which others must wait for.
        self._handing_back = calls.study.link.new_lock()
        calls.loops[self] = None

    def take_fetched(self) -> T | None:
        """The trial that was fetched in advance, if it is still the right one. Else, `ask`."""
        study, age = self.calls.study, time.monotonic() - self._fetched_at
        is_stale = age >= study.view.spec.trial_timeout / 10
        if self._fetched is None or is_stale or self._interventions != study.interventions:
            return None
        trial = self.current = self._fetched
        trial._loop, self._fetched = self, None
        return trial

    async def ask(self) -> T:
        await self.hand_back()
        [trial] = await self.calls.ask(1, self.worker, study_id=self._study_id)
        trial._loop, self.current, self._study_id = self, trial, trial._study_id
        return trial

    def keep(self, fetched: T) -> None:
        """The current trial has been told, and this one follows it."""
        self.current, self._fetched = None, fetched
        self._fetched_at, self._interventions = time.monotonic(), self.calls.study.interventions

    async def hand_back(self) -> None:
        """Cancel the trial that was fetched in advance."""
        async with self._handing_back:
            fetched, self._fetched = self._fetched, None
            if fetched:
                await self.calls.give_up(fetched, Verdict.CANCELLED)

    async def end(self) -> None:
        """The caller has left the loop, but may yet tell the current trial."""
        self.is_running = False
        await self.hand_back()
        if self.current is None or self.worker:
            self.calls.loops.pop(self, None)

    async def abandon(self) -> None:
        """The client is closing. Only a named worker can come back for an untold trial."""
        await self.end()
        if self.current and not self.worker:
            await self.calls.give_up(self.current, Verdict.DISCARDED)
