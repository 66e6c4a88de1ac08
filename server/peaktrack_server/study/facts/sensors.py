"""What a study knows of each sensor that gives numbers, but may have ceased to mean them."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace

from peaktrack.records import Result
from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.space.space import Setting

# A run of equal readings is no accident once it is this unlikely. It has at least so many.
_ACCIDENT, _SHORTEST_RUN = 1e-7, 5
# Readings from which the chance of an equal one is learned.
_MEMORY = 200
# Readings that give a level.
_RECENT = 9
# So many stretches of blindness are remembered.
_STRETCHES = 16
# No outcome has this name.
OF_VALUE = ""


@dataclass
class Sensor:
    recent: list[float] = field(default_factory=list)
    # How many readings before the latest were the same, and the trial of the first.
    repeats: int = 0
    unchanged_since: int = 0
    # Lately: the readings, and those of them that equalled the one before.
    count: float = 0.0
    equal: float = 0.0
    # Where the latest reading was taken, and the last one that differed from it.
    setting: Setting | None = None
    elsewhere: Setting | None = None
    # Whether the last repeat of a setting before those equal readings gave another reading, if
    # there was one; and whether a setting has been repeated, or changed, among them.
    is_noisy: bool | None = None
    has_stayed: bool = False
    has_moved: bool = False
    # A reading that a check has shown to be a true constant, such as a floor or a ceiling.
    plateau: float | None = None
    # The last trial at which nothing spoke against it, and the recommendation then.
    trusted_until: int = 0
    good: Point | None = None
    # The first and the last trial of each stretch in which it was blind.
    ignored: list[tuple[float, float]] = field(default_factory=list)

    @property
    def latest(self) -> float | None:
        return self.recent[-1] if self.recent else None

    def take(self, trial_id: int, setting: Setting, reading: float) -> None:
        is_repeat = setting == self.setting
        if reading == self.latest:
            self.repeats += 1
            self.has_stayed |= is_repeat
            self.has_moved |= not is_repeat
        else:
            if self.has_stayed and not self.is_frozen:
                self.is_noisy = False
            elif is_repeat:
                self.is_noisy = True
            self.has_stayed = self.has_moved = False
            kept = 1 - 1 / _MEMORY
            repeats = 0 if self.latest == self.plateau else min(self.repeats, _MEMORY)
            self.count, self.equal = kept * self.count + repeats + 1, kept * self.equal + repeats
            self.repeats, self.unchanged_since, self.elsewhere = 0, trial_id, self.setting
        self.recent, self.setting = [*self.recent, reading][-_RECENT:], setting

    @property
    def is_frozen(self) -> bool:
        if self.repeats < _SHORTEST_RUN or not self.was_noisy or self.latest == self.plateau:
            return False
        return bool(((self.equal + 1) / (self.count + 2)) ** self.repeats < _ACCIDENT)

    @property
    def was_noisy(self) -> bool:
        """As far as is known."""
        return self.is_noisy is not False and self.equal < self.count / 2

    def ignore_from(self, trial_id: int) -> None:
        self.ignored = [*self.ignored, (trial_id, math.inf)][-_STRETCHES:]

    def believe_from(self, trial_id: int) -> None:
        if self.ignored and self.ignored[-1][1] == math.inf:
            self.ignored[-1] = self.ignored[-1][0], trial_id - 1
        self.trusted_until = trial_id


@dataclass
class Doubt:
    """A sensor that is being checked, or has failed its check."""

    name: str
    since: int
    # A known good setting, and others at which the sensor should read otherwise.
    rest: Setting
    witnesses: list[Setting]
    # In ticks: how long a move takes to show.
    wait: float
    # What it reads at rest, and by how much a reading must leave that. If it is frozen, by nothing.
    level: float | None
    margin: float
    is_blind: bool = False
    # The witness that is being visited, or None at rest; and the results since that began.
    visit: int | None = None
    results: int = 0
    # When the plant arrived there, how many readings have had time to show it, and the latest ones.
    arrived_at: float | None = None
    settled: int = 0
    readings: list[float] = field(default_factory=list)
    checks: int = 0

    @property
    def sensor(self) -> str:
        return "the value" if self.name == OF_VALUE else repr(self.name)

    @property
    def setting(self) -> Setting:
        return self.rest if self.visit is None else self.witnesses[self.visit]

    def go_to(self, visit: int | None) -> None:
        self.visit, self.results, self.arrived_at, self.settled = visit, 0, None, 0


@dataclass
class Sensors:
    by_name: dict[str, Sensor] = field(default_factory=dict)
    # One at a time: the plant rests meanwhile.
    doubt: Doubt | None = None

    @property
    def blind(self) -> Doubt | None:
        return self.doubt if self.doubt and self.doubt.is_blind else None

    def carry_over(self, names: Container[str], adopted: Callable[[Setting], Setting]) -> None:
        """After an update. The sensors are the same, but their settings may not be."""
        self.by_name = {n: one for n, one in self.by_name.items() if n == OF_VALUE or n in names}
        for sensor in self.by_name.values():
            sensor.setting = sensor.setting and adopted(sensor.setting)
            sensor.elsewhere = sensor.good = None
        if (doubt := self.doubt) and doubt.name in self.by_name:
            doubt.rest, doubt.witnesses = adopted(doubt.rest), list(map(adopted, doubt.witnesses))
        else:
            self.doubt = None

    def trust(self, trial_id: int) -> None:
        """Believe every sensor from this trial on."""
        if self.doubt:
            self.by_name[self.doubt.name].believe_from(trial_id)
        self.doubt = None

    def heard(self, trial_id: int, result: Result) -> Result:
        """The result without the readings of a blind sensor."""
        for name, sensor in self.by_name.items():
            if sensor.ignored and any(first <= trial_id <= last for first, last in sensor.ignored):
                outcomes = {n: x for n, x in (result.outcomes or {}).items() if n != name}
                value = None if name == OF_VALUE else result.value
                result = replace(result, value=value, outcomes=outcomes or None)
        return result
