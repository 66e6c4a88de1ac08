"""What the sync and asyncio handles share: building requests and reading responses, with no I/O."""

import asyncio
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, SupportsFloat, TypeVar

from peaktrack import _arguments, _wire, _wire_spec
from peaktrack.errors import InvalidArgument
from peaktrack.records import (
    Event,
    Optimum,
    Params,
    Purpose,
    Recommendation,
    Status,
    TellResult,
    TrialRecord,
)
from peaktrack.spec import Goal, Int, ParameterLike, StudySpec, check_name, check_text
from peaktrack.v1 import peaktrack_pb2 as pb

# A program that is leaving should not wait long for a server that is away.
CLEAN_UP_SECONDS = 5.0
# Nor should Ctrl-C.
INTERRUPTED_SECONDS = 1.0


def request_id() -> str:
    return os.urandom(8).hex()


def opening_call(
    name: str,
    parameters: Mapping[str, ParameterLike] | None,
    goal: Goal | None,
    options: _arguments.StudyOptions,
) -> tuple[str, pb.GetStudyRequest | pb.CreateStudyRequest]:
    check_name(name)
    if parameters is None and goal is None and all(v is None for v in options.values()):
        return "GetStudy", pb.GetStudyRequest(study=name)
    spec = StudySpec.build(parameters=parameters, goal=goal, **options)
    return "CreateStudy", pb.CreateStudyRequest(name=name, spec=_wire_spec.spec_message(spec))


class TrialBase:
    """A setting to apply and measure."""

    def __init__(self, study: "StudyBase", message: pb.Trial) -> None:
        self.id: int = message.id
        self.params: Params = study._params(message.params)
        self.purpose: Purpose = _wire.PURPOSE_OF[message.purpose]
        self.epoch: int = message.epoch
        self._study_name = study.name
        self._turn: Turn[Any] | None = None

    def __repr__(self) -> str:
        return f"Trial(id={self.id}, params={self.params}, purpose='{self.purpose}')"


T = TypeVar("T", bound=TrialBase)


@dataclass(eq=False)
class Turn(Generic[T]):
    """Where one `trials()` loop stands. Its tell fetches the next trial, to save a round trip."""

    worker: str
    is_looping: bool = True
    current: T | None = None
    fetched: T | None = None
    fetched_at: float = 0.0
    interventions: int = 0
    # Asyncio closes an abandoned loop later, in a task of its own, which others must wait for.
    handing_back: asyncio.Lock = field(default_factory=asyncio.Lock)


class StudyBase:
    def __init__(self, message: pb.Study) -> None:
        self.name: str = message.name
        # Counts calls after which a trial fetched in advance is no longer the right one.
        self._interventions = 0
        self._adopt(message)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def _adopt(self, message: pb.Study) -> None:
        self.spec: StudySpec = _wire_spec.spec_from(message.spec)
        self._revision, self._created_at = message.spec_revision, message.status.created_at
        self._integers = [name for name, p in self.spec.parameters.items() if isinstance(p, Int)]

    def _refresh(self, message: pb.Study) -> Status:
        """The study may have been updated, or deleted and created again."""
        if (message.spec_revision, message.status.created_at) != (self._revision, self._created_at):
            self._adopt(message)
        return _wire.status_from(message.status)

    def _params(self, numbers: Mapping[str, float]) -> Params:
        """In the spec's order, which a protobuf map does not keep."""
        params = {name: numbers[name] for name in self.spec.parameters if name in numbers}
        if len(params) < len(numbers):
            params.update(sorted(numbers.items()))
        for name in self._integers:
            if name in params and params[name].is_integer():
                params[name] = int(params[name])
        return params

    def _trial_id(self, trial: TrialBase | int) -> int:
        if not isinstance(trial, TrialBase):
            return _arguments.whole_number(trial, "trial")
        if trial._study_name != self.name:
            raise InvalidArgument(f"trial {trial.id} belongs to the study {trial._study_name!r}")
        return trial.id

    def _ask_request(self, count: int, worker: str | None) -> pb.AskRequest:
        return pb.AskRequest(
            study=self.name,
            count=min(_arguments.whole_number(count, "count"), 2**32 - 1),
            worker="" if worker in (None, "") else check_name(worker, "worker"),
            request_id=request_id(),
        )

    def _tell_request(self, trial: TrialBase | int, result: pb.Result) -> pb.TellRequest:
        return pb.TellRequest(study=self.name, trial_id=self._trial_id(trial), result=result)

    def _step_request(self, trial: TrialBase | int, result: pb.Result) -> pb.StepRequest:
        trial_id = self._trial_id(trial)
        return pb.StepRequest(
            study=self.name, trial_id=trial_id, result=result, request_id=request_id()
        )

    def _observe_request(
        self, observations: Iterable[tuple[Mapping[str, SupportsFloat], pb.Result]], hints: bool
    ) -> pb.ObserveRequest:
        messages = [
            pb.Observation(params=_arguments.numbers(params, "params"), result=result)
            for params, result in observations
        ]
        return pb.ObserveRequest(
            study=self.name, observations=messages, hints=hints, request_id=request_id()
        )

    def _signal_request(self, reason: str) -> pb.SignalChangeRequest:
        self._interventions += 1
        reason = check_text(reason, "reason", 1000)
        return pb.SignalChangeRequest(study=self.name, reason=reason, request_id=request_id())

    def _mode_request(self, mode: pb.Mode.ValueType) -> pb.SetModeRequest:
        self._interventions += 1
        return pb.SetModeRequest(study=self.name, mode=mode)

    def _reset_request(self) -> pb.ResetStudyRequest:
        self._interventions += 1
        return pb.ResetStudyRequest(study=self.name, request_id=request_id())

    def _update_request(self, parameters: Mapping[str, ParameterLike]) -> pb.UpdateStudyRequest:
        self._interventions += 1
        checked = StudySpec.build(parameters=parameters, goal=self.spec.goal).parameters
        messages = _wire_spec.parameter_messages(checked)
        return pb.UpdateStudyRequest(study=self.name, parameters=messages)

    def _turn_finished_by(self, trial: TrialBase | int) -> Turn[Any] | None:
        """The running loop that waits for this trial, if any."""
        turn = trial._turn if isinstance(trial, TrialBase) else None
        return turn if turn and turn.current is trial else None

    def _turns_of(self, worker: str, loops: Mapping[Turn[T], "StudyBase"]) -> list[Turn[T]]:
        """A named worker's loops. One that was left must not cancel a trial that it gets again."""
        turns = list(loops.items()) if worker else []
        return [turn for turn, study in turns if turn.worker == worker and study.name == self.name]

    def _run_length(self, trials: int) -> int:
        if self.spec.constraints:
            raise InvalidArgument(
                "run cannot tell the outcomes that constraints need: use trials()"
            )
        return _arguments.whole_number(trials, "trials", 0)

    def _fetch_into(self, turn: Turn[T], trial: T) -> None:
        turn.current, turn.fetched = None, trial
        turn.fetched_at, turn.interventions = time.monotonic(), self._interventions

    def _is_fresh(self, turn: Turn[T]) -> bool:
        age = time.monotonic() - turn.fetched_at
        return turn.interventions == self._interventions and age < self.spec.trial_timeout / 10

    def _record(self, message: pb.Trial) -> TrialRecord:
        result = _wire.result_from(message.result)
        return TrialRecord(
            message.id,
            self._params(message.params),
            _wire.PURPOSE_OF[message.purpose],
            _wire.STATE_OF[message.state],
            message.epoch,
            message.worker,
            message.asked_at,
            result.value,
            result.stderr,
            result.actual and self._params(result.actual),
            result.outcomes or {},
            result.measured_at,
            message.change_detected,
        )

    def _news(self, response: pb.WatchResponse) -> list[Event | TrialRecord]:
        """In the order in which it happened: an event follows the trial that caused it."""
        news: list[Event | TrialRecord] = [self._record(trial) for trial in response.trials]
        news += map(_wire.event_from, response.events)
        if response.trials:
            news.sort(key=lambda item: item.trial_id if isinstance(item, Event) else item.id)
        return news

    def _recommendation(self, message: pb.Recommendation) -> Recommendation:
        known = {name: _wire.optional(message, name) for name in ("value", "stderr", "measured_at")}
        return Recommendation(self._params(message.params), epoch=message.epoch, **known)

    def _archive(self, response: pb.GetArchiveResponse) -> list[Optimum]:
        return [Optimum(self._params(o.params), o.value, o.epoch) for o in response.optima]


def unclaimed(response: pb.AskResponse | pb.StepResponse) -> list[int]:
    """The trials of a reply that nobody read. A named worker will get its own back."""
    trials = response.trials if isinstance(response, pb.AskResponse) else [response.trial]
    return [trial.id for trial in trials if not trial.worker]


def tell_result(message: pb.TellResponse) -> TellResult:
    return TellResult(_wire.STATE_OF[message.state], message.change_detected, message.epoch)
