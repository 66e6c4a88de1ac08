"""Keeps each worker's trials within max_step of where it is, by walking the longer ways."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from peaktrack.records import Purpose
from peaktrack_server.study.space import Setting, Space
from peaktrack_server.study.trials import Order


@dataclass
class Walker:
    """One worker's place. After a lost or discarded trial it is known only to lie in a box."""

    position: Setting
    lowest: Setting
    highest: Setting
    last_trial_id: int = 0
    # The order that it is walking to, how many more steps that may take, and since when it waits.
    journey: Order | None = None
    steps_left: int = 0
    idle_since: float = 0.0

    @classmethod
    def at(cls, position: Setting) -> "Walker":
        return cls(position, position, position)

    def step(self, space: Space, order: Order, open_settings: Iterable[Setting]) -> Order:
        """The order itself if it is within reach, else a step towards it.

        Its open trials may be applied in any order, so the step must be near all of them too.
        """
        places = list(zip(self.lowest, self.highest, *open_settings))
        setting = []
        for axis, target, here, possible in zip(space.axes, order.setting, self.position, places):
            lowest, highest = min(possible), max(possible)
            if highest - lowest > 2 * axis.max_step:  # A read-back was far off. Trust the last.
                lowest = highest = here
            setting.append(axis.approach(target, lowest, highest))
        reached = tuple(setting)
        if reached == order.setting:
            self.journey = None
            return order
        if order.purpose is Purpose.HOLD:
            return Order(reached, space.encode(reached), Purpose.TRAVEL)
        if self.journey is None:
            self.journey, self.steps_left = order, 3 * self._steps_to(space, order.setting) + 10
        elif self.steps_left <= 0:  # The actuator will not go there: measure as near as it gets.
            self.journey = None
            return Order(reached, space.encode(reached), order.purpose, order.ticket)
        return Order(reached, space.encode(reached), Purpose.TRAVEL)

    def arrive(self, trial_id: int, setting: Setting, now: float) -> None:
        self.position = self.lowest = self.highest = setting
        self.last_trial_id = max(self.last_trial_id, trial_id)
        self.steps_left -= 1
        self.idle_since = now

    def maybe_at(self, setting: Setting) -> None:
        self.lowest = tuple(map(min, self.lowest, setting))
        self.highest = tuple(map(max, self.highest, setting))

    def carried_over(self, space: Space, former: Space) -> "Walker":
        corners = (self.position, self.lowest, self.highest)
        position, lowest, highest = (space.carry_over(corner, former) for corner in corners)
        return Walker(position, lowest, highest, self.last_trial_id)

    def _steps_to(self, space: Space, target: Setting) -> int:
        ways = zip(space.axes, target, self.position)
        return math.ceil(min(1e12, max(abs(to - here) / axis.max_step for axis, to, here in ways)))
