"""What the survey's decisions all draw on."""

from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.multimodal.atlas import Atlas
from peaktrack_server.optimizers.auto.multimodal.habits import Habits
from peaktrack_server.optimizers.auto.multimodal.prospector import Prospector
from peaktrack_server.optimizers.auto.multimodal.sampling_climb import halving_cost, ring_size
from peaktrack_server.optimizers.auto.multimodal.second_opinions import SecondOpinions
from peaktrack_server.optimizers.auto.options import Part

# Gradients are used while at least this share of them tell the truth.
_SMOOTH_ENOUGH = 0.65


@dataclass(slots=True)
class Situation:
    dimensions: int
    without: Part | None
    atlas: Atlas = field(default_factory=Atlas)
    habits: Habits = field(default_factory=Habits)
    prospector: Prospector = field(default_factory=Prospector)
    opinions: SecondOpinions = field(default_factory=SecondOpinions)
    noise: float = 0.0
    # Results so far in this epoch.
    trials: int = 0

    @property
    def horizon(self) -> float:
        return self.habits.horizon(self.trials)

    @property
    def allows_slopes(self) -> bool:
        return not self.noise and self.without != "gradients"

    @property
    def trusts_slopes(self) -> bool:
        is_smooth = self.habits.smoothness.mean > _SMOOTH_ENOUGH
        return (is_smooth and self.allows_slopes) or self.without == "sampling"

    @property
    def climb_cost(self) -> int:
        """About the trials that a new climb needs to gain most of what it can."""
        size = self.dimensions
        return size + 2 if self.trusts_slopes else halving_cost(ring_size(size))
