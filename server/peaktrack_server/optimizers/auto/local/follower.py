"""Follows one local optimum: probe round the centre, update the model, take a Newton step."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.jumps import JumpTest
from peaktrack_server.optimizers.auto.local.limits import (
    FailureBoundary,
    best_inside,
    in_cube,
    is_inside,
)
from peaktrack_server.optimizers.auto.local.opening import Guess, Opening
from peaktrack_server.optimizers.auto.local.probes import Probes
from peaktrack_server.optimizers.auto.local.safeguards import Fallback, PlateauTest
from peaktrack_server.optimizers.base import FAILED, Domain, HalfSpace, Observation, Outlook, Point
from peaktrack_server.optimizers.models.actuator import Actuator
from peaktrack_server.optimizers.models.kalman import QuadraticFilter, Reading
from peaktrack_server.optimizers.models.layout import LAG, LEVEL
from peaktrack_server.optimizers.plain_data import Array


@dataclass
class Follower:
    """Ask as often as you like, and tell in any order. Only the opening can make an ask wait.

    The model holds values as (value - origin) / unit, so that no scale is better than another.
    """

    domain: Domain
    opening: Opening
    actuator: Actuator
    model: QuadraticFilter | None = None
    origin: float = 0.0
    unit: float = 1.0
    probes: Probes = field(default_factory=Probes)
    jump_test: JumpTest = field(default_factory=JumpTest)
    plateau_test: PlateauTest = field(default_factory=PlateauTest)
    fallback: Fallback = field(default_factory=Fallback)
    boundary: FailureBoundary = field(default_factory=FailureBoundary)
    limits: list[HalfSpace] = field(default_factory=list)
    jumps: int = 0
    # Whether the last of its own trials broke a limit, and whether it showed a jump down.
    broke_limit: bool = False
    has_fallen: bool = False
    # On axes with a grid, the node nearest to the centre among those that have been seen.
    nodes: Array | None = None
    # Trials since the last of its own.
    idle: int = 0

    @classmethod
    def over(cls, domain: Domain) -> Self:
        """One that begins at the domain's start."""
        return cls(domain, Opening(domain.start), Actuator.at(np.array(domain.start)))

    def centre(self) -> Point:
        return tuple(self.model.centre.tolist()) if self.model else self.opening.centre

    def level(self) -> float | None:
        """The value at the centre, if it has been read since `forget_level`."""
        return None if self.jump_test.is_level_stale else self.last_level()

    def last_level(self) -> float | None:
        model = self.model
        if model is None:
            return self.opening.level()
        if self.nodes is None:
            return self.origin + self.unit * model.level()
        # The centre lies between the nodes of a grid, where no setting can be.
        setting = np.where(self.domain.grain, self.nodes, model.centre)
        return self.origin + self.unit * model.value_at(setting)

    def level_stderr(self) -> float:
        return self.unit * self.model.stderr(LEVEL) if self.model else self.opening.noise

    def noise(self) -> float:
        return self.unit * self.model.noise() if self.model else self.opening.noise

    def outlook(self, point: Point) -> Outlook | None:
        model, level = self.model, self.last_level()
        if model is None or level is None:
            return None
        value = self.origin + self.unit * model.value_at(np.array(point))
        return Outlook(value, self.noise(), level - value, self.jumps)

    def keeps_limits(self) -> bool:
        return not self.broke_limit and (not self.limits or is_inside(self.centre(), self.limits))

    def is_beaten_by(self, value: float, stderr: float = 0.0) -> bool:
        level = self.last_level()
        return level is not None and value > level + tuning.SIGNIFICANT * max(self.noise(), stderr)

    def ask(self, rng: np.random.Generator) -> Point | None:
        model, actuator, domain = self.model, self.actuator, self.domain
        if model is None:
            return self.opening.ask(rng, domain)
        if repeat := self.fallback.ask() or self.boundary.retry():
            return repeat
        target = model.centre + self.probes.next_step(model, rng, domain)
        if not actuator.needs_more_time(target, domain.reach):
            self.probes.pair.pop()
        # Making up for a lag that is not there would do harm, so it must stand out of its error.
        command = actuator.command(target, model.state[LAG] - model.stderr(LAG) / 2)
        if not is_inside(command, self.limits):
            command = best_inside(command, model.inverse_curvature, self.limits)[0]
        command = _within(command, model.centre, np.maximum(domain.grain, tuning.LONGEST_PROBE))
        return tuple(in_cube(actuator.limit(command, target, domain.reach)).tolist())

    def tell(self, asked: Point, seen: Observation, noise: float) -> None:
        """Take the result of an ask. `noise` is the study's estimate, for the opening."""
        model, self.idle = self.model, 0
        self.has_fallen, self.broke_limit = False, seen.breaks_limit
        if model is None:
            self._open(seen, noise)
            return
        point = np.array(seen.point)
        self.actuator.compare(np.array(seen.set_point), point, np.array(self.domain.grain))
        self.actuator.arrive(point, model.state[LAG])
        if asked == self.fallback.asked:
            self.fallback = Fallback()
            self._move_if_better(seen)
        elif seen.value == FAILED:
            self._back_off(model, asked, point)
        elif not (self._is_grid_step(model, point) and self._move_if_better(seen)):
            self.boundary.succeed(asked)
            self._read(model, seen)
            model.predict(model.centre if self.jump_test.held else self._next_centre(model))
            self._note_nodes(model, point)
            self._check_progress(model, seen.point, self._scaled(seen.value))

    def observe(self, seen: Observation, noise: float) -> None:
        """Take a reading that it did not ask for. That never moves the centre."""
        model, self.idle = self.model, self.idle + 1
        if model is None:
            self.opening.observe(seen.point, seen.value, noise)
            return
        self.actuator.arrive(np.array(seen.point), model.state[LAG])
        offsets = abs(self.actuator.position - model.centre) - self.domain.grain
        if seen.value > FAILED and offsets.max() <= tuning.LONGEST_PROBE:
            self._read(model, seen)
        if self.idle > tuning.IDLE:
            model.predict_level()
        else:
            model.predict(model.centre)

    def retract(self, asked: Point) -> None:
        """An ask will get no result. Only the opening depends on each of its own."""
        if self.model is None:
            self.opening.retract(asked)

    def keep_within(self, limits: list[HalfSpace]) -> None:
        self.limits = [limit for limit in limits if any(limit.normal)]
        if self.fallback.point and not is_inside(self.fallback.point, self.limits):
            self.fallback = Fallback(asked=self.fallback.asked)

    def forget_level(self) -> None:
        """The world may have changed, so the next reading sets the level."""
        self.jump_test.forget_level()

    def move_to(self, point: Point, value: float, distance: float) -> None:
        """Go on from a point of that value, whose top is about `distance` away."""
        self.probes, self.jump_test, self.plateau_test = Probes(), JumpTest(), PlateauTest()
        self.fallback, self.boundary, self.limits = Fallback(), FailureBoundary(), []
        self.nodes, self.broke_limit, self.jumps = None, False, self.jumps + 1
        if self.model and abs(self._scaled(value) - self.model.level()) < tuning.WILDEST_JUMP:
            self.model.restart_at(np.array(point), self._scaled(value), distance)
        else:
            self.model, self.opening = None, Opening(point)

    def _open(self, seen: Observation, noise: float) -> None:
        guess = self.opening.tell(seen.point, seen.value, noise)
        if not self.opening.readings:  # The opening's level is as old as its repeats.
            self.jump_test = JumpTest()
        if guess:
            self._begin_following(guess, noise)

    def _begin_following(self, guess: Guess, noise: float) -> None:
        self.origin, self.unit, centre = guess.level, guess.gain, np.array(self.opening.centre)
        self.model = model = QuadraticFilter.guessed(centre, guess.distance, noise / self.unit)
        for point, value in self.opening.readings:
            self.actuator.arrive(np.array(point), 0.0)
            if value > FAILED:
                model.update(model.innovation(Reading(np.array(point), self._scaled(value))))
            model.predict(centre)

    def _reopen(self, centre: Point | Array) -> None:
        self.model = None
        self.move_to(tuple(in_cube(np.array(centre)).tolist()), FAILED, 0.0)

    def _read(self, model: QuadraticFilter, seen: Observation) -> None:
        actuator, stderr = self.actuator, min(seen.stderr / self.unit, tuning.WILDEST_LEVEL)
        value = self._scaled(seen.value)
        reading = Reading(actuator.position, value, stderr, actuator.shift_per_lag)
        jump = self.jump_test.take(model, reading, self.probes.step_cost)
        self.probes.readings += 1
        if abs(jump) > tuning.WILDEST_JUMP:
            self._reopen(model.centre)
        elif jump:
            self.jumps, self.has_fallen = self.jumps + 1, jump < 0
            self.probes.start_over()
        elif self.jump_test.held:
            # The centre tells a jump from an outlier or a costly probe, and is the cheapest place.
            self.probes.pair.append(0 * model.centre)

    def _next_centre(self, model: QuadraticFilter) -> Array:
        centre, inverse = model.centre, model.inverse_curvature
        limits = self.probes.leave_room(self.limits) + self.boundary.limits()
        target, slopes = best_inside(centre + model.newton_step(tuning.STRIDE), inverse, limits)
        self.probes.active_slopes = [slope / tuning.STRIDE for slope in slopes]
        length = math.sqrt(model.cost(target - centre) / model.expected_loss())
        if length > tuning.TRUST_RADIUS:
            # The way back inside the limits is not shortened.
            trusted = centre + (target - centre) * (tuning.TRUST_RADIUS / length)
            target = best_inside(trusted, inverse, limits)[0]
        longest = np.minimum(np.array(self.domain.reach) / 2, tuning.LONGEST_PROBE)
        return _within(target, centre, longest)

    def _back_off(self, model: QuadraticFilter, asked: Point, failed: Array) -> None:
        self.boundary.fail(asked, model.centre, failed - model.centre)
        if self.boundary.failures_in_a_row >= tuning.PATIENCE:
            self._reopen(self.fallback.point or model.centre)
        else:
            model.predict(model.centre if self.boundary.suspect else self._next_centre(model))

    def _check_progress(self, model: QuadraticFilter, point: Point, value: float) -> None:
        is_flat = self.plateau_test.add(value, self.probes.step_cost)
        if not abs(model.level()) < tuning.WILDEST_LEVEL:
            self._reopen(point)
        elif is_flat and not any(self.domain.grain):
            self._reopen(model.centre)
        elif self.model and self.keeps_limits():
            self.fallback.watch(model, point, value)

    def _is_grid_step(self, model: QuadraticFilter, point: Array) -> bool:
        """A whole step on a coarse grid goes further than the model holds, so the value decides."""
        if max(self.domain.grain) <= tuning.LONGEST_PROBE or self.jump_test.is_level_stale:
            return False
        grain = np.array(self.domain.grain)
        is_step = (grain > tuning.LONGEST_PROBE) & (abs(point - model.centre) > grain / 2)
        return bool(is_step.any())

    def _move_if_better(self, seen: Observation) -> bool:
        stderr = math.hypot(seen.stderr, self.level_stderr())
        is_better = not seen.breaks_limit and self.is_beaten_by(seen.value, stderr)
        if is_better:
            place = np.where(self.domain.grain, seen.point, self.actuator.position)
            self.move_to(tuple(in_cube(place).tolist()), seen.value, tuning.USUAL_PROBE)
        return is_better

    def _note_nodes(self, model: QuadraticFilter, point: Array) -> None:
        if any(self.domain.grain):
            known = point if self.nodes is None else self.nodes
            is_nearer = abs(point - model.centre) < abs(known - model.centre)
            self.nodes = np.where(is_nearer, point, known)

    def _scaled(self, value: float) -> float:
        limit = 2 * tuning.WILDEST_LEVEL
        return max(-limit, min(limit, (value - self.origin) / self.unit))


def _within(target: Array, origin: Array, longest: Array) -> Array:
    """The point on the way to the target that is no further than `longest` on any axis."""
    way = target - origin
    excess = max((abs(way) / longest).tolist())
    return origin + way / excess if excess > 1 else target
