"""What a study knows of the landscape, apart from what its optimizer knows."""

from dataclasses import dataclass, field

from peaktrack_server.optimizers import plain_data
from peaktrack_server.optimizers.base import Optimum
from peaktrack_server.study.detection import ChangeDetector
from peaktrack_server.study.penalty import Penalty
from peaktrack_server.study.recommender import Recommender
from peaktrack_server.study.trials import Order


@dataclass
class TrackerState:
    epoch: int
    rng: plain_data.Rng
    detector: ChangeDetector
    recommender: Recommender
    penalty: Penalty
    # Orders of the study's own, such as the start point; they go before the optimizer's.
    queue: list[Order] = field(default_factory=list)
    # Old values that wait to be measured again, best last.
    hints: list[Optimum] = field(default_factory=list)
    expired_tickets: list[int] = field(default_factory=list)
    next_confirmation: int = 0
    last_measured_at: float | None = None
    # False once read-backs have shown that an archived point may not be reached by asking for it.
    archive_repeats: bool = True
