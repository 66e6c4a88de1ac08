"""What a client knows of a study, and how it reads the study's messages by that."""

from collections.abc import Mapping

from peaktrack._transport import wire, wire_spec
from peaktrack.records import Event, Optimum, Params, Recommendation, TrialRecord
from peaktrack.spec import Int
from peaktrack.v1 import peaktrack_pb2 as pb


class StudyView:
    """It never changes, so threads may share it."""

    def __init__(self, message: pb.Study) -> None:
        self.spec = wire_spec.spec_from(message.spec)
        self.study_id, self.revision = message.id, message.spec_revision
        # All that an older server, which gives no id, tells a new study by.
        self._created_at = message.status.created_at
        self._integers = [name for name, p in self.spec.parameters.items() if isinstance(p, Int)]

    def matches(self, message: pb.Study) -> bool:
        """Not if the study has been updated, or deleted and created again."""
        known = (self.study_id, self.revision, self._created_at)
        return (message.id, message.spec_revision, message.status.created_at) == known

    def params(self, numbers: Mapping[str, float]) -> Params:
        """In the spec's order, which a protobuf map does not keep."""
        params = {name: numbers[name] for name in self.spec.parameters if name in numbers}
        if len(params) < len(numbers):
            params.update(sorted(numbers.items()))
        for name in self._integers:
            if name in params and params[name].is_integer():
                params[name] = int(params[name])
        return params

    def record(self, message: pb.Trial) -> TrialRecord:
        result = wire.result_from(message.result)
        return TrialRecord(
            message.id,
            self.params(message.params),
            wire.PURPOSE_OF[message.purpose],
            wire.STATE_OF[message.state],
            message.epoch,
            message.worker,
            message.asked_at,
            result.value,
            result.stderr,
            result.actual and self.params(result.actual),
            result.outcomes or {},
            result.measured_at,
            message.change_detected,
        )

    def news(self, response: pb.WatchResponse) -> list[Event | TrialRecord]:
        """In the order in which it happened: an event follows the trial that caused it."""
        news: list[Event | TrialRecord] = [self.record(trial) for trial in response.trials]
        news += map(wire.event_from, response.events)
        if response.trials:
            news.sort(key=lambda item: item.trial_id if isinstance(item, Event) else item.id)
        return news

    def recommendation(self, message: pb.Recommendation) -> Recommendation:
        known = {name: wire.optional(message, name) for name in ("value", "stderr", "measured_at")}
        return Recommendation(self.params(message.params), epoch=message.epoch, **known)

    def optimum(self, message: pb.Optimum) -> Optimum:
        return Optimum(self.params(message.params), message.value, message.epoch)
