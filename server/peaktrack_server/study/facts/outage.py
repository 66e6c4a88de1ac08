"""What a study knows about its missing values."""

from dataclasses import dataclass, field

from peaktrack.records import Result
from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.space.space import Setting, Space
from peaktrack_server.study.trials import Order
from peaktrack_server.study.tuning import DISCARD_RATE_TRIALS, HIGHEST_DISCARD_RATE


@dataclass
class Suspect:
    """An order that gave no value, and that the optimizer has not heard of since."""

    order: Order
    # Where that happened: its own point, or a step on the way there.
    place: Point
    actual: Setting
    result: Result
    trial_id: int
    misses: int = 0
    # Whether it waits for the good setting's reading. Otherwise it is being tried again.
    is_held: bool = False
    # Whether it was the good setting itself, until a scout found a value; and if so, whether it had
    # ever given one.
    was_good: bool = False
    had_value: bool = False


@dataclass
class Outage:
    # False while there is nothing to do, which is all that an ordinary trial looks at.
    is_alert: bool = False
    # Trials without a value since the last with one.
    in_a_row: int = 0
    # The setting that the study has gone back to, while it waits for a value.
    good: Setting | None = None
    # Since it went back: the newest trial before that, and the trials handed out and missed.
    since: int = 0
    asked: int = 0
    missed: int = 0
    # Whether an outage has been reported, and has not ended.
    is_blind: bool = False
    # Whether the latest miss was a failure, which unlike a discard says that no old value holds.
    is_failing: bool = False
    suspects: list[Suspect] = field(default_factory=list)
    # Whether a place has been found whose trials are always discarded, and the model still has it.
    has_voids: bool = False
    # Recent trials at settings that do give values, and how many of them gave none.
    chances: float = 0.0
    chance_misses: float = 0.0

    def discard_rate(self) -> float:
        """The chance of a miss at a good setting, by Laplace's rule of succession."""
        return min((self.chance_misses + 1) / (self.chances + 2), HIGHEST_DISCARD_RATE)

    def count_chance_misses(self, misses: int) -> None:
        """A good setting has given a value after so many misses."""
        kept = 1 - 1 / DISCARD_RATE_TRIALS
        self.chances = kept * self.chances + misses + 1
        self.chance_misses = kept * self.chance_misses + misses

    def carried_over(self, space: Space, former: Space) -> "Outage":
        """For a fresh optimizer. The sensor is the same, so an outage goes on."""
        fresh = Outage(chances=self.chances, chance_misses=self.chance_misses)
        if self.is_blind and self.good is not None:
            fresh.good = space.snap(space.carry_over(self.good, former))
            fresh.since, fresh.missed, fresh.is_failing = self.since, self.missed, self.is_failing
            fresh.is_alert = fresh.is_blind = True
        return fresh
