"""Shares out the trials that the contest leaves over."""

from dataclasses import dataclass, field
from enum import StrEnum

from peaktrack_server.optimizers.auto.multimodal.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.situation import Situation

# Upkeep goes before all other chores until it has had this share of an epoch.
_UPKEEP_FIRST = 0.1
# Where climbs are dear, a peak this many severities under the best gets only its reading.
_HOPELESS = 3
# Climbs are cheap if an epoch has room for so many on every peak.
_PLENTY = 30
# What is left to gain under this share of the severity is a mere nicety.
_FINE = 1e-3


class Chore(StrEnum):
    UPKEEP = "upkeep"
    POLISH = "polish"
    PROSPECT = "prospect"
    SECOND_OPINION = "second opinion"
    SPOT_CHECK = "spot check"


@dataclass(slots=True)
class Chores:
    """Fair queueing: each chore waits for as long as its last trials were worth to the others."""

    waits: dict[Chore, float] = field(default_factory=lambda: dict.fromkeys(Chore, 0.0))
    # Ids of the peaks that have yet to settle in this epoch, highest last.
    backlog: list[int] = field(default_factory=list)
    upkeep_trials: int = 0

    def in_order(self, situation: Situation) -> list[Chore]:
        chores = sorted(self.waits, key=self.waits.__getitem__)
        return [Chore.UPKEEP, *chores] if self._is_upkeep_first(situation) else chores

    def charge(self, chore: Chore, trials: int, situation: Situation) -> None:
        if chore is Chore.UPKEEP and self._is_upkeep_first(situation):
            self.upkeep_trials += trials
            return
        passed = self.waits[chore]
        self.waits = {other: max(0.0, wait - passed) for other, wait in self.waits.items()}
        self.waits[chore] = trials / _share(chore, situation)

    def next_upkeep(self, situation: Situation) -> Peak | None:
        """A peak that is out of the contest, but must be followed for the epochs to come."""
        backlog, peaks = self.backlog, situation.atlas.peaks
        for index in range(len(backlog) - 1, -1, -1):
            peak = peaks.get(backlog[index])
            if peak is None or peak.is_settled or _can_wait(peak, situation):
                del backlog[index]
            elif not peak.is_busy:
                return peak
        return None

    def _is_upkeep_first(self, situation: Situation) -> bool:
        return bool(self.backlog) and self.upkeep_trials < _UPKEEP_FIRST * situation.horizon


def next_polish(situation: Situation) -> Peak | None:
    """The highest peak that may be the best and is not yet fine; or else the best, to the end."""
    atlas, severity = situation.atlas, situation.habits.severity
    rivals = [
        peak
        for peak in (() if situation.noise else atlas.peaks.values())
        if peak.is_settled
        and (climb := peak.climb)
        and climb.remaining > _FINE * severity
        and peak.height + 10 * climb.remaining + 0.3 * severity > atlas.bar
        and not (climb.is_done or peak.is_busy)
    ]
    peak = max(rivals, key=lambda rival: rival.height, default=atlas.leader)
    return peak if peak and peak.climb and not (peak.climb.is_done or peak.is_busy) else None


def _share(chore: Chore, situation: Situation) -> float:
    """Its trials for each one of prospecting."""
    if chore is Chore.POLISH:
        leader = situation.atlas.leader
        if leader and leader.climb and leader.climb.kind == "slope":
            return 3.0  # It will soon be done.
        is_fine = leader and leader.doubt < _FINE * situation.habits.severity
        # With one peak only, there is little else to do.
        is_alone = len(situation.atlas.known()) == 1 and situation.prospector.failures > 1
        return 1.5 if is_alone else 0.1 if is_fine and not situation.noise else 0.3
    if chore is Chore.SECOND_OPINION:
        return 0.05 + situation.opinions.success_rate
    return {Chore.UPKEEP: 0.5, Chore.PROSPECT: 1.0, Chore.SPOT_CHECK: 0.04}[chore]


def _can_wait(peak: Peak, situation: Situation) -> bool:
    if peak.reading is None or peak.climb or situation.trusts_slopes:
        return False
    atlas = situation.atlas
    if _PLENTY * len(atlas.peaks) * situation.climb_cost < situation.horizon:
        return False
    return peak.height + peak.doubt < atlas.bar - _HOPELESS * situation.habits.severity
