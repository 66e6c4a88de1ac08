"""One peak: what is believed of it, and the climb that is under way on it."""

import math
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from peaktrack_server.optimizers.auto.multimodal.habits import Habits
from peaktrack_server.optimizers.auto.multimodal.profile import Profile
from peaktrack_server.optimizers.auto.multimodal.record import Record
from peaktrack_server.optimizers.auto.multimodal.sampling_climb import SamplingClimb
from peaktrack_server.optimizers.auto.multimodal.slope_climb import SlopeClimb
from peaktrack_server.optimizers.base import FAILED, Domain, Optimum, Point
from peaktrack_server.optimizers.geometry import clip

# A reading so many deviations under what was expected shows more than a usual change.
_SHOCK = 4.0
# A sampling climb says as much of the height as the old height did after so many rounds.
_ROUNDS_TO_TRUST = 3
_MOST_REMEMBERED_SHAPE = 32


@dataclass(kw_only=True, slots=True)
class Peak:
    id: int
    # Where its top was expected when the epoch began, and how far off that might be.
    point: Point
    blur: float
    # The height that is expected, and the deviation of that belief.
    height: float = FAILED
    doubt: float = 0.0
    # The best measurement on it in the last epoch that had one.
    seen: Optimum | None = None
    # Until a climb has settled on it, it is only a lead that may turn out to be a known peak.
    is_known: bool = False
    # A lead that is a second opinion on a known peak has that one's id here.
    parent: int | None = None
    record: Record = field(default_factory=Record)
    profile: Profile = field(default_factory=Profile)

    # This epoch's work: a reading at `point`, then a climb, whose first points are the flank.
    reading: float | None = None
    is_shocked: bool = False
    climb: SlopeClimb | SamplingClimb | None = None
    flank: list[Point] = field(default_factory=list)
    flank_value: float = FAILED
    is_settled: bool = False
    is_busy: bool = False

    @property
    def position(self) -> Point:
        return self.climb.centre if self.climb else self.point

    @property
    def uncertainty(self) -> float:
        return self.climb.scale if self.climb else self.blur

    @property
    def value(self) -> float:
        """The best that it has given in this epoch."""
        if self.climb:
            return self.climb.value
        return FAILED if self.reading is None else self.reading

    def expected_gain(self, bar: float) -> float:
        """By how much its top is expected to beat the bar. The tails are logistic."""
        lead, spread = self.height - bar, 0.55 * self.doubt
        if not abs(lead) < 30 * spread:
            return lead if lead > 0 else 0.0
        return spread * math.log1p(math.exp(lead / spread))

    def read(self, reading: Optimum, habits: Habits, noise: float) -> None:
        """Weigh its old height against a new value where its top used to be."""
        self.point, value, _ = reading
        self.reading = value
        if value == FAILED:
            return
        self.seen = reading
        if not self.is_known:
            self.height, self.doubt = value, habits.severity
            return
        loss, error = self.record.expected_loss(self.blur, habits)
        error, fall = math.hypot(error, noise), self.height - value
        both = math.hypot(error, self.doubt)
        self.is_shocked = fall - loss > _SHOCK * both and fall > 0
        if self.is_shocked:  # It has sunk, or gone further than usual: allow for either.
            widest = max(self.blur, 0.05 * math.sqrt(len(self.point)))
            self.blur = min(self.blur * fall / (max(loss, both) or fall), widest)
            self.height, self.doubt = value + fall / 2, fall / 3
        else:
            share = (self.doubt / both) ** 2 if both else 1.0
            self.height = max(value, self.height + share * (loss - fall))
            self.doubt = error * math.sqrt(share)

    def begin_slope_climb(self, habits: Habits) -> None:
        self.climb = SlopeClimb(
            point=self.point,
            value=self.value,
            scale=self.blur,
            leftover=habits.leftover.mean if self.is_known else 0.5,
            shape=self.record.shape,
            is_pointed=self.record.is_pointed,
        )
        self.flank, self.flank_value = [self.point], self.value

    def begin_sampling_climb(self, effort: int = 1) -> None:
        """Also takes over from a gradient climb, at the width that that began with."""
        start = (self.position, self.value, self.blur)
        self.climb, self.flank = SamplingClimb.begin(*start, self.record.shape, effort), []

    def propose(self, rng: np.random.Generator, domain: Domain) -> list[Point]:
        return self.climb.propose(rng, domain) if self.climb else [self.point]

    def digest(self, points: list[Point], values: list[float], noise: float, epoch: int) -> None:
        climb = self.climb
        assert climb is not None
        climb.digest(points, values, noise)
        if not self.flank and min(values) > FAILED:
            self.flank, self.flank_value = points, fmean(values)
        if climb.is_midway or climb.value == FAILED:
            return
        self.seen = Optimum(climb.point, climb.value, epoch)
        height, doubt = climb.value + climb.remaining, 0.7 * climb.remaining + 0.3 * noise
        if climb.kind == "sampling" and self.is_known and climb.rounds < _ROUNDS_TO_TRUST:
            former = 1 - climb.rounds / _ROUNDS_TO_TRUST
            height, doubt = height + former * (self.height - height), doubt + former * self.doubt
        self.height, self.doubt = max(height, climb.value), doubt

    def settle(self) -> None:
        """Its top has been found well enough to follow it from there."""
        self.is_known, self.is_settled, self.parent = True, True, None
        self.profile = Profile()
        self.explain(self)

    def explain(self, other: "Peak") -> None:
        """Take note that the other's climb began on this peak's flank."""
        if other.flank:
            distance = fmean([math.dist(point, self.position) for point in other.flank])
            self.profile.add(distance, self.height - other.flank_value)

    def succeed(self, other: "Peak") -> None:
        """Take over the past of a twin that this one has outdone."""
        self.record.rough_epochs = other.record.rough_epochs
        if other.record.sightings > self.record.sightings:
            self.record, self.point, self.blur = other.record, other.point, other.blur
            self.reading = FAILED if other.reading is None else other.reading

    def keep_shape(self) -> None:
        if self.climb and len(self.point) <= _MOST_REMEMBERED_SHAPE:
            self.record.shape = self.climb.shape

    def close_epoch(self, habits: Habits) -> None:
        """Learn from this epoch's climb, and keep where it got to."""
        climb = self.climb
        self.is_busy, self.flank, self.parent = False, [], None
        if isinstance(climb, SamplingClimb) and not self.is_known:
            # Beginning again would widen the ring, and in short epochs it would never arrive.
            climb.outlive_change(habits.shift)
            self.reading = FAILED
            return
        if climb and climb.value > FAILED:
            has_arrived = self.is_settled or climb.scale < math.dist(climb.centre, self.point) / 2
            if self.is_known and has_arrived:
                self._learn_from(climb, habits)
            if climb.rounds or climb.is_done:
                self.point, self.blur = climb.centre, 0.7 * climb.scale
        self.reading, self.climb, self.is_settled, self.is_shocked = None, None, False, False

    def open_epoch(self, habits: Habits, persistence: float) -> None:
        """Allow for what a change usually does."""
        record = self.record
        record.age, record.rough_epochs = record.age + 1, max(0, record.rough_epochs - 1)
        self.doubt = math.hypot(self.doubt, habits.severity)
        self.blur = min(math.hypot(self.blur, habits.shift), math.sqrt(len(self.point)) / 4)
        if persistence and record.move and record.age == 1:
            self.point = clip([x + persistence * step for x, step in zip(self.point, record.move)])

    def _learn_from(self, climb: SlopeClimb | SamplingClimb, habits: Habits) -> None:
        record = self.record
        if record.top and self.reading is not None and self.reading > FAILED:
            steepness = (self.height - self.reading) / self.blur
            record.compare(climb.centre, self.height, self.point, steepness, habits)
        if isinstance(climb, SlopeClimb):
            record.is_pointed = climb.is_pointed
            if record.top and climb.gains and (climb.rounds > 1 or climb.is_done):
                habits.leftover.add(min(0.7, 1 - climb.gains[0] / (climb.value - self.flank_value)))
        record.enter(climb.centre, self.height)
