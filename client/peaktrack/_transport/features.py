"""Parts of requests that an older server would ignore without a word, for both ends of the wire.

Protobuf skips fields that it does not know. So a client that uses a feature first makes sure that
the server lists it, and then that the response names it: the request may have reached another
replica. To add one, list it here and give the responses of its methods a field `features`.

A study that lacks part of its spec would outlive that check. So a spec with features goes through
CreateStudyWithFeatures, which a server that lacks one of them refuses.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Feature(NamedTuple):
    methods: tuple[str, ...]
    is_used_by: Callable[[Any], object]
    # For the error that a caller gets.
    description: str


FEATURES = {
    "at": Feature(("Ask", "Step"), lambda request: request.at, "the argument `at`"),
    "risk": Feature(
        ("CreateStudy",),
        lambda request: any(bound.HasField("risk") for bound in request.spec.constraints),
        "a constraint's `risk`",
    ),
    "value_limit": Feature(
        ("CreateStudy",), lambda request: request.spec.HasField("value_limit"), "`value_limit`"
    ),
}


def describe(names: Iterable[str]) -> str:
    return " and ".join(FEATURES[name].description for name in names)


def used_by(method: str, request: Any) -> list[str]:
    return [
        name
        for name, feature in FEATURES.items()
        if method in feature.methods and feature.is_used_by(request)
    ]
