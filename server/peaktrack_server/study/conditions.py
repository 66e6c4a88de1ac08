"""The context of a plant: what it depends on, and what nobody here can set."""

import math
from collections.abc import Mapping

from peaktrack.errors import InvalidArgument
from peaktrack.spec import StudySpec
from peaktrack_server.optimizers.base import Point

# In declared ranges. A model sees no context further outside than this.
_FURTHEST = 10.0


def check_context(spec: StudySpec, context: Mapping[str, float]) -> None:
    for name, number in context.items():
        if name not in spec.context:
            declared = ", ".join(spec.context)[:200] or "none"
            raise InvalidArgument(
                f"context: {name[:80]!r} is not declared; the study has {declared}"
            )
        if not math.isfinite(number):
            raise InvalidArgument(f"context.{name}: {number} is not a finite number")


def as_shares(spec: StudySpec, context: Mapping[str, float]) -> Point:
    """Of each declared range. One that has never been given is taken to be in the middle."""
    shares = [
        (context[name] - given.low) / (given.high - given.low) if name in context else 0.5
        for name, given in spec.context.items()
    ]
    return tuple([max(-_FURTHEST, min(1 + _FURTHEST, share)) for share in shares])
