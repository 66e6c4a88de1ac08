"""When to probe: at a fixed rate, or to a rhythm learned from past changes."""

import math
from dataclasses import dataclass, field

from peaktrack_server.study.tuning import (
    GAP_DIVISOR,
    LONGEST_GAP,
    PROBES_PER_WINDOW,
    QUORUM,
    RHYTHM_CHANGES,
    RHYTHM_TOLERANCE,
    SHORTEST_GAP,
    SPARE_PROBES,
)


@dataclass(slots=True)
class ProbeSchedule:
    """Counts in trials. With no `every`, it probes densely only when a change is likely."""

    every: int | None
    clock: int = 0
    due: int = 0
    last_probe: int = 0
    last_clean: int = 0
    # Each past change came after the first of two trials and no later than the second.
    changes: list[tuple[int, int]] = field(default_factory=list)
    # The trials between which the next change is expected, if the past ones kept a rhythm.
    window: tuple[int, int] | None = None
    # Extra probes that may be spent on suspicions. Unbounded, a steady drift would eat all.
    spare_probes: float = SPARE_PROBES
    # How many changes in a row were signalled before any probe met them.
    signalled_run: int = 0
    # How many trials were open at the latest ask that found any.
    open_trials: int = 0

    def __post_init__(self) -> None:
        self.due = self.due or self._gap() + 1

    def probed(self) -> None:
        self.last_probe = self.clock
        self.spare_probes = min(self.spare_probes + 1 / QUORUM, SPARE_PROBES)
        self.due = self.clock + self._gap() + 1

    def postpone(self) -> None:
        self.due = max(self.due, self.clock + self._gap() + 1)

    def hurry(self) -> None:
        if self.spare_probes >= 1 and self.due > self.clock + 1:
            self.spare_probes -= 1
            self.due = self.clock + 1

    def found_same(self) -> None:
        self.last_clean = self.last_probe

    def found_change(self, signalled: bool) -> None:
        self.changes.append((self.clock - 1 if signalled else self.last_clean, self.clock))
        del self.changes[:-RHYTHM_CHANGES]
        self.last_clean = self.clock
        self.signalled_run = self.signalled_run + 1 if signalled else 0
        if self.every is None:
            # Changes that are signalled need no probe to meet them.
            self.window = None if signalled else self._predict()
        self.due = self.clock + self._gap() + 1
        self.open_trials = 0

    def _predict(self) -> tuple[int, int] | None:
        if len(self.changes) < QUORUM:
            return None
        pairs = list(zip(self.changes, self.changes[1:]))
        at_least = sorted(later[0] - earlier[1] + 1 for earlier, later in pairs)
        at_most = sorted(later[1] - earlier[0] - 1 for earlier, later in pairs)
        # A few odd intervals, from a missed change or a false alarm, do not spoil a rhythm.
        odd = int(RHYTHM_TOLERANCE * len(pairs))
        shortest, longest = sorted((at_least[-1 - odd], at_most[odd]))
        after, latest = self.changes[-1]
        first, last = after + 1 + shortest, latest + longest
        return (first, last) if last - first < RHYTHM_TOLERANCE * shortest else None

    def _gap(self) -> int:
        """Trials to let pass before the next probe."""
        if self.every is not None:
            return self.every
        if self.signalled_run > 1:
            return 2 * LONGEST_GAP
        elapsed = self.clock - (self.changes[0][1] if self.changes else 0)
        interval = elapsed / max(1, len(self.changes) - 1)
        gap = max(SHORTEST_GAP, min(LONGEST_GAP, round(math.sqrt(interval) / GAP_DIVISOR)))
        if self.window is None or self.clock > self.window[1] + gap / RHYTHM_TOLERANCE:
            return gap
        first, last = self.window
        # Parallel trials meet a change well before any probe that could report it is back.
        first -= QUORUM * self.open_trials
        if self.clock + 1 >= first - 1:
            overdue = int(RHYTHM_TOLERANCE * max(0, self.clock - last))
            return min(gap, (last - self.window[0]) // PROBES_PER_WINDOW + overdue)
        return min(LONGEST_GAP, first - 2 - self.clock)
