"""Turns what is wanted into what may be applied: linear limits, predicted ones, then max_step."""

from collections.abc import Sequence

import numpy as np

from peaktrack.records import Purpose
from peaktrack_server.optimizers.base import HalfSpace, Point
from peaktrack_server.optimizers.models.process.choice_limits import ChoiceLimits
from peaktrack_server.optimizers.models.process.limits import Limits
from peaktrack_server.optimizers.plain_data import Array
from peaktrack_server.study.gate.moves import Position
from peaktrack_server.study.space.space import Setting, Space
from peaktrack_server.study.trials import Order

# The operator chose these settings, or they are a recommendation that has passed already.
_EXEMPT = frozenset({Purpose.START, Purpose.HOLD})


class Gate:
    """Bounds and grids need no step here: a setting can only be made by `Space`, which keeps them.

    While no place is known to keep the limits, there is nowhere better to send an order.
    """

    def __init__(self, space: Space, limits: Limits | ChoiceLimits | None) -> None:
        self.space, self.limits = space, limits

    def admit(
        self, order: Order, position: Position | None = None, open_settings: Sequence[Setting] = ()
    ) -> Order:
        """The trial to hand out for an order: itself, a shortened one, or a step towards it."""
        if region := self.space.region:
            setting = (
                self.space.snap(order.setting) if region.broken(order.setting) else order.setting
            )
            order = order._replace(setting=setting, point=self.space.point_of(setting, order.point))
        is_checked = self.limits is not None and order.purpose not in _EXEMPT
        if is_checked:
            order = self.shortened(order)
        if position is None:
            return order
        step = position.step(self.space, order, open_settings)
        if is_checked and step.purpose is Purpose.TRAVEL:
            step = self._with_switch_put_off(step, position.setting)
            safer = self.shortened(step, self.space.encode(position.setting))
            if safer is not step:  # The way is barred, so the walk ends here.
                ended = order._replace(setting=safer.setting, point=safer.point)
                return position.step(self.space, ended, open_settings)
        return step

    def _with_switch_put_off(self, step: Order, here: Setting) -> Order:
        """A walk keeps its old choices for as long as only they are known to keep the limits."""
        limits, space = self.limits, self.space
        if not isinstance(limits, ChoiceLimits):
            return step
        ways = zip(space.axes, here, step.setting)
        setting = tuple(old if axis.choices else new for axis, old, new in ways)
        if setting in (step.setting, here) or limits.vouches_for(step.point):
            return step
        point = space.encode(setting)
        return step._replace(setting=setting, point=point) if limits.vouches_for(point) else step

    def shortened(self, order: Order, origin: Point | None = None) -> Order:
        allowed = self.nearest_allowed(order.point, origin)
        if allowed is None or allowed == order.point:
            return order
        return order._replace(setting=self.space.decode(allowed), point=allowed)

    def nearest_allowed(self, point: Point, origin: Point | None = None) -> Point | None:
        """A point on the grid, as near as the limits allow. None if they allow none."""
        limits, space = self.limits, self.space
        if space.cube_limits and not space.cube_limits.are_settable(np.array([point]))[0]:
            point = space.on_grid(point)
        if limits is None or limits.allows(np.array([space.on_grid(point)]))[0]:
            return point
        return limits.towards(
            point, origin, space.on_grid if space.has_grid or space.has_linear else None
        )

    def screen(self, points: Array) -> tuple[Array, Array]:
        """For an optimizer that weighs many points: see `Screen`."""
        points = self.space.on_grids(points)
        breaches = self.limits.breaches(points) if self.limits else np.zeros(len(points))
        if self.space.cube_limits and self.space.has_grid:  # Rounding may have led outside again.
            breaches = breaches + ~self.space.cube_limits.are_settable(points)
        return points, breaches

    def half_spaces(self, point: Point) -> list[HalfSpace]:
        """The limits as planes that hold near this point, for an optimizer to keep within."""
        known = self.space.cube_limits.half_spaces(point) if self.space.cube_limits else []
        return known + self.limits.half_spaces(point) if self.limits else known

    def expects_breach(self, point: Point) -> bool:
        """For a point that has kept the limits before, which gets the benefit of the doubt."""
        return self.limits is not None and self.limits.excess(np.array([point]), -1.0)[0] > 0
