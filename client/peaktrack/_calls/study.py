"""The calls that look at a study or steer it."""

from collections.abc import Iterable, Mapping
from typing import Any, SupportsFloat

from google.protobuf.message import Message

from peaktrack import _limits
from peaktrack._calls.arguments import numbers, request_id, whole_number
from peaktrack._calls.ignored import warn_of_ignored
from peaktrack._calls.link import Link
from peaktrack._calls.pages import Pages
from peaktrack._calls.view import StudyView
from peaktrack._transport import wire, wire_spec
from peaktrack.records import Event, Optimum, Recommendation, Status, TrialRecord
from peaktrack.spec import ParameterLike, StudySpec, check_text
from peaktrack.v1 import peaktrack_pb2 as pb


class StudyCalls:
    def __init__(self, link: Link, message: pb.Study) -> None:
        self.link, self.name, self.view = link, message.name, StudyView(message)
        # Counts calls after which a trial fetched in advance is no longer the right one.
        self.interventions = 0

    async def status(self) -> Status:
        message = (await self.link.call("GetStudy", pb.GetStudyRequest(study=self.name))).study
        if not self.view.matches(message):
            self.view = StudyView(message)
        return wire.status_from(message.status)

    async def recommendation(self) -> Recommendation:
        request = pb.GetRecommendationRequest(study=self.name)
        response = await self.call_for_params("GetRecommendation", request)
        return self.view.recommendation(response.recommendation)

    async def archive(self) -> list[Optimum]:
        response = await self.call_for_params("GetArchive", pb.GetArchiveRequest(study=self.name))
        return [self.view.optimum(optimum) for optimum in response.optima]

    def history(self, after: int) -> Pages[TrialRecord]:
        request = pb.ListTrialsRequest(study=self.name, after_id=whole_number(after, "after", 0))
        return Pages(self.link, "ListTrials", request, "trials", lambda t: self.view.record(t))

    def events(self, after: int) -> Pages[Event]:
        request = pb.ListEventsRequest(study=self.name, after_id=whole_number(after, "after", 0))
        return Pages(self.link, "ListEvents", request, "events", wire.event_from)

    def watch_request(self, trials: bool) -> pb.WatchRequest:
        return pb.WatchRequest(study=self.name, trials=trials)

    async def observe(self, params: Mapping[str, SupportsFloat], result: pb.Result) -> int:
        observation = pb.Observation(params=numbers(params, "params"), result=result)
        return await self.observe_all([observation], request_id(), hints=False)

    async def observe_all(
        self, observations: Iterable[pb.Observation], request_id: str, hints: bool
    ) -> int:
        """Returns the id of the first."""
        request = pb.ObserveRequest(
            study=self.name, observations=observations, hints=hints, request_id=request_id
        )
        return int((await self.link.call("Observe", request)).first_trial_id)

    async def signal_change(self, reason: str) -> int:
        reason = check_text(reason, "reason", _limits.REASON_LENGTH)
        request = pb.SignalChangeRequest(study=self.name, reason=reason, request_id=request_id())
        return int((await self._intervene("SignalChange", request)).epoch)

    async def pause(self) -> None:
        await self._set_mode(pb.MODE_PAUSED)

    async def resume(self) -> None:
        await self._set_mode(pb.MODE_RUNNING)

    async def revert(self) -> None:
        await self._set_mode(pb.MODE_REVERTED)

    async def update(self, parameters: Mapping[str, ParameterLike]) -> None:
        checked = StudySpec.build(parameters=parameters, goal=self.view.spec.goal).parameters
        messages = wire_spec.parameter_messages(checked)
        request = pb.UpdateStudyRequest(study=self.name, parameters=messages)
        message = (await self._intervene("UpdateStudy", request)).study
        self.view = StudyView(message)
        warn_of_ignored(message)

    async def reset(self) -> None:
        request = pb.ResetStudyRequest(study=self.name, request_id=request_id())
        await self._intervene("ResetStudy", request)

    async def call_for_params(self, method: str, request: Message) -> Any:
        """A call whose response holds settings. Afterwards, `view` can read them."""
        response = await self.link.call(method, request)
        if (response.study_id, response.spec_revision) != (self.view.study_id, self.view.revision):
            await self.status()
        return response

    async def _set_mode(self, mode: pb.Mode.ValueType) -> None:
        await self._intervene("SetMode", pb.SetModeRequest(study=self.name, mode=mode))

    async def _intervene(self, method: str, request: Message) -> Any:
        self.interventions += 1
        return await self.link.call(method, request)


class StudyBase:
    """What a study's handle has in both clients."""

    def __init__(self, study: StudyCalls) -> None:
        self._study = study
        self.name: str = study.name

    @property
    def spec(self) -> StudySpec:
        """The study's spec, as this handle last saw it."""
        return self._study.view.spec

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"
