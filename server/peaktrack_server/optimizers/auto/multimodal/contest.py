"""Which peak to work on while any may still beat the best value by enough to matter."""

from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.multimodal.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.situation import Situation

# Work is urgent while it would gain this share of the severity in an epoch's worth of trials.
_URGENT_RATE = 0.3
_EAGERNESS = 20
# Under noise, progress slows with the square of the rounds beyond this many.
_NOISY_ROUNDS = 4
# Hastening a climb by one more worker is worth about this share of what it will gain.
_HASTE = 0.03


@dataclass(slots=True)
class Contest:
    """Trials go where they are expected to gain most each (Smith's rule)."""

    # Ids of peaks with no reading in this epoch, most promising last; and of those with one.
    unread: list[int] = field(default_factory=list)
    entrants: list[int] = field(default_factory=list)

    def enter(self, peak: Peak) -> None:
        if peak.id not in self.entrants:
            self.entrants.append(peak.id)

    def choose(self, situation: Situation) -> Peak | None:
        peaks, bar, cost = situation.atlas.peaks, situation.atlas.bar, situation.climb_cost
        floor = _URGENT_RATE * situation.habits.severity / situation.horizon
        # While leads still find new peaks, they are worth more than the last bit of height.
        floor *= 1 + _EAGERNESS / (1 + situation.prospector.failures)
        best, best_rate, kept = None, floor, []
        # The bar only rises, so whoever falls out need not be looked at again.
        for peak in filter(None, map(peaks.get, self.entrants)):
            rate = 0.0 if peak.is_busy else _rate(peak, bar, cost, situation.noise)
            if rate > floor:
                kept.append(peak.id)
                if rate > best_rate:
                    best, best_rate = peak, rate
        self.entrants = kept
        while self.unread:
            next_up = peaks.get(self.unread[-1])
            if next_up and next_up.reading is None and not next_up.is_busy:
                # A reading costs one trial, and a climb follows only if it turns out well.
                is_worth_it = next_up.expected_gain(bar + best_rate * cost) > best_rate
                return next_up if is_worth_it else best
            self.unread.pop()
        return best


def outweighs(busy: Peak, rival: Peak, situation: Situation) -> bool:
    """Whether a worker had better hasten a climb than begin on a peak that it will outdo."""
    cost = 1 if rival.reading is None else situation.climb_cost
    lead = busy.height - situation.atlas.bar
    return busy.reading is not None and rival.expected_gain(busy.height) / cost < _HASTE * lead


def _rate(peak: Peak, bar: float, usual_cost: int, noise: float) -> float:
    climb = peak.climb
    if climb is None:
        return 0.0 if peak.is_settled else peak.expected_gain(bar) / usual_cost
    if climb.is_stuck:
        return 0.0
    rate = peak.expected_gain(bar) / climb.cost
    if noise and peak.is_settled and climb.rounds > _NOISY_ROUNDS:
        rate *= (_NOISY_ROUNDS / climb.rounds) ** 2
    return rate
