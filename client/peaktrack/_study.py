"""A study and its trials, for blocking code."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any, Literal, SupportsFloat, Unpack, overload

from google.protobuf.message import Message

from peaktrack import _wire
from peaktrack._arguments import Details, Evidence, measured, unmeasured, whole_number
from peaktrack._handles import (
    CLEAN_UP_SECONDS,
    INTERRUPTED_SECONDS,
    StudyBase,
    TrialBase,
    Turn,
    tell_result,
    unclaimed,
)
from peaktrack._progress import progress_bar
from peaktrack._transport import Transport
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


class Trial(TrialBase):
    """A setting to apply and measure: `.id`, `.params`, `.purpose` and `.epoch`."""

    def __init__(self, study: "Study", message: pb.Trial) -> None:
        super().__init__(study, message)
        self._study = study

    def tell(self, value: SupportsFloat, **details: Unpack[Details]) -> TellResult:
        """See `Study.tell`."""
        return self._study.tell(self, value, **details)

    def fail(self, *, actual: Params | None = None) -> TellResult:
        """See `Study.fail`."""
        return self._study.fail(self, actual=actual)

    def discard(self, *, actual: Params | None = None) -> TellResult:
        """See `Study.discard`."""
        return self._study.discard(self, actual=actual)


class Study(StudyBase):
    """A handle on a study, with its `.name` and `.spec`. Threads may share one."""

    def __init__(
        self, transport: Transport, message: pb.Study, loops: dict[Turn[Trial], "Study"]
    ) -> None:
        super().__init__(message)
        self._transport, self._loops = transport, loops

    def ask(self, worker: str | None = None) -> Trial:
        """The next trial. A named worker gets back the trial that it still holds."""
        return self.ask_batch(1, worker)[0]

    def ask_batch(self, n: int, worker: str | None = None) -> list[Trial]:
        """Exactly n trials. Those that the optimizer cannot use are holds at the recommendation."""
        request = self._ask_request(n, worker)
        for turn in self._turns_of(request.worker, self._loops):
            self._hand_back(turn)
        response = self._open("Ask", request)
        return [Trial(self, trial) for trial in response.trials]

    def tell(
        self, trial: Trial | int, value: SupportsFloat, **details: Unpack[Details]
    ) -> TellResult:
        """Report a trial's value. NaN and infinity make it a failed trial.

        `stderr` is the value's standard error, `actual` the settings as read back, `outcomes`
        other measured quantities, and `measured_at` a datetime or seconds since 1970.
        """
        return self._finish(trial, measured(value, **details))

    def step(self, trial: Trial | int, value: SupportsFloat, **details: Unpack[Details]) -> Trial:
        """Tell, and ask for the same worker, in one round trip."""
        request = self._step_request(trial, measured(value, **details))
        return Trial(self, self._open("Step", request).trial)

    def fail(self, trial: Trial | int, *, actual: Params | None = None) -> TellResult:
        """The point is bad: the optimizer avoids it."""
        return self._finish(trial, unmeasured(Verdict.FAILED, actual))

    def discard(self, trial: Trial | int, *, actual: Params | None = None) -> TellResult:
        """The measurement is void: nothing is learned from it."""
        return self._finish(trial, unmeasured(Verdict.DISCARDED, actual))

    def cancel(self, trial: Trial | int) -> TellResult:
        """Hand back a trial that was never applied. The next ask gets its setting."""
        return self._finish(trial, unmeasured(Verdict.CANCELLED))

    def observe(
        self, params: Mapping[str, SupportsFloat], value: SupportsFloat, **details: Unpack[Evidence]
    ) -> int:
        """Record a result that nobody asked for, and return its id in the history."""
        request = self._observe_request([(params, measured(value, **details))], hints=False)
        return int(self._transport.call("Observe", request).first_trial_id)

    def trials(self, worker: str | None = None) -> Generator[Trial, None, None]:
        """Trials without end, at one round trip each: a tell fetches the next trial too."""
        turn: Turn[Trial] = Turn(worker or "")
        self._loops[turn] = self
        try:
            while True:
                if not self._is_fresh(turn):
                    self._hand_back(turn)
                trial = turn.current = turn.fetched or self.ask(worker)
                trial._turn, turn.fetched = turn, None
                yield trial
        finally:
            turn.is_looping = False
            self._hand_back(turn)
            if turn.current is None or turn.worker:
                self._loops.pop(turn, None)

    def run(self, objective: Callable[[Params], SupportsFloat], trials: int) -> Recommendation:
        """Measure so many trials with `objective(params)`, with a progress bar on a terminal.

        If the objective raises, its trial is discarded and the error goes on to the caller.
        """
        count, trial = self._run_length(trials), None
        with progress_bar() as bar:
            for done in bar.track(range(1, count + 1), description=self.name):
                trial = trial or self.ask()
                try:
                    result = measured(objective(trial.params))
                except BaseException:
                    self._give_up(trial, Verdict.DISCARDED)
                    raise
                if done == count:
                    self._finish(trial, result)
                else:
                    response = self._open("Step", self._step_request(trial, result))
                    trial = Trial(self, response.trial)
        return self.recommendation()

    def recommendation(self) -> Recommendation:
        """The best setting for now."""
        request = pb.GetRecommendationRequest(study=self.name)
        response = self._call_with_params("GetRecommendation", request)
        return self._recommendation(response.recommendation)

    def archive(self) -> list[Optimum]:
        """The optima that the optimizer remembers: newest epoch first, then best first."""
        request = pb.GetArchiveRequest(study=self.name)
        return self._archive(self._call_with_params("GetArchive", request))

    def status(self) -> Status:
        """How the study is doing now."""
        study = self._transport.call("GetStudy", pb.GetStudyRequest(study=self.name)).study
        return self._refresh(study)

    def history(self, after: int = 0) -> Iterator[TrialRecord]:
        """All trials with an id above `after`, in order, fetched a page at a time."""
        request = pb.ListTrialsRequest(study=self.name, after_id=whole_number(after, "after", 0))
        return map(self._record, self._pages("ListTrials", request, "trials"))

    def events(self, after: int = 0) -> Iterator[Event]:
        """All events with an id above `after`, in order, fetched a page at a time."""
        request = pb.ListEventsRequest(study=self.name, after_id=whole_number(after, "after", 0))
        return map(_wire.event_from, self._pages("ListEvents", request, "events"))

    @overload
    def watch(self, trials: Literal[False] = False) -> Generator[Event, None, None]: ...
    @overload
    def watch(self, trials: bool) -> Generator[Event | TrialRecord, None, None]: ...
    def watch(self, trials: bool = False) -> Generator[Event | TrialRecord, None, None]:
        """Events from this call on, without end; with `trials`, finished trials as well."""
        responses = self._transport.watch(pb.WatchRequest(study=self.name, trials=trials))
        next(responses)

        def follow() -> Generator[Event | TrialRecord, None, None]:
            with closing(responses):
                for response in responses:
                    yield from self._news(response)

        return follow()

    def signal_change(self, reason: str = "") -> int:
        """Say that the world has changed. Returns the new epoch."""
        return int(self._transport.call("SignalChange", self._signal_request(reason)).epoch)

    def pause(self) -> None:
        """Hold the present recommendation until `resume`."""
        self._transport.call("SetMode", self._mode_request(pb.MODE_PAUSED))

    def resume(self) -> None:
        """Optimize again."""
        self._transport.call("SetMode", self._mode_request(pb.MODE_RUNNING))

    def revert(self) -> None:
        """Walk back to the start, within `max_step`, and hold it until `resume`."""
        self._transport.call("SetMode", self._mode_request(pb.MODE_REVERTED))

    def update(self, parameters: Mapping[str, ParameterLike]) -> None:
        """Replace the set of parameters. History stays, and so do the optima that still apply."""
        self._adopt(self._transport.call("UpdateStudy", self._update_request(parameters)).study)

    def reset(self) -> None:
        """Start the optimizer afresh, as after a fault. History stays."""
        self._transport.call("ResetStudy", self._reset_request())

    def _call_with_params(self, method: str, request: Message) -> Any:
        response = self._transport.call(method, request)
        if response.spec_revision != self._revision:
            self.status()
        return response

    def _open(self, method: str, request: Message) -> Any:
        """A call that opens trials. Left unread, they would hold the study up until they expire."""
        try:
            return self._call_with_params(method, request)
        except (KeyboardInterrupt, SystemExit):
            with suppress(Error):  # The same request gets the same trials.
                for trial in unclaimed(self._transport.call(method, request, INTERRUPTED_SECONDS)):
                    self._give_up(trial, Verdict.CANCELLED)
            raise

    def _finish(self, trial: Trial | int, result: pb.Result) -> TellResult:
        turn = self._turn_finished_by(trial)
        if turn and turn.is_looping:
            response = self._open("Step", self._step_request(trial, result))
            self._fetch_into(turn, Trial(self, response.trial))
            if not turn.is_looping:  # The loop was closed meanwhile.
                self._hand_back(turn)
                self._loops.pop(turn, None)
            return tell_result(response.told)
        response = self._transport.call("Tell", self._tell_request(trial, result))
        if turn:
            self._loops.pop(turn, None)
        return tell_result(response)

    def _hand_back(self, turn: Turn[Trial]) -> None:
        fetched, turn.fetched = turn.fetched, None
        if fetched:
            self._give_up(fetched, Verdict.CANCELLED)

    def _leave(self, turn: Turn[Trial]) -> None:
        """The client is closing. Only a named worker can come back for an untold trial."""
        turn.is_looping = False
        self._hand_back(turn)
        if turn.current and not turn.worker:
            self._give_up(turn.current, Verdict.DISCARDED)

    def _give_up(self, trial: TrialBase | int, verdict: Verdict) -> None:
        request = self._tell_request(trial, unmeasured(verdict))
        with suppress(Error):  # At worst it expires.
            self._transport.call("Tell", request, CLEAN_UP_SECONDS)

    def _pages(self, method: str, request: Any, field: str) -> Iterator[Any]:
        while True:
            response = self._transport.call(method, request)
            yield from getattr(response, field)
            if not response.more:
                return
            request.after_id = getattr(response, field)[-1].id
