"""Keeps each worker's trials within max_step of where it is, by walking the longer ways."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace

from peaktrack.records import Params, Purpose
from peaktrack_server.study.space.linear.region import Region
from peaktrack_server.study.space.space import Setting, Space
from peaktrack_server.study.trials import Order

# A lagging actuator may take so many times the steps that a walk should need, and a few more.
_PATIENCE = 3
# A read-back that trails its set-point by max_step, to within this share, lets no walk go on. After
# so many, the set-point goes back to the read-back, which shows whether that is an offset.
_STALLED, _STALLS = 0.05, 4


@dataclass
class Position:
    """One worker's place. After a lost or discarded trial it is known only to lie in a box."""

    setting: Setting
    lowest: Setting
    highest: Setting
    last_trial_id: int = 0
    # The order that it is walking to, how many more steps that may take, and since when it waits.
    destination: Order | None = None
    steps_left: int = 0
    idle_since: float = 0.0
    # The latest trial's setting, if it was discarded with no read-back.
    discarded: Setting | None = None
    stalls: int = 0

    @classmethod
    def at(cls, setting: Setting) -> "Position":
        return cls(setting, setting, setting)

    def step(self, space: Space, order: Order, open_settings: Iterable[Setting]) -> Order:
        """The order itself if it is within reach, else a step towards it.

        Its open trials may be applied in any order, so the step must be near all of them too.
        """
        if self.stalls >= _STALLS and order.purpose not in (Purpose.HOLD, Purpose.TRAVEL):
            self.stalls, kept = 0, (self.destination or order, self.steps_left)
            back = self.step(
                space, Order(space.snap(self.setting), (), Purpose.HOLD), open_settings
            )
            self.destination, self.steps_left = kept
            return Order(back.setting, space.encode(back.setting), Purpose.TRAVEL)
        places = list(zip(self.lowest, self.highest, *open_settings))
        setting, corners, region = [], [], space.region
        for axis, target, here, possible in zip(space.axes, order.setting, self.setting, places):
            if axis.period:
                possible = tuple(axis.nearest_turn(number, here) for number in possible)
            lowest, highest = min(possible), max(possible)
            if highest - lowest > 2 * axis.max_step:  # A read-back was far off. Trust the last.
                lowest = highest = here
            setting.append(axis.approach(target, lowest, highest))
            if region:
                corners.append((lowest, highest))
        reached = tuple(setting)
        if region and region.broken(reached):
            reached = self._within_limits(region, order.setting, reached, corners)
            if reached == self.setting and order.purpose is not Purpose.HOLD:
                # No step on the grids leads nearer: the walk ends here.
                self.destination, self.steps_left = order, 0
        if reached == order.setting:
            self.destination = None
            return order
        if order.purpose is Purpose.HOLD:
            return Order(reached, space.encode(reached), Purpose.TRAVEL)
        if self.destination is None:
            self.destination, self.steps_left = (
                order,
                _PATIENCE * (self._steps_to(space, order.setting) + _PATIENCE),
            )
        elif self.steps_left <= 0:  # The actuator will not go there: measure as near as it gets.
            self.destination = None
            return Order(reached, space.encode(reached), order.purpose, order.ticket)
        return Order(reached, space.encode(reached), Purpose.TRAVEL)

    def arrive(self, trial_id: int, setting: Setting, now: float) -> None:
        self.setting = self.lowest = self.highest = setting
        self.last_trial_id = max(self.last_trial_id, trial_id)
        self.steps_left -= 1
        self.idle_since, self.discarded = now, None

    def overlaid(self, space: Space, at: Params) -> "Position":
        """With the controller's word for where some of the parameters stand."""
        corners = (self.setting, self.lowest, self.highest)
        setting, lowest, highest = (space.overlay(corner, at, "at") for corner in corners)
        return replace(self, setting=setting, lowest=lowest, highest=highest, discarded=None)

    def reaches(self, space: Space, setting: Setting) -> bool:
        ways = zip(space.axes, setting, self.setting)
        return all(axis.approach(to, here, here) == to for axis, to, here in ways)

    def maybe_at(self, setting: Setting, space: Space) -> None:
        if space.has_angles:  # The box lies around `setting`, across the seam if need be.
            setting, self.lowest, self.highest = (
                tuple(a.nearest_turn(x, here) for a, x, here in zip(space.axes, at, self.setting))
                for at in (setting, self.lowest, self.highest)
            )
        self.lowest = tuple(map(min, self.lowest, setting))
        self.highest = tuple(map(max, self.highest, setting))

    def heed(self, space: Space, read: Params) -> None:
        """Keep the next step within max_step of a read-back too, which an offset puts elsewhere.

        That shortens steps against the offset, so it is not done where little would be left.
        """
        places = zip(space.axes, self.setting, space.overlay(self.setting, read, "actual"))
        self.maybe_at(
            tuple(
                number
                if axis.distance(number, here) <= (axis.max_step - axis.spacing) / 2
                else here
                for axis, here, number in places
            ),
            space,
        )

    def heed_set_point(self, space: Space, asked: Setting) -> None:
        """And of the last set-point, where a step can be near both: a read-back may be noisy."""
        ways = list(zip(space.axes, asked, self.setting))
        gaps = (axis.distance(x, here) / axis.max_step for axis, x, here in ways)
        self.stalls = self.stalls + 1 if any(abs(gap - 1) < _STALLED for gap in gaps) else 0
        near = (x if axis.distance(x, here) < 2 * axis.max_step else here for axis, x, here in ways)
        self.maybe_at(tuple(near), space)

    def carried_over(self, space: Space, former: Space) -> "Position":
        """Where a new max_step lets no step be near the whole box, a discard was the last word."""
        corners = (self.setting, self.lowest, self.highest, self.discarded or self.setting)
        ways = zip(space.axes, *(space.carry_over(corner, former) for corner in corners))
        setting, lowest, highest = zip(
            *(
                (here, low, high) if high - low <= 2 * axis.max_step else (last,) * 3
                for axis, here, low, high, last in ways
            )
        )
        discarded = self.discarded and space.carry_over(self.discarded, former)
        return Position(setting, lowest, highest, self.last_trial_id, discarded=discarded)

    def _within_limits(
        self, region: Region, target: Setting, step: Setting, corners: list[tuple[float, float]]
    ) -> Setting:
        """The step, changed to keep the linear limits. Like bounds, they come before max_step."""
        here, (lowest, highest) = self.setting, zip(*corners)
        part = region.approach(target, lowest, highest)
        if part is None and region.broken_near(here):  # A read-back was far off. Trust the last.
            part = region.approach(target, here, here)
        return region.merged(step, part or region.part(region.nearest(here)))

    def _steps_to(self, space: Space, target: Setting) -> int:
        ways = zip(space.axes, target, self.setting)
        steps = max(axis.distance(to, here) / axis.max_step for axis, to, here in ways)
        return math.ceil(min(sys.maxsize, steps))
