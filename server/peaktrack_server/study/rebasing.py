"""Corrects what a study learned from read-backs before it knew of their offset."""

import numpy as np

from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.knowledge import Knowledge
from peaktrack_server.study.space.space import Setting, Space


def rebase(known: Knowledge, space: Space, found: dict[str, float]) -> None:
    offsets = [found.get(name, 0.0) for name in space.names]

    def less_offset(place: Setting) -> Setting:
        return tuple(
            a.wrap(number - offset) for a, number, offset in zip(space.axes, place, offsets)
        )

    def moved(point: Point) -> Point:
        node = space.on_grid(point)
        shifted = space.nearest_turn(space.encode(less_offset(space.decode(point))), node)
        return tuple(new + old - at for new, at, old in zip(shifted, node, point))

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
        if space.distance(point, asked) < space.distance(reference.point, asked):
            reference.point = point
    if known.model:
        known.model.log.flush()
        for row in known.model.log.rows:
            row.point = tuple(known.model.axes.confined(np.array(moved(row.point))).tolist())
