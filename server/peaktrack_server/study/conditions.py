"""The context and the time: what a plant depends on, and nobody here can set."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from peaktrack.errors import InvalidArgument
from peaktrack.spec import StudySpec
from peaktrack_server.optimizers.base import Feature, Point
from peaktrack_server.optimizers.models.clock import Clock
from peaktrack_server.study.guard import OptimizerGuard
from peaktrack_server.study.knowledge import Knowledge
from peaktrack_server.study.tuning import QUORUM

# In declared ranges. A model sees no context further outside than this.
_FURTHEST = 10.0


class Conditions:
    """Tells the optimizer, the limits' model and the detector of them."""

    def __init__(self, spec: StudySpec, known: Knowledge, guard: OptimizerGuard) -> None:
        self.spec, self.known, self.guard = spec, known, guard

    def meet(self, context: Mapping[str, float]) -> None:
        known = self.known
        if context.items() <= known.context.items():
            return
        is_first, known.context = not known.noise.recent, {**known.context, **context}
        self._pass_on()
        optimizer = self.guard.optimizer
        if is_first or not (optimizer and Feature.CONTEXT in optimizer.honoured_features):
            return
        # What was read before no longer says what a setting gives.
        known.candidates.forget_values()
        known.detector.drop_baselines()
        schedule = known.detector.schedule
        schedule.postpone()
        known.unsteady_until = schedule.clock + QUORUM * (schedule.due - schedule.clock)

    @contextmanager
    def as_during(self, context: Mapping[str, float]) -> Iterator[None]:
        """For a reading that was made before the context last moved."""
        present = self.known.context
        self.meet(context)
        yield
        self.meet(present)

    def keep_time(self, measured_at: float, now: float) -> None:
        clock = self.known.clock = self.known.clock or Clock()
        self._pass_time(clock.read(measured_at, now))

    def notice_pause(self, now: float) -> None:
        if self.known.clock and (trials := self.known.clock.pause(now)):
            self._pass_time(trials)

    def take_over(self, former: Knowledge) -> None:
        self.known.clock = former.clock
        self.known.context = {n: x for n, x in former.context.items() if n in self.spec.context}
        if self.known.context:
            self._pass_on()

    def _pass_on(self) -> None:
        shares = as_shares(self.spec, self.known.context)
        if self.known.limits:  # First, since the optimizer tries points on them.
            self.known.limits.meet(shares)
        self.guard.meet(shares)

    def _pass_time(self, trials: float) -> None:
        if self.known.limits:
            self.known.limits.pass_time(trials)
        self.guard.pass_time(trials)


def check_context(spec: StudySpec, context: Mapping[str, float]) -> None:
    for name, number in context.items():
        if name not in spec.context:
            declared = ", ".join(spec.context)[:200] or "none"
            raise InvalidArgument(
                f"context: {name[:80]!r} is not declared; the study has {declared}"
            )
        if not math.isfinite(number):
            raise InvalidArgument(f"context.{name}: {number} is not a finite number")


def as_shares(spec: StudySpec, context: Mapping[str, float]) -> Point:
    """Of each declared range. One that has never been given is taken to be in the middle."""
    shares = [
        (context[name] - given.low) / (given.high - given.low) if name in context else 0.5
        for name, given in spec.context.items()
    ]
    return tuple([max(-_FURTHEST, min(1 + _FURTHEST, share)) for share in shares])
