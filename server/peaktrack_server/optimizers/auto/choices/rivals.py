"""Remembers how each combination has done, and says which is due for a visit."""

import math
import random
from dataclasses import dataclass, field
from itertools import islice
from statistics import median

from peaktrack_server.optimizers.auto.choices import tuning
from peaktrack_server.optimizers.layout import Combination


@dataclass(slots=True)
class Rival:
    combination: Combination
    # When it was last visited or left, and how far it was behind: infinitely, if it gave no value.
    seen_at: float = 0.0
    deficit: float = math.inf
    visits: int = 0
    # In a row.
    losses: int = 0
    # The level at home as of then, and the share of the deficit by which that must fall to call for
    # a visit. The share doubles whenever the rival turns out to have fallen too.
    home_level: float = 0.0
    tolerance: float = tuning.TOLERANCE

    def wait(self, usual_deficit: float) -> float:
        """Looking costs the deficit and missing a change the wait, hence the square root."""
        wait = tuning.FIRST_WAIT * 2.0 ** min(self.losses - 1, tuning.WAIT_RANGE)
        if self.deficit == math.inf:
            return min(2 * wait, tuning.WAIT_RANGE * tuning.LONGEST_WAIT)
        ratio = self.deficit / usual_deficit if self.deficit > usual_deficit > 0 else 1.0
        return min(wait, tuning.LONGEST_WAIT) * min(math.sqrt(ratio), tuning.WAIT_RANGE)

    def may_lead(self, home_level: float, noise: float) -> bool:
        fall = self.home_level - home_level
        return fall > self.tolerance * max(self.deficit, 2 * tuning.CLEAR * noise)


@dataclass
class Rivals:
    # Least recently seen first. The keys are text so that they survive as JSON.
    known: dict[str, Rival] = field(default_factory=dict)
    # When it last looked for a combination that differs from home in several choices.
    leapt_at: float = 0.0

    def get(self, combination: Combination) -> Rival | None:
        return self.known.get(str(combination))

    def note(self, combination: Combination, now: float, home_level: float) -> Rival:
        rival = self.known.pop(str(combination), None) or Rival(combination)
        rival.seen_at, rival.home_level = now, home_level
        self.known[str(combination)] = rival
        for key in list(islice(self.known, max(0, len(self.known) - tuning.RIVALS))):
            del self.known[key]
        return rival

    def untried_neighbour(
        self, home: Combination, counts: tuple[int, ...], rng: random.Random
    ) -> Combination | None:
        """One that differs from home in one choice. Settings that were never tried come first."""
        for is_new_only in (True, False):
            for axis in rng.sample(range(len(counts)), len(counts)):
                tried = {home[axis]} | {
                    other[axis]
                    for other in (rival.combination for rival in self.known.values())
                    if is_new_only or (*other[:axis], home[axis], *other[axis + 1 :]) == home
                }
                if left := [index for index in range(counts[axis]) if index not in tried]:
                    return (*home[:axis], rng.choice(left), *home[axis + 1 :])
        return None

    def leap(
        self, home: Combination, counts: tuple[int, ...], rng: random.Random, now: float
    ) -> Combination | None:
        """Now and then an untried one further off, since two changes may pay only together."""
        if len(counts) < 2 or now - self.leapt_at < min(len(self.known), tuning.FIRST_WAIT) * 2:
            return None
        self.leapt_at = now
        for _ in range(tuning.TOUR):
            axes = rng.sample(range(len(counts)), max(2, rng.randint(0, len(counts))))
            drawn = tuple(
                rng.randrange(count) if axis in axes else home[axis]
                for axis, count in enumerate(counts)
            )
            if drawn != home and self.get(drawn) is None:
                return drawn
        return None

    def overdue(
        self, now: float, home_level: float, noise: float, unseen: set[Combination]
    ) -> list[tuple[float, Combination]]:
        """Each with the time since its visit, as a share of its wait. The most overdue is first."""
        closest = sorted(rival.deficit for rival in self.known.values() if rival.deficit > 0)
        closest = [deficit for deficit in closest[: tuning.SEARCHES] if deficit < math.inf]
        usual, shares = max(median(closest or [0.0]), noise), []
        for rival in self.known.values():
            wait = rival.wait(usual)
            if rival.combination in unseen:
                wait /= tuning.WAIT_RANGE
            if rival.may_lead(home_level, noise):
                wait = min(wait, tuning.TOUR)
            shares.append(((now - rival.seen_at) / wait, rival.combination))
        return sorted(shares, key=lambda pair: -pair[0])
