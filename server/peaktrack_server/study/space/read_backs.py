"""Between set-points and the places that read-backs report, which a steady offset keeps apart."""

import math
from collections.abc import Container
from dataclasses import dataclass, field

from peaktrack import _limits
from peaktrack.records import Params
from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.space.offset import ROUNDING, Move, Offset
from peaktrack_server.study.space.space import Setting, Space


@dataclass
class ReadBacks:
    """Offsets are in the user's units and kept by name, so they outlast a change of bounds."""

    offsets: dict[str, Offset] = field(default_factory=dict)
    # By worker and then by parameter: the latest set-point and its read-back.
    latest: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    # Each parameter's first read-back less its set-point, until an offset has been found for it.
    first_errors: dict[str, float] = field(default_factory=dict)

    def learn(
        self, worker: str, asked: Params, read: Params, stood: Params, space: Space
    ) -> dict[str, float]:
        """Returns the offsets that have just been found, and have been there from the beginning.

        `stood` is the set-point that the worker was at, where max_step keeps track of that.
        """
        latest = self.latest[worker] = self.latest.pop(worker, {})
        if len(self.latest) > _limits.MOVING_WORKERS:
            del self.latest[next(iter(self.latest))]
        found = {}
        for name, number in read.items():
            if isinstance(number, str):
                continue
            set_point, before = float(asked[name]), latest.get(name)
            number = _turned(space, name, number, set_point)
            latest[name], error = (set_point, number), number - set_point
            if name not in self.offsets:
                self.offsets[name], self.first_errors[name] = Offset(), error
            offset = self.offsets[name]
            if before is None or not (error or offset.moves):
                continue
            origin = float(stood[name]) + offset.amount if stood else before[1]
            origin, former = (_turned(space, name, x, set_point) for x in (origin, before[0]))
            move = Move(error, origin - set_point, set_point - former)
            offset.learn(move, max(abs(set_point), abs(number)))
            if offset.amount and name in self.first_errors:
                first = self.first_errors.pop(name)
                if abs(first - offset.amount) < abs(first):
                    found[name] = offset.amount
        return found

    def amounts(self, space: Space) -> Setting | None:
        """Each parameter's offset, or None if none has one."""
        offsets = self.offsets
        amounts = tuple(
            offsets[name].amount if name in offsets and not axis.choices else 0.0
            for name, axis in space.axis_named.items()
        )
        return amounts if any(amounts) else None

    def less_offset(self, read: Params, asked: Params, space: Space) -> Params:
        """The set-points that keep the plant where it was read to be."""
        set_points = dict(read)
        for name, number in read.items():
            set_point = asked.get(name)
            if isinstance(number, str) or isinstance(set_point, str | None):
                continue
            if name in self.offsets and (amount := self.offsets[name].amount):
                error = _turned(space, name, number - amount, set_point) - set_point
                is_as_asked = abs(error) <= ROUNDING * abs(number)
                set_points[name] = set_point if is_as_asked else number - amount
        return set_points

    def keep_only(self, names: Container[str]) -> None:
        for name in [name for name in self.offsets if name not in names]:
            del self.offsets[name]
            self.first_errors.pop(name, None)
            for latest in self.latest.values():
                latest.pop(name, None)


def _turned(space: Space, name: str, number: float, near: float) -> float:
    if not math.isfinite(number):
        return number
    return space.axis_named[name].nearest_turn(number, near)


def place_of(space: Space, setting: Setting, offsets: Setting) -> Point:
    """Where a setting puts the plant."""
    return space.encode([number + offset for number, offset in zip(setting, offsets)])


def setting_for(space: Space, place: Point, offsets: Setting) -> Setting:
    """The setting that puts the plant there, or as near as bounds and grids allow."""
    numbers = [number - offset for number, offset in zip(space.free_numbers(place), offsets)]
    # The linear limits are on set-points, and decide the dependent ones whatever their offsets.
    return space.decode(space.encode(numbers)) if space.has_linear else space.snap(numbers)
