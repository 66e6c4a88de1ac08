"""Parts of requests that an older server would ignore without a word, for both ends of the wire.

Protobuf skips fields that it does not know. So a client that uses a feature first makes sure that
the server lists it, and then that the response names it: the request may have reached another
replica. To add one, list it here and give the responses of its methods a field `features`.

A study that lacks part of its spec would outlive that check. So a spec with features goes through
CreateStudyWithFeatures or ReviseStudy, which a server that lacks one of them refuses.

The other way round, a request's `accepts` names the features that its sender can read.
"""

from collections.abc import Callable, Iterable
from typing import Any

from peaktrack.v1 import peaktrack_pb2 as pb

# Each with its words in the error that a caller gets.
FEATURES = {
    "at": "the argument `at`",
    "risk": "a constraint's `risk`",
    "value_limit": "`value_limit`",
    "context": "`context`",
    "linear": "`linear` limits",
    "periodic": "a `periodic` parameter",
    "choices": "a `Choice`",
    "unit": "a parameter's `unit`",
    "void": "voiding a trial",
}
ACCEPTED = tuple(FEATURES)
# No other feature changes how a new trial is read, and every step pays for each name.
ACCEPTED_IN_TRIALS = ("choices",)

_Tests = dict[str, Callable[[Any], object]]
_IN_SPEC: _Tests = {
    "risk": lambda spec: any(bound.HasField("risk") for bound in spec.constraints),
    "value_limit": lambda spec: spec.HasField("value_limit"),
    "context": lambda spec: spec.context,
    "linear": lambda spec: spec.linear,
    "periodic": lambda spec: any(parameter.periodic for parameter in spec.parameters),
    "choices": lambda spec: any(parameter.choices for parameter in spec.parameters),
    "unit": lambda spec: any(parameter.unit for parameter in spec.parameters),
}
_IN_REQUEST: dict[str, _Tests] = {
    "Ask": {
        "at": lambda ask: ask.at,
        "context": lambda ask: ask.context,
        "choices": lambda ask: ask.at_choices,
    },
    "Tell": {
        "context": lambda tell: tell.result.context,
        "choices": lambda tell: tell.result.actual_choices,
    },
    "Step": {
        "at": lambda step: step.at,
        "context": lambda step: step.context or step.result.context,
        "choices": lambda step: step.at_choices or step.result.actual_choices,
    },
    "Observe": {
        "context": lambda request: any(seen.result.context for seen in request.observations),
        "choices": lambda request: any(
            seen.choices or seen.result.actual_choices for seen in request.observations
        ),
    },
    "GetRecommendation": {"context": lambda request: request.context},
}


def describe(names: Iterable[str]) -> str:
    return " and ".join(FEATURES[name] for name in names)


def of_spec(spec: pb.StudySpec) -> list[str]:
    return [name for name, is_used_by in _IN_SPEC.items() if is_used_by(spec)]


def used_by(method: str, request: Any) -> list[str]:
    """The features that the response to this request must name."""
    tests = _IN_REQUEST.get(method)
    return [name for name, is_used_by in tests.items() if is_used_by(request)] if tests else []
