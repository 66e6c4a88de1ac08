"""The search over the numbers for one combination."""

from dataclasses import dataclass

from peaktrack_server.optimizers.auto.choices.level import Level
from peaktrack_server.optimizers.auto.local.search import LocalSearch
from peaktrack_server.optimizers.base import Estimate, Point
from peaktrack_server.optimizers.layout import Combination


@dataclass
class Follower:
    combination: Combination
    search: LocalSearch | Level
    # When it last had a reading, and the best numbers at home when it was last visited.
    read_at: float
    home_numbers: Point
    # The context that the search was last told of, and its model's count of jumps.
    context: Point = ()
    jumps: int = 0

    def numbers(self) -> Point:
        estimate = self.search.estimate()
        return estimate.point if estimate else self.search.domain.start

    def level(self) -> Estimate | None:
        """The best numbers with their last known value, even if a change was reported since."""
        top = self.search.estimate() or Estimate(self.search.domain.start, None, 0.0)
        if top.value is None and (outlook := self.search.outlook(top.point)):
            top = top._replace(value=outlook.value)
        return None if top.value is None else top
