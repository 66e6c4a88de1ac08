"""The one rule for which model leads.

The Gaussian process is far ahead while readings are few or the drift is fast. The Kalman filter is
ahead in slow, steady drift, and costs a tenth as much. So the process leads until its window is
full. From then on, at each review, both are scored by the log density that they gave the latest
readings before seeing them. The process leads if it is ahead by more than its cost.
"""

from dataclasses import dataclass, field
from statistics import fmean

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.models.process.value import ValueProcess
from peaktrack_server.optimizers.models.process.window import SIZE


@dataclass
class Leadership:
    # In trials.
    until_review: int = SIZE
    reviews: int = 0
    filter_scores: list[float] = field(default_factory=list)
    # Of the process, per reading. Each review counts as much as all before it.
    advantage: float | None = None
    # After a collapse there is no peak for the filter to hold on to, until the readings show one.
    is_searching: bool = False

    def score_filter(self, log_density: float | None) -> None:
        if log_density is not None:
            self.filter_scores = [*self.filter_scores, log_density][-tuning.SCORED :]

    def review(self, process: ValueProcess | None, process_leads: bool) -> bool:
        """Returns whether the process is to lead."""
        self.reviews += 1
        count = min(len(self.filter_scores), len(process.readings.values) - 1) if process else 0
        if process and count >= tuning.PATIENCE:
            now = fmean(process.log_densities()[-count:]) - fmean(self.filter_scores[-count:])
            self.advantage = now if self.advantage is None else (self.advantage + now) / 2
            process_leads = self.is_searching or self.advantage > tuning.PROCESS_COST
        self.until_review = tuning.SCORED if process_leads else SIZE
        return process_leads
