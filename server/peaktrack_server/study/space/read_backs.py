"""Between set-points and the places that read-backs report, which a steady offset keeps apart."""

import math
from collections.abc import Container
from dataclasses import dataclass, field

from peaktrack import _limits
from peaktrack.records import Params
from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.space.offset import ROUNDING, Move, Offset
from peaktrack_server.study.space.space import Setting, Space

# A read-back is its set-point if it is within a float32's rounding, or this share of a grid's step.
_FLOAT32, _OF_GRID = 2.0**-23, 0.1


@dataclass
class ReadBacks:
    """Offsets are in the user's units and kept by name, so they outlast a change of bounds."""

    # By worker and then by parameter. The worker that was last heard of is last.
    offsets: dict[str, dict[str, Offset]] = field(default_factory=dict)
    # Each parameter's first read-back less its set-point, until an offset has been found for it.
    first_errors: dict[str, float] = field(default_factory=dict)

    def learn(
        self, worker: str, asked: Params, read: Params, stood: Params, space: Space
    ) -> dict[str, float]:
        """Returns the offsets that have just been found, and that all read-backs so far have had.

        `stood` is the set-point that the worker was at, where max_step keeps track of that.
        """
        inherited, found = self._of(worker), {}
        offsets = self.offsets[worker] = self.offsets.pop(worker, {})
        if len(self.offsets) > _limits.MOVING_WORKERS:
            del self.offsets[next(iter(self.offsets))]
        for name, number in read.items():
            if isinstance(number, str):
                continue
            set_point = float(asked[name])
            number = _turned(space, name, number, set_point)
            error = number - set_point
            if name not in offsets:
                amount = inherited[name].amount if name in inherited else 0.0
                offsets[name] = Offset(amount if abs(error - amount) < abs(error) else 0.0)
                if len(self.offsets) == 1:
                    self.first_errors[name] = error
            offset = offsets[name]
            before, offset.latest = offset.latest, (set_point, number)
            if before is None or not (error or offset.moves or offset.amount):
                continue
            origin = float(stood[name]) + offset.amount if stood else before[1]
            origin, former = (_turned(space, name, x, set_point) for x in (origin, before[0]))
            move = Move(error, origin - set_point, set_point - former)
            offset.stop_chase(move, before[1] - before[0], 2 * space.axis_named[name].max_step)
            offset.learn(move, max(abs(set_point), abs(number)))
            if offset.amount and name in self.first_errors:
                first = self.first_errors.pop(name)
                if abs(first - offset.amount) < abs(first) and self._is_shared(name, first):
                    found[name] = offset.amount
        return found

    def amounts(self, space: Space) -> Setting | None:
        """Each parameter's offset at the latest worker, or None if none has one."""
        offsets = self._of(None)
        amounts = tuple(
            offsets[name].amount if name in offsets and not axis.choices else 0.0
            for name, axis in space.axis_named.items()
        )
        return amounts if any(amounts) else None

    def less_offset(
        self, worker: str, read: Params, asked: Params, space: Space, stood: Params | None = None
    ) -> Params:
        """The set-points that keep the plant where it was read to be.

        An offset may have ended. So under max_step it only brings a read-back nearer to the way
        that was asked for, and never takes it beyond.
        """
        set_points, offsets = dict(read), self._of(worker)
        for name, number in read.items():
            set_point, axis = asked.get(name), space.axis_named.get(name)
            if axis is None or isinstance(number, str) or isinstance(set_point, str | None):
                continue
            place = _turned(space, name, number, set_point)
            if name in offsets and (amount := offsets[name].amount):
                origin = _turned(space, name, float((stood or asked)[name]), set_point)
                ends = (place, set_point, origin) if axis.max_step < math.inf else ()
                place -= amount
                place = set_points[name] = min(max(place, min(ends)), max(ends)) if ends else place
            rounding = min(_FLOAT32 * abs(number), _OF_GRID * axis.max_step)
            rounding = max(rounding, ROUNDING * abs(number), _OF_GRID * axis.spacing)
            if abs(place - set_point) <= rounding < math.inf:
                set_points[name] = set_point
        return set_points

    def keep_only(self, names: Container[str]) -> None:
        self.first_errors = {name: x for name, x in self.first_errors.items() if name in names}
        for worker, offsets in self.offsets.items():
            self.offsets[worker] = {name: one for name, one in offsets.items() if name in names}

    def _of(self, worker: str | None) -> dict[str, Offset]:
        """A new name is taken to drive the same plant as the latest, until it shows otherwise."""
        if worker in self.offsets:
            return self.offsets[worker]
        return next(reversed(self.offsets.values()), {})

    def _is_shared(self, name: str, amount: float) -> bool:
        latest = [own[name].latest for own in self.offsets.values() if name in own]
        return all(abs(r - u - amount) < abs(r - u) for u, r in filter(None, latest))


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
