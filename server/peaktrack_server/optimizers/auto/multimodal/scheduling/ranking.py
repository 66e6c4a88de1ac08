"""Chooses the peak to work on while any may still beat the best value by enough to matter.

The next trials go to the largest expected gain per trial. That order minimizes the error summed
over time (Smith's rule, from "Various Optimizers for Single-Stage Production").
"""

from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.multimodal import tuning
from peaktrack_server.optimizers.auto.multimodal.peaks.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.state import SearchState


@dataclass(slots=True)
class Ranking:
    # Ids of peaks with no reading in this epoch, most promising last; and of those with one.
    unread: list[int] = field(default_factory=list)
    contenders: list[int] = field(default_factory=list)

    def enter(self, peak: Peak) -> None:
        if peak.id not in self.contenders:
            self.contenders.append(peak.id)

    def choose(self, state: SearchState) -> Peak | None:
        peaks, best_value, cost = state.archive.peaks, state.archive.best_value, state.climb_cost
        floor = tuning.URGENT_GAIN * state.dynamics.severity / state.horizon
        # While candidates still find new peaks, they are worth more than the last bit of height.
        floor *= 1 + tuning.DISCOVERY_BONUS / (1 + state.screening.failures)
        chosen, best_rate, kept = None, floor, []
        # The best value only rises, so whoever falls out need not be looked at again.
        for peak in filter(None, map(peaks.get, self.contenders)):
            rate = 0.0 if peak.is_busy else _rate(peak, best_value, cost, state.noise)
            if rate > floor:
                kept.append(peak.id)
                if rate > best_rate:
                    chosen, best_rate = peak, rate
        self.contenders = kept
        while self.unread:
            next_up = peaks.get(self.unread[-1])
            if next_up and next_up.reading is None and not next_up.is_busy:
                # A reading costs one trial, and a climb follows only if it turns out well.
                is_worth_it = next_up.expected_gain(best_value + best_rate * cost) > best_rate
                return next_up if is_worth_it else chosen
            self.unread.pop()
        return chosen


def is_worth_a_copy(busy: Peak, rival: Peak, state: SearchState) -> bool:
    """Whether a worker had better hasten a climb than begin on a peak that it will outdo."""
    cost = 1 if rival.reading is None else state.climb_cost
    gain = busy.height - state.archive.best_value
    return (
        busy.reading is not None
        and rival.expected_gain(busy.height) / cost < tuning.COPY_GAIN * gain
    )


def _rate(peak: Peak, best_value: float, usual_cost: int, noise: float) -> float:
    climb = peak.climb
    if climb is None:
        return 0.0 if peak.is_converged else peak.expected_gain(best_value) / usual_cost
    if climb.is_stuck:
        return 0.0
    rate = peak.expected_gain(best_value) / climb.cost
    if noise and peak.is_converged and climb.rounds > tuning.MIN_ROUNDS:
        rate *= (tuning.MIN_ROUNDS / climb.rounds) ** 2  # Averaging gains ever less.
    return rate
