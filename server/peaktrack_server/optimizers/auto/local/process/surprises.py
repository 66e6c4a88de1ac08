"""Passes readings on to the history, and tells a jump of the plant from a bad place."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.auto.local.process.history import History
from peaktrack_server.optimizers.base import FAILED, Observation, Point
from peaktrack_server.optimizers.models.change_test import Cusum, Finding


class Verdict(NamedTuple):
    # The reading with the plant's response undone.
    prompt: Observation
    # By how many deviations it was above the process's prediction.
    score: float = 0.0
    # The same if that was a jump, and minus infinity if the old scale is of no more use.
    jump: float = 0.0
    # Whether it was a surprise that a move of the context accounts for.
    is_explained: bool = False


@dataclass
class Surprises:
    test: Cusum = field(default_factory=Cusum)
    # A known point to measure next, since the last reading alone does not say what happened.
    to_repeat: Point | None = None
    was_gross: bool = False
    # Whether there has been no reading since word of a change.
    is_level_stale: bool = False

    def forget_level(self) -> None:
        self.is_level_stale, self.test = True, Cusum.with_head_start(tuning.JUMP_TEST)

    def take(self, history: History, seen: Observation, process_leads: bool) -> Verdict:
        process = history.process if process_leads else None
        expected = history.predict(history.next_cause(seen.point)) if process else None
        history.add(seen.point, seen.value, seen.stderr)
        prompt = history.prompt(seen)
        if not prompt.value > FAILED:
            return Verdict(prompt)
        was_stale, self.is_level_stale = self.is_level_stale, False
        since_jump, test = 1 if was_stale else 2, self.test
        if was_stale:
            self.test = Cusum()
        was_gross, self.was_gross = self.was_gross, history.is_newest_gross()
        if self.was_gross and history.explain_by_context(1 + was_gross):
            self.was_gross = False
            return Verdict(prompt, is_explained=True)
        if self.was_gross and (was_gross or was_stale):
            history.forget(keep=since_jump)
            return Verdict(prompt, jump=-math.inf)
        if self.was_gross:
            self.to_repeat = history.best_recent()
            return Verdict(replace(prompt, value=FAILED))
        if process is None or expected is None or len(process.readings.values) <= tuning.REPEATS:
            if was_stale and process_leads:
                history.forget(keep=1)
            return Verdict(prompt)
        means, deviations = expected
        deviation = math.hypot(deviations[0], process.noise, seen.stderr)
        score = (prompt.value - float(means[0])) / deviation
        was_suspect = max(test.rise, test.fall) > 0 and not was_stale
        finding = test.add(score, tuning.JUMP_TEST)
        if finding is not Finding.SAME and history.explain_by_context(1 + was_suspect):
            self.test = Cusum()
            return Verdict(prompt, is_explained=True)
        if finding is Finding.CHANGED:
            history.forget(keep=since_jump)
            self.test = Cusum()
            return Verdict(prompt, score, jump=score)
        if finding is Finding.UNSURE and score < 0 and not was_stale:
            self.to_repeat = history.best_recent()
        return Verdict(prompt, score)
