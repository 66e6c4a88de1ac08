"""Follows one local optimum with small probes. It needs nothing but a domain and values."""

import math
from dataclasses import dataclass, field

import numpy as np

from peaktrack_server.optimizers.auto.local.limits import FailureBoundary
from peaktrack_server.optimizers.auto.local.opening import Guess, Opening
from peaktrack_server.optimizers.auto.local.probes import (
    LONGEST_PROBE,
    Sweep,
    compliance_without,
    pinned_axes,
)
from peaktrack_server.optimizers.base import FAILED, Domain, Outlook, Point
from peaktrack_server.optimizers.models.actuator import Actuator
from peaktrack_server.optimizers.models.kalman import Forecast, QuadraticFilter
from peaktrack_server.optimizers.models.layout import LAG, LEVEL
from peaktrack_server.optimizers.plain_data import Array

# In standard deviations: a reading that is held back, and a next one that makes it a jump.
_SURPRISE, _CONFIRMATION = 5.5, 3.3
# Relative variance added to the curvature when a probe alone was surprisingly bad.
_SURPRISE_DOUBT = 0.035
# The centre is read inside this share of pairs, and more where probes cost more than the noise.
_CENTRE_SHARE, _CENTRE_SHARE_PER_COST = 0.07, 0.03
# A centre so many deviations better than expected shows that probes cost more than believed.
_DEAR_PROBES, _DEAR_PROBES_DOUBT, _MOST_DEARNESS = 2.1, 0.07, 1.3
# The share of the way to the top that each trial goes, and the longest move in standard errors.
_STRIDE, _TRUST = 0.6, 5.2
# A hidden lag is made up for only as far as it exceeds so many of its standard errors.
_LAG_CAUTION = 0.4
# After a lasting fall of so many noise deviations, the best recent place is measured again.
_LOST, _PATIENCE, _PATIENCE_PER_AXIS = 16.0, 8, 2.6
_HAVEN_MARGIN, _HAVEN_DISTANCE = 2.7, 0.023
# With no probes for so many readings, as in a pause, it stops guessing where the top has gone.
_LONGEST_IDLE = 50
_MOST_FAILURES = 12
# A difference is faint under this share of what a probe should cost.
_FAINT, _FAINT_WEIGHT, _LONGEST_SILENCE = 0.01, 8, 100
_LEAST_FIRST_NOISE = 1e-3
# In units of value. Beyond these the scale that it knows is of no use, and it starts afresh.
_WILDEST_ERROR, _WILDEST_LEVEL = 1e3, 1e9


@dataclass
class Follower:
    """Ask as often as you like, and tell in any order. Only the opening can make an ask wait.

    The peak holds values as (value - origin) / unit, so that no scale is better than another.
    """

    domain: Domain
    opening: Opening
    actuator: Actuator
    peak: QuadraticFilter | None = None
    origin: float = 0.0
    unit: float = 1.0
    sweep: Sweep = field(default_factory=Sweep)
    # What is left of the present pair, next last, and what its steps are expected to cost.
    steps: list[Array] = field(default_factory=list)
    step_cost: float = 1.0
    centre_due: float = 0.0
    # A reading that is an outlier or the first of a jump: place, value and error.
    surprise: tuple[Array, float, float] | None = None
    # Whether the last reading showed that the level has jumped down.
    has_fallen: bool = False
    jumps: int = 0
    is_level_stale: bool = False
    # The best recent centre with its level, and for how many trials the level has been far lower.
    haven: tuple[Array, float] | None = None
    low_trials: int = 0
    haven_asked: Point | None = None
    fence: FailureBoundary = field(default_factory=FailureBoundary)
    # On axes with a grid, the node nearest to the centre among those that have been seen.
    nodes: Array | None = None
    idle: int = 0
    # The last value, in units, and for how long values have hardly differed.
    last_value: float = 0.0
    silence: int = 0

    @classmethod
    def over(cls, domain: Domain) -> "Follower":
        """One that begins at the domain's start."""
        actuator = Actuator.at(np.array(domain.start))
        return cls(domain, Opening(domain.start), actuator)

    def centre(self) -> Point:
        return tuple(self.peak.centre.tolist()) if self.peak else self.opening.centre

    def level(self) -> float | None:
        """The value at the centre, if it has been read since `forget_level`."""
        return None if self.is_level_stale else self.last_level()

    def last_level(self) -> float | None:
        peak = self.peak
        if peak is None:
            return self.opening.level()
        if self.nodes is None:
            return self.origin + self.unit * float(peak.state[LEVEL])
        # The centre lies between the nodes of a grid, where no setting can be.
        step = np.where(self.domain.grain, self.nodes - peak.centre, 0.0)
        return self.origin + self.unit * float(peak.parts.terms(step).dot(peak.state))

    def level_stderr(self) -> float:
        if self.peak is None:
            return self.opening.noise()
        return self.unit * math.sqrt(abs(self.peak.covariance[LEVEL, LEVEL]))

    def noise(self) -> float:
        return self.unit * self.peak.noise() if self.peak else self.opening.noise()

    def outlook(self, point: Point) -> Outlook | None:
        peak, level = self.peak, self.last_level()
        if peak is None or level is None:
            return None
        terms = peak.parts.terms(np.array(point) - peak.centre)
        value = self.origin + self.unit * float(terms.dot(peak.state))
        return Outlook(value, self.noise(), level - value, self.jumps)

    def ask(self, rng: np.random.Generator) -> Point | None:
        peak, domain = self.peak, self.domain
        if peak is None:
            return self.opening.ask(rng, domain)
        if self.haven and self.low_trials > _PATIENCE + _PATIENCE_PER_AXIS * domain.dimensions:
            self.haven_asked, self.low_trials = tuple(self.haven[0].tolist()), 0
            return self.haven_asked
        if suspect := self.fence.retry():
            return suspect
        if not self.steps:
            self._plan_pair(peak, rng)
        lag = peak.state[LAG] - _LAG_CAUTION * math.sqrt(abs(peak.covariance[LAG, LAG]))
        target, widest = peak.centre + self.steps[-1], np.maximum(domain.grain, LONGEST_PROBE)
        if not self.actuator.needs_more_time(target, domain.reach):
            self.steps.pop()
        command = _within(self.actuator.command(target, lag), peak.centre, widest)
        return tuple(_in_cube(self.actuator.limit(command, target, domain.reach)).tolist())

    def tell(self, asked: Point, point: Point, value: float) -> None:
        """Take the result of an ask. `point` is where it was really measured."""
        peak, self.idle, self.has_fallen = self.peak, 0, False
        if peak is None:
            self._open(point, value)
            return
        reported = np.array(point)
        self.actuator.compare(np.array(asked), reported, np.array(self.domain.grain))
        self.actuator.arrive(reported, peak.state[LAG])
        if asked == self.haven_asked:
            self._judge_haven(peak, value)
        elif value == FAILED:
            self._back_off(peak, asked, reported)
        elif self._is_better_node(peak, reported, value):
            self.move_to(point, value, _HAVEN_DISTANCE)
        else:
            self.fence.succeed(asked, peak.centre)
            self._read(peak, value)
            peak.predict(peak.centre if self.surprise else self._next_centre(peak))
            self._watch_level(peak)
            self._watch_for_silence(peak, self._scaled(value))
            self._note_nodes(peak, reported)

    def observe(self, point: Point, value: float) -> None:
        """Take a reading that it did not ask for. That never moves the centre."""
        peak, self.idle = self.peak, self.idle + 1
        if peak is None:
            self.opening.observe(point, value)
            return
        self.actuator.arrive(np.array(point), peak.state[LAG])
        offsets = abs(self.actuator.position - peak.centre) - self.domain.grain
        if value > FAILED and offsets.max() <= LONGEST_PROBE:
            self._read(peak, value)
        if self.idle > _LONGEST_IDLE:
            peak.rest()
        else:
            peak.predict(peak.centre)

    def retract(self, asked: Point) -> None:
        """An ask will get no result. Only the opening depends on each of its own."""
        if self.peak is None:
            self.opening.retract(asked)

    def forget_level(self) -> None:
        """The world may have changed, so the next reading sets the level."""
        self.is_level_stale = True

    def move_to(self, point: Point, value: float, distance: float) -> None:
        """Go on from a point of that value, whose top is about `distance` away."""
        self.steps, self.sweep, self.surprise, self.fence = [], Sweep(), None, FailureBoundary()
        self.haven, self.haven_asked, self.low_trials, self.is_level_stale = None, None, 0, False
        self.nodes, level, self.jumps = None, self._scaled(value), self.jumps + 1
        if self.peak and abs(level - self.peak.state[LEVEL]) < _WILDEST_ERROR:
            self.peak.restart_at(np.array(point), level, distance)
        else:
            self.peak, self.opening = None, Opening(point)

    def _open(self, point: Point, value: float) -> None:
        guess = self.opening.tell(point, value)
        # The opening's level is as old as its repeats.
        self.is_level_stale = self.is_level_stale and bool(self.opening.readings)
        if guess:
            self._begin_following(guess)

    def _begin_following(self, guess: Guess) -> None:
        self.origin, self.unit = guess.level, guess.gain
        noise = max(guess.noise / guess.gain, _LEAST_FIRST_NOISE)
        self.peak = peak = QuadraticFilter.guessed(
            np.array(self.opening.centre), guess.distance, noise
        )
        for point, value in self.opening.readings:
            self.actuator.arrive(np.array(point), 0.0)
            if value > FAILED:
                peak.update(peak.forecast(self.actuator.position), self._scaled(value))
            peak.predict(peak.centre)

    def _reopen(self, centre: Array) -> None:
        self.peak = None
        self.move_to(tuple(_in_cube(centre).tolist()), FAILED, 0.0)

    def _plan_pair(self, peak: QuadraticFilter, rng: np.random.Generator) -> None:
        step = self.sweep.next_step(peak, rng, self.domain)
        self.steps, self.step_cost = [-step, step], peak.cost(step)
        share = _CENTRE_SHARE + _CENTRE_SHARE_PER_COST * self.step_cost / peak.noise()
        self.centre_due += min(share, 1.0)
        if self.centre_due >= 1:
            self.centre_due -= 1
            self.steps.insert(1, 0 * step)

    def _read(self, peak: QuadraticFilter, reading: float) -> None:
        place, value = self.actuator.position, self._scaled(reading)
        self.sweep.trials = min(self.sweep.trials + 1, _LONGEST_IDLE)
        peak.face(place)
        forecast = self._forecast(peak)
        error = value - forecast.value
        score = error / math.sqrt(forecast.variance)
        if self.surprise or self.is_level_stale:
            self._settle_doubt(peak, forecast, value, score)
            return
        is_central = peak.cost(peak.last_step) < self.step_cost / 10
        if score > _DEAR_PROBES and is_central:
            dearness = min(error / self.step_cost, math.sqrt(_MOST_DEARNESS)) ** 2
            peak.inflate_curvature(_DEAR_PROBES_DOUBT * dearness, 0.0)
            forecast = self._forecast(peak)
        if abs(score) > _SURPRISE:
            # The centre tells a jump from an outlier or a costly probe, and is the cheapest place.
            self.surprise = (place, value, error)
            self.steps.append(np.zeros(len(place)))
        else:
            peak.update(forecast, value)

    def _settle_doubt(
        self, peak: QuadraticFilter, forecast: Forecast, value: float, score: float
    ) -> None:
        """Take the reading after a surprise, or after word of a change."""
        surprise, is_stale, error = self.surprise, self.is_level_stale, value - forecast.value
        self.surprise, self.is_level_stale = None, False
        is_jump = abs(score) > _CONFIRMATION and (not surprise or surprise[2] * error > 0)
        if abs(error) > _WILDEST_ERROR and is_jump:
            self._reopen(peak.centre)
            return
        if is_jump:
            peak.expect_jump(error)
            self.jumps += 1
            self.steps, self.has_fallen = [], error < 0
            self.sweep.steps, self.sweep.count = [], 0
        elif surprise and surprise[2] < 0:
            peak.inflate_curvature(_SURPRISE_DOUBT, _SURPRISE_DOUBT)
        if is_jump or is_stale:
            peak.reread_level(self._forecast(peak), value)
        else:
            peak.update(self._forecast(peak), value)
        if surprise and not is_stale:
            peak.update(peak.forecast(surprise[0]), surprise[1])

    def _next_centre(self, peak: QuadraticFilter) -> Array:
        compliance = compliance_without(peak, pinned_axes(peak))
        move = compliance.dot(peak.slope(_STRIDE))
        move /= max(1.0, math.sqrt(peak.cost(move) / peak.uncertainty()) / _TRUST)
        move = self.fence.restrain(peak.centre, move, peak.compliance)
        longest = np.minimum(np.array(self.domain.reach) / 2, LONGEST_PROBE)
        return _in_cube(_within(peak.centre + move, peak.centre, longest))

    def _back_off(self, peak: QuadraticFilter, asked: Point, failed: Array) -> None:
        self.fence.fail(asked, peak.centre, failed - peak.centre)
        if self.fence.failures_in_a_row >= _MOST_FAILURES:
            self._reopen(self.haven[0] if self.haven else peak.centre)
        else:
            peak.predict(peak.centre if self.fence.suspect else self._next_centre(peak))

    def _is_better_node(self, peak: QuadraticFilter, reported: Array, value: float) -> bool:
        """A whole step on a coarse grid goes further than the model holds, so the value decides."""
        if max(self.domain.grain) <= LONGEST_PROBE:
            return False
        grain, level = np.array(self.domain.grain), self.level()
        is_step = (grain > LONGEST_PROBE) & (abs(reported - peak.centre) > 0.75 * grain)
        margin = _HAVEN_MARGIN * math.hypot(self.noise(), self.level_stderr())
        return level is not None and value > level + margin and bool(is_step.any())

    def _note_nodes(self, peak: QuadraticFilter, reported: Array) -> None:
        if any(self.domain.grain):
            known = reported if self.nodes is None else self.nodes
            is_nearer = abs(reported - peak.centre) < abs(known - peak.centre)
            self.nodes = np.where(is_nearer, reported, known)

    def _watch_level(self, peak: QuadraticFilter) -> None:
        level = float(peak.state[LEVEL])
        if not abs(level) < _WILDEST_LEVEL:
            self._reopen(self.actuator.position)
        elif self.haven is None or level >= self.haven[1]:
            self.haven, self.low_trials = (peak.centre, level), 0
        elif self.haven[1] - level > _LOST * peak.noise():
            self.low_trials += 1

    def _watch_for_silence(self, peak: QuadraticFilter, value: float) -> None:
        """Probes that hardly differ are finer than the sensor, or the peak has gone from here."""
        gap, self.last_value = abs(value - self.last_value), value
        if gap > _FAINT * self.step_cost:
            self.silence = 0
        else:  # Equal values may be a coarse sensor's. Faint differences show a plateau sooner.
            self.silence += _FAINT_WEIGHT if gap else 1
        if self.silence >= _LONGEST_SILENCE and not any(self.domain.grain):
            self.silence = 0
            self._reopen(peak.centre)

    def _judge_haven(self, peak: QuadraticFilter, value: float) -> None:
        """If the old place is still better, then it was the follower that strayed."""
        self.haven = self.haven_asked = None
        if self._scaled(value) > peak.state[LEVEL] + _HAVEN_MARGIN * peak.noise():
            self.move_to(tuple(_in_cube(self.actuator.position).tolist()), value, _HAVEN_DISTANCE)

    def _forecast(self, peak: QuadraticFilter) -> Forecast:
        return peak.forecast(self.actuator.position, self.actuator.shift_per_lag)

    def _scaled(self, value: float) -> float:
        limit = 2 * _WILDEST_LEVEL
        return max(-limit, min(limit, (value - self.origin) / self.unit))


def _within(target: Array, origin: Array, limits: Array) -> Array:
    """The point on the way to the target that is no further than the limit on any axis."""
    way = target - origin
    excess = float((abs(way) / limits).max())
    return origin + way / excess if excess > 1 else target


def _in_cube(point: Array) -> Array:
    return np.minimum(np.maximum(point, 0.0), 1.0)
