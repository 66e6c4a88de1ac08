"""Warns of what a study will ignore."""

import inspect
import warnings

from peaktrack.errors import IgnoredOptionWarning
from peaktrack.v1 import peaktrack_pb2 as pb


def warn_of_ignored(study: pb.Study) -> None:
    """The warnings name the nearest line outside of this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "peaktrack":
        frame, level = frame.f_back, level + 1
    for sentence in study.ignored:
        warnings.warn(f"study {study.name!r}: {sentence}", IgnoredOptionWarning, stacklevel=level)
