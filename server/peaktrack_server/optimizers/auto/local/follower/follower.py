"""Follows one local optimum: probe round the centre, update the model, take a Newton step."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.follower.jumps import JumpTest
from peaktrack_server.optimizers.auto.local.follower.limits import (
    FailureBoundary,
    best_inside,
    in_cube,
    is_inside,
)
from peaktrack_server.optimizers.auto.local.follower.probes import Probes
from peaktrack_server.optimizers.base import FAILED, Domain, HalfSpace, Observation, Point
from peaktrack_server.optimizers.models.kalman.actuator import Actuator
from peaktrack_server.optimizers.models.kalman.filter import QuadraticFilter, Reading
from peaktrack_server.optimizers.models.kalman.layout import LAG, LEVEL
from peaktrack_server.optimizers.models.process.value import ValueProcess, log_density
from peaktrack_server.optimizers.plain_data import Array


@dataclass
class Follower:
    """The model holds values as (value - origin) / unit, so that no scale is better than others."""

    domain: Domain
    actuator: Actuator
    model: QuadraticFilter
    origin: float
    unit: float
    probes: Probes = field(default_factory=Probes)
    jump_test: JumpTest = field(default_factory=JumpTest)
    boundary: FailureBoundary = field(default_factory=FailureBoundary)
    limits: list[HalfSpace] = field(default_factory=list)
    # Of the last reading: the log density that the model gave it, and the jump that it showed.
    score: float | None = None
    jump: float = 0.0
    # Whether the plant has left what the model can follow.
    is_lost: bool = False
    # On axes with a grid, the node nearest to the centre among those that have been seen.
    nodes: Array | None = None
    # Trials since the last of its own.
    idle: int = 0

    @classmethod
    def from_process(
        cls, domain: Domain, process: ValueProcess, inputs: Array, centre: Array, level: float
    ) -> Self:
        """One that begins with what a process knows of the level, curvature and noise there."""
        size, distance = (
            domain.dimensions,
            tuning.USUAL_PROBE * domain.dimensions**tuning.DIMENSION_POWER,
        )
        curvature = process.curvature(inputs, size)
        unit = float(curvature.diagonal().mean()) * distance**2 / 2
        model = QuadraticFilter.guessed(centre, curvature / unit, distance, process.noise / unit)
        return cls(domain, Actuator.at(centre), model, level, unit)

    def centre(self) -> Point:
        return tuple(self.model.centre.tolist())

    def level(self) -> float:
        if self.nodes is None:
            return self.origin + self.unit * self.model.level()
        # The centre lies between the nodes of a grid, where no setting can be.
        return self.value_at(np.where(self.domain.grain, self.nodes, self.model.centre))

    def value_at(self, point: Point | Array) -> float:
        return self.origin + self.unit * self.model.value_at(np.asarray(point))

    def level_stderr(self) -> float:
        return self.unit * self.model.stderr(LEVEL)

    def noise(self) -> float:
        return self.unit * self.model.noise()

    def keeps_limits(self) -> bool:
        return not self.limits or is_inside(self.centre(), self.limits)

    def ask(self, rng: np.random.Generator) -> Array:
        model, actuator, domain = self.model, self.actuator, self.domain
        if repeat := self.boundary.retry():
            return np.array(repeat)
        target = model.centre + self.probes.next_step(model, rng, domain)
        if not actuator.needs_more_time(target, domain.reach):
            self.probes.pair.pop()
        # Making up for a lag that is not there would do harm, so it must stand out of its error.
        command = actuator.command(target, model.state[LAG] - model.stderr(LAG) / 2)
        if not is_inside(command, self.limits):
            command = best_inside(command, model.inverse_curvature, self.limits, domain.periodic)[0]
        command = _within(command, model.centre, np.maximum(domain.grain, tuning.LONGEST_PROBE))
        return in_cube(actuator.limit(command, target, domain.reach), domain.periodic)

    def tell(self, asked: Point, seen: Observation) -> None:
        """Take the result of an ask."""
        model, point, self.idle = self.model, np.array(seen.point), 0
        self.actuator.compare(np.array(seen.set_point), point, np.array(self.domain.grain))
        self._arrive(point)
        if seen.value == FAILED:
            self._back_off(asked, point)
        elif math.isnan(seen.value):
            model.predict(model.centre)
        elif not (self._is_grid_step(point) and self._move_if_better(seen)):
            self.boundary.succeed(asked)
            self._read(seen)
            model.predict(model.centre if self.jump_test.held else self._next_centre(model))
            self._note_nodes(point)

    def observe(self, seen: Observation) -> None:
        """Take a reading that it did not ask for. That never moves the centre."""
        self.idle += 1
        self._read_if_near(seen)
        if self.idle > tuning.IDLE:
            self.model.predict_level()
        else:
            self.model.predict(self.model.centre)

    def watch(self, seen: Observation, centre: Point) -> None:
        """Take a reading while another model leads, and move to that one's centre."""
        model = self.model
        self._read_if_near(seen)
        model.predict(np.array(centre))
        self.probes.start_over()
        if self.probes.readings > len(centre) * 2:
            model.refresh(self.probes.readings, max(tuning.PEAK_WIDTH, *self.domain.grain))
            self.probes.readings = 0

    def keep_within(self, limits: list[HalfSpace]) -> None:
        self.limits = [limit for limit in limits if any(limit.normal)]

    def displace(self, shift: Array, rise: float) -> None:
        """The context has moved the top and the level."""
        model, periodic = self.model, self.domain.periodic
        if held := self.jump_test.held:
            self.jump_test.held = held._replace(point=held.point + shift)
        self.origin += rise
        model.displace(shift, rise / self.unit, tuning.FEED_FORWARD_ERROR)
        if not shift.any():
            return
        inside = best_inside(model.centre, model.inverse_curvature, [], periodic)[0]
        if (inside != model.centre).any():
            model.predict(inside)
        if abs(shift).max() > min(filter(None, self.domain.grain), default=1.0) / 2:
            self.nodes = None

    def move_to(self, point: Point, value: float, distance: float) -> bool:
        """Go on from a point of that value, whose top is about `distance` away, if it can."""
        self.probes, self.jump_test, self.boundary = Probes(), JumpTest(), FailureBoundary()
        self.limits, self.nodes = [], None
        is_in_scale = abs(self._scaled(value) - self.model.level()) < tuning.WILDEST_JUMP
        self.model.restart_at(np.array(point), self._scaled(value), distance)
        return is_in_scale

    def _arrive(self, point: Array) -> None:
        self.score, self.jump = None, 0.0
        self.actuator.arrive(point, self.model.state[LAG])

    def _read_if_near(self, seen: Observation) -> None:
        self._arrive(np.array(seen.point))
        offsets = abs(self.actuator.position - self.model.centre) - self.domain.grain
        if seen.value > FAILED and offsets.max() <= tuning.LONGEST_PROBE:
            self._read(seen)

    def _read(self, seen: Observation) -> None:
        model, actuator = self.model, self.actuator
        stderr = min(seen.stderr / self.unit, tuning.WILDEST_LEVEL)
        reading = Reading(
            actuator.position, self._scaled(seen.value), stderr, actuator.shift_per_lag
        )
        model.predict_misfit(reading.point)
        innovation = model.innovation(reading)
        self.score = log_density(innovation.score(), self.unit * math.sqrt(innovation.variance))
        self.jump = self.jump_test.take(model, reading, innovation, self.probes.step_cost)
        self.probes.readings += 1
        if abs(self.jump) > tuning.WILDEST_JUMP or not abs(model.level()) < tuning.WILDEST_LEVEL:
            self.is_lost = True
        elif self.jump:
            self.probes.start_over()
        elif self.jump_test.held:
            # The centre tells a jump from an outlier or a costly probe, and is the cheapest place.
            self.probes.pair.append(0 * model.centre)

    def _next_centre(self, model: QuadraticFilter) -> Array:
        centre, inverse = model.centre, model.inverse_curvature
        limits = self.probes.leave_room(self.limits) + self.boundary.limits()
        top, periodic = centre + model.newton_step(tuning.STRIDE), self.domain.periodic
        target, slopes = best_inside(top, inverse, limits, periodic)
        self.probes.active_slopes = [slope / tuning.STRIDE for slope in slopes]
        length = math.sqrt(model.cost(target - centre) / model.expected_loss())
        if length > tuning.TRUST_RADIUS:
            # The way back inside the limits is not shortened.
            trusted = centre + (target - centre) * (tuning.TRUST_RADIUS / length)
            target = best_inside(trusted, inverse, limits, periodic)[0]
        longest = np.minimum(np.array(self.domain.reach) / 2, tuning.LONGEST_PROBE)
        return _within(target, centre, longest)

    def _back_off(self, asked: Point, failed: Array) -> None:
        model = self.model
        self.boundary.fail(asked, model.centre, failed - model.centre)
        self.is_lost = self.boundary.failures_in_a_row >= tuning.PATIENCE
        model.predict(model.centre if self.boundary.suspect else self._next_centre(model))

    def _is_grid_step(self, point: Array) -> bool:
        """A whole step on a coarse grid goes further than the model holds, so the value decides."""
        if max(self.domain.grain) <= tuning.LONGEST_PROBE or self.jump_test.is_level_stale:
            return False
        grain = np.array(self.domain.grain)
        is_step = (grain > tuning.LONGEST_PROBE) & (abs(point - self.model.centre) > grain / 2)
        return bool(is_step.any())

    def _move_if_better(self, seen: Observation) -> bool:
        margin = max(self.noise(), math.hypot(seen.stderr, self.level_stderr()))
        if seen.breaks_limit or seen.value <= self.level() + tuning.SIGNIFICANT * margin:
            return False
        place = np.where(self.domain.grain, seen.point, self.actuator.position)
        place = in_cube(place, self.domain.periodic)
        self.is_lost = not self.move_to(tuple(place.tolist()), seen.value, tuning.USUAL_PROBE)
        return True

    def _note_nodes(self, point: Array) -> None:
        if any(self.domain.grain):
            centre, known = self.model.centre, point if self.nodes is None else self.nodes
            self.nodes = np.where(abs(point - centre) < abs(known - centre), point, known)

    def _scaled(self, value: float) -> float:
        limit = 2 * tuning.WILDEST_LEVEL
        return max(-limit, min(limit, (value - self.origin) / self.unit))


def _within(target: Array, origin: Array, longest: Array) -> Array:
    """The point on the way to the target that is no further than `longest` on any axis."""
    way = target - origin
    excess = max((abs(way) / longest).tolist())
    return origin + way / excess if excess > 1 else target
