"""Corrects what a study learned from read-backs before it knew of their offset."""

from dataclasses import replace
from math import dist

import numpy as np

from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.knowledge import Knowledge
from peaktrack_server.study.space.space import Setting, Space


def rebase(known: Knowledge, space: Space, found: dict[str, float]) -> None:
    offsets = [found.get(name, 0.0) for name in space.names]

    def less_offset(place: Setting) -> Setting:
        return tuple(number - offset for number, offset in zip(place, offsets))

    def moved(point: Point) -> Point:
        pairs = zip(space.encode(less_offset(space.decode(point))), space.on_grid(point), point)
        return tuple(new + old - node for new, node, old in pairs)

    candidates, detector = known.candidates, known.detector
    for candidate in filter(None, [candidates.best, candidates.challenger, *candidates.fallbacks]):
        # One that was told without a read-back is a set-point already.
        ways = zip(candidate.asked, candidate.actual, less_offset(candidate.actual))
        candidate.actual = tuple(read if read == asked else new for asked, read, new in ways)
        candidate.point = space.encode(candidate.actual)
    for reference in filter(None, [*detector.references, detector.successor]):
        asked, point = space.encode(reference.setting), moved(reference.point)
        # A read-back beyond a bound was cut off there, and no longer says how far it went.
        point = tuple(u if r in (0, 1) else x for u, r, x in zip(asked, reference.point, point))
        if dist(point, asked) < dist(reference.point, asked):
            reference.point = point
    if known.limits and known.limits.has_readings:
        points = np.array([moved(tuple(row)) for row in known.limits.window.points.tolist()])
        known.limits = replace(known.limits, window=replace(known.limits.window, points=points))
