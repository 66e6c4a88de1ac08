"""A study and its trials, for blocking code. `_calls` says what each call does."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from typing import Literal, SupportsFloat, Unpack, overload

from peaktrack._calls.arguments import Details, Evidence, Numbers, measured
from peaktrack._calls.link import awaitable, complete
from peaktrack._calls.study import StudyBase
from peaktrack._calls.trials import TrialBase, TrialCalls, TrialLoop
from peaktrack._transport.blocking import Transport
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


class Trial(TrialBase):
    """A setting to apply and measure: `.id`, `.params`, `.purpose` and `.epoch`."""

    def tell(self, value: SupportsFloat, **details: Unpack[Details]) -> TellResult:
        """See `Study.tell`."""
        return complete(self._calls.tell(self, measured(value, **details)))

    def fail(self, *, actual: Params | None = None, outcomes: Numbers | None = None) -> TellResult:
        """See `Study.fail`."""
        return complete(self._calls.fail(self, actual, outcomes))

    def discard(self, *, actual: Params | None = None) -> TellResult:
        """See `Study.discard`."""
        return complete(self._calls.discard(self, actual))


class Study(StudyBase):
    """A handle on a study, with its `.name` and `.spec`. Threads may share one."""

    def __init__(self, transport: Transport, calls: TrialCalls[Trial]) -> None:
        super().__init__(calls.study)
        self._transport, self._trials = transport, calls

    def ask(self, worker: str | None = None, *, at: Numbers | None = None) -> Trial:
        """The next trial. A named worker gets back the trial that it still holds.

        `at` is where the plant stands now, for any of the parameters. `max_step` counts from there.
        """
        return complete(self._trials.ask(1, worker, at))[0]

    def ask_batch(
        self, n: int, worker: str | None = None, *, at: Numbers | None = None
    ) -> list[Trial]:
        """Exactly n trials. Those that the optimizer cannot use are holds at the recommendation."""
        return complete(self._trials.ask(n, worker, at))

    def tell(
        self, trial: Trial | int, value: SupportsFloat, **details: Unpack[Details]
    ) -> TellResult:
        """Report a trial's value. NaN and infinity make it a failed trial.

        `stderr` is the value's standard error, `actual` the settings as read back, `outcomes`
        other measured quantities, and `measured_at` a datetime or seconds since 1970. An outcome
        of NaN counts as missing; an infinite one is kept.
        """
        return complete(self._trials.tell(trial, measured(value, **details)))

    def step(
        self,
        trial: Trial | int,
        value: SupportsFloat,
        *,
        at: Numbers | None = None,
        **details: Unpack[Details],
    ) -> Trial:
        """Tell, and ask for the same worker, in one round trip. `at` is as in `ask`."""
        return complete(self._trials.step(trial, measured(value, **details), at))[1]

    def fail(
        self, trial: Trial | int, *, actual: Params | None = None, outcomes: Numbers | None = None
    ) -> TellResult:
        """The point is bad: the optimizer avoids it. It still learns from `outcomes`."""
        return complete(self._trials.fail(trial, actual, outcomes))

    def discard(self, trial: Trial | int, *, actual: Params | None = None) -> TellResult:
        """The measurement is void: nothing is learned from it."""
        return complete(self._trials.discard(trial, actual))

    def cancel(self, trial: Trial | int) -> TellResult:
        """Hand back a trial that was never applied. The next ask gets its setting."""
        return complete(self._trials.cancel(trial))

    def observe(
        self, params: Mapping[str, SupportsFloat], value: SupportsFloat, **details: Unpack[Evidence]
    ) -> int:
        """Record a result that nobody asked for, and return its id in the history."""
        return complete(self._study.observe(params, measured(value, **details)))

    def trials(self, worker: str | None = None) -> Generator[Trial, None, None]:
        """Trials without end, at one round trip each: a tell fetches the next trial too."""
        loop = TrialLoop(self._trials, worker)
        try:
            while True:
                yield loop.take_fetched() or complete(loop.ask())
        finally:
            complete(loop.end())

    def run(self, objective: Callable[[Params], SupportsFloat], trials: int) -> Recommendation:
        """Measure so many trials with `objective(params)`, with a progress bar on a terminal.

        If the objective raises, its trial is discarded and the error goes on to the caller.
        """
        return complete(self._trials.run(awaitable(objective), trials))

    def recommendation(self) -> Recommendation:
        """The best setting for now."""
        return complete(self._study.recommendation())

    def archive(self) -> list[Optimum]:
        """The optima that the optimizer remembers: newest epoch first, then best first."""
        return complete(self._study.archive())

    def status(self) -> Status:
        """How the study is doing now."""
        return complete(self._study.status())

    def history(self, after: int = 0) -> Iterator[TrialRecord]:
        """All trials with an id above `after`, in order, fetched a page at a time."""
        return iter(self._study.history(after))

    def events(self, after: int = 0) -> Iterator[Event]:
        """All events with an id above `after`, in order, fetched a page at a time."""
        return iter(self._study.events(after))

    @overload
    def watch(self, trials: Literal[False] = False) -> Generator[Event, None, None]: ...
    @overload
    def watch(self, trials: bool) -> Generator[Event | TrialRecord, None, None]: ...
    def watch(self, trials: bool = False) -> Generator[Event | TrialRecord, None, None]:
        """Events from this call on, without end; with `trials`, finished trials as well."""
        responses = self._transport.watch(self._study.watch_request(trials))
        next(responses)

        def follow() -> Generator[Event | TrialRecord, None, None]:
            with closing(responses):
                for response in responses:
                    yield from self._study.view.news(response)

        return follow()

    def signal_change(self, reason: str = "") -> int:
        """Say that the world has changed. Returns the new epoch."""
        return complete(self._study.signal_change(reason))

    def pause(self) -> None:
        """Hold the present recommendation until `resume`."""
        complete(self._study.pause())

    def resume(self) -> None:
        """Optimize again."""
        complete(self._study.resume())

    def revert(self) -> None:
        """Walk back to the start, within `max_step`, and hold it until `resume`."""
        complete(self._study.revert())

    def update(self, parameters: Mapping[str, ParameterLike]) -> None:
        """Replace the set of parameters. History stays, and so do the optima that still apply."""
        complete(self._study.update(parameters))

    def reset(self) -> None:
        """Start the optimizer afresh, as after a fault. History stays."""
        complete(self._study.reset())
