"""Remembers how each combination has done, and says which is due for a visit."""

import math
import random
from dataclasses import dataclass, field
from heapq import nsmallest
from operator import ne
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
    # The trials that its shortest visit took, travel included.
    cost: float = math.inf
    # The level at home as of then, and the share of the deficit by which that must fall to call for
    # a visit. The share doubles with each such visit, until the rival wins one.
    home_level: float = 0.0
    tolerance: float = tuning.TOLERANCE

    def wait(self, usual_deficit: float) -> float:
        """Looking costs deficit times trials, and missing a change the wait: hence the roots."""
        wait = tuning.FIRST_WAIT * 2.0 ** min(self.losses - 1, tuning.WAIT_RANGE)
        if self.deficit == math.inf:
            return min(2 * wait, tuning.WAIT_RANGE * tuning.LONGEST_WAIT)
        ratio = self.deficit / usual_deficit if self.deficit > usual_deficit > 0 else 1.0
        if self.visits > 2:
            ratio *= max(1.0, self.cost / tuning.LONGEST_TEST)
        return min(wait, tuning.LONGEST_WAIT) * min(math.sqrt(ratio), tuning.WAIT_RANGE)

    def may_lead(self, home_level: float, noise: float) -> bool:
        fall = self.home_level - home_level
        return fall > self.tolerance * max(self.deficit, 2 * tuning.CLEAR * noise)


@dataclass
class Rivals:
    # Least recently seen first. The keys are text so that they survive as JSON.
    known: dict[str, Rival] = field(default_factory=dict)
    # The sum of all moves of the level at home that no context explains: its latest values.
    levels: list[float] = field(default_factory=lambda: [0.0])
    # When it last looked for a combination that differs from home in several choices.
    leapt_at: float = 0.0

    def get(self, combination: Combination) -> Rival | None:
        return self.known.get(str(combination))

    def deficit(self, combination: Combination) -> float:
        rival = self.get(combination)
        return rival.deficit if rival else math.inf

    def move_level(self, change: float) -> None:
        self.levels = [*self.levels[-tuning.LONGEST_TEST :], self.levels[-1] + change]

    def rise(self) -> float:
        """Of the level at home, per trial of late; 0 if it has fallen."""
        return max(0.0, self.levels[-1] - self.levels[0]) / max(1, len(self.levels) - 1)

    def arrive(self, combination: Combination, now: float, noise: float) -> Rival:
        if (rival := self.get(combination)) and rival.may_lead(self.levels[-1], noise):
            rival.tolerance *= 2
        rival = self._note(combination, now)
        rival.visits += 1
        return rival

    def leave(self, combination: Combination, now: float, deficit: float, trials: float) -> None:
        rival = self._note(combination, now)
        rival.deficit, rival.losses, rival.cost = deficit, rival.losses + 1, min(rival.cost, trials)

    def exchange(
        self, former: Combination, home: Combination, now: float, lead: float, is_news: bool
    ) -> None:
        """The home has moved to one that leads by so much."""
        for rival in self.known.values() if lead < math.inf else ():
            rival.deficit += lead
        self.levels = self.levels[-1:]
        self._note(home, now).deficit = 0.0
        loser = self._note(former, now)
        loser.deficit = lead
        if is_news:
            loser.losses, loser.tolerance = 1, tuning.TOLERANCE

    def doubt(self, combination: Combination | None) -> None:
        """Visit this one soon, or with None all of them."""
        for rival in self.known.values():
            if combination in (None, rival.combination):
                rival.losses = 0

    def is_new_neighbour(self, combination: Combination, home: Combination) -> bool:
        return self.get(combination) is None and _changes(combination, home) == 1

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
        if len(counts) < 2 or now - self.leapt_at < min(len(self.known) ** 2, tuning.LONGEST_WAIT):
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
        self, home: Combination, now: float, noise: float, unseen: set[Combination], share: float
    ) -> list[Combination]:
        """Those that have served this share of their wait, the most overdue first."""
        deficits = [rival.deficit for rival in self.known.values() if 0 < rival.deficit < math.inf]
        usual, served = max(median(nsmallest(tuning.SEARCHES, deficits) or [0.0]), noise), {}
        for rival in self.known.values():
            wait, changes = rival.wait(usual), _changes(rival.combination, home)
            if rival.combination in unseen:
                wait /= tuning.WAIT_RANGE
            if rival.may_lead(self.levels[-1], noise):
                wait = min(wait, tuning.TOUR)
            # A gain in one choice shows in the neighbour that has it.
            wait *= tuning.WAIT_RANGE if changes > 1 and rival.deficit > usual else 1
            if changes and now - rival.seen_at >= share * wait:
                served[rival.combination] = (now - rival.seen_at) / wait
        return sorted(served, key=lambda combination: -served[combination])

    def _note(self, combination: Combination, now: float) -> Rival:
        rival = self.known.pop(str(combination), None) or Rival(combination)
        rival.seen_at, rival.home_level = now, self.levels[-1]
        self.known[str(combination)] = rival
        if len(self.known) > tuning.RIVALS:
            del self.known[next(iter(self.known))]
        return rival


def _changes(one: Combination, other: Combination) -> int:
    return sum(map(ne, one, other))
