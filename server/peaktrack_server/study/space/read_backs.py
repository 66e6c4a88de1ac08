"""Between set-points and the places that read-backs report, which a steady offset keeps apart."""

from collections.abc import Container
from dataclasses import dataclass, field

from peaktrack import _limits
from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.models.offset import ROUNDING, Move, Offset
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
        self, worker: str, asked: dict[str, float], read: dict[str, float], stood: dict[str, float]
    ) -> dict[str, float]:
        """Returns the offsets that have just been found, and have been there from the beginning.

        `stood` is the set-point that the worker was at, where max_step keeps track of that.
        """
        latest = self.latest[worker] = self.latest.pop(worker, {})
        if len(self.latest) > _limits.MOVING_WORKERS:
            del self.latest[next(iter(self.latest))]
        found = {}
        for name, number in read.items():
            set_point, before = asked[name], latest.get(name)
            latest[name], error = (set_point, number), number - set_point
            if name not in self.offsets:
                self.offsets[name], self.first_errors[name] = Offset(), error
            offset = self.offsets[name]
            if before is None or not (error or offset.moves):
                continue
            origin = stood[name] + offset.amount if stood else before[1]
            move = Move(error, origin - set_point, set_point - before[0])
            offset.learn(move, max(abs(set_point), abs(number)))
            if offset.amount and name in self.first_errors:
                first = self.first_errors.pop(name)
                if abs(first - offset.amount) < abs(first):
                    found[name] = offset.amount
        return found

    def amounts(self, space: Space) -> Setting | None:
        """Each parameter's offset, or None if none has one."""
        offsets = self.offsets
        amounts = tuple(offsets[name].amount if name in offsets else 0.0 for name in space.names)
        return amounts if any(amounts) else None

    def less_offset(self, read: dict[str, float], asked: dict[str, float]) -> dict[str, float]:
        """The set-points that keep the plant where it was read to be."""
        set_points = dict(read)
        for name, number in read.items():
            if name in asked and name in self.offsets and (amount := self.offsets[name].amount):
                is_as_asked = abs(number - amount - asked[name]) <= ROUNDING * abs(number)
                set_points[name] = asked[name] if is_as_asked else number - amount
        return set_points

    def keep_only(self, names: Container[str]) -> None:
        for name in [name for name in self.offsets if name not in names]:
            del self.offsets[name]
            self.first_errors.pop(name, None)
            for latest in self.latest.values():
                latest.pop(name, None)


def place_of(space: Space, setting: Setting, offsets: Setting) -> Point:
    """Where a setting puts the plant."""
    return space.encode([number + offset for number, offset in zip(setting, offsets)])


def setting_for(space: Space, place: Point, offsets: Setting) -> Setting:
    """The setting that puts the plant there, or as near as bounds and grids allow."""
    return space.snap([number - offset for number, offset in zip(space.decode(place), offsets)])
