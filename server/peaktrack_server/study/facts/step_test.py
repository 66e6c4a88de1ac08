"""What a study remembers for its step test. Values are signed, so that higher is better."""

from dataclasses import dataclass, field

from peaktrack_server.optimizers.base import Point
from peaktrack_server.study.space.space import Setting


@dataclass
class StepTest:
    # The first setting, where the plant was at rest; its value, and the context as shares.
    origin: Setting | None = None
    value: float = 0.0
    context: Point = ()
    # Trials for which the recommendation has given less than that, and the tests so far.
    low_for: int = 0
    tests: int = 0
    # While the plant waits at the origin: the readings of a block, and 0 otherwise.
    block: int = 0
    # The value that it left for that; and how much less it may give there, and last gave.
    left: float = 0.0
    most_loss: float = 0.0
    loss: float = 0.0
    # The present block's readings, the medians of those before, and the results that were neither.
    readings: list[float] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    missed: int = 0
    # When it arrived, in ticks.
    since: float = 0.0
    # In ticks: what a test has found, or 0. It stands in for the user's hint.
    settle_time: float = 0.0

    def end(self) -> None:
        self.block, self.readings, self.levels, self.missed = 0, [], [], 0
