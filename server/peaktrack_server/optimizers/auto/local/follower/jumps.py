"""Passes readings on to the filter, and tells a jump of the plant from an outlier."""

import math
from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.models.change_test import Cusum, Finding
from peaktrack_server.optimizers.models.kalman.filter import Innovation, QuadraticFilter, Reading


@dataclass
class JumpTest:
    """The change test on the filter's innovations. A suspect reading waits for the next one."""

    cusum: Cusum = field(default_factory=Cusum)
    held: Reading | None = None
    is_level_stale: bool = False

    def forget_level(self) -> None:
        self.cusum = Cusum.with_head_start(tuning.JUMP_TEST)
        self.held, self.is_level_stale = None, True

    def take(
        self, model: QuadraticFilter, reading: Reading, innovation: Innovation, step_cost: float
    ) -> float:
        """Returns by how much the level has jumped, or 0."""
        was_low = self.cusum.fall > self.cusum.rise
        finding = self.cusum.add(innovation.score(), tuning.JUMP_TEST)
        if finding is Finding.CHANGED or self.is_level_stale:
            jump = innovation.error if finding is Finding.CHANGED else 0.0
            if jump:
                # On a quadratic, a jump of the top costs with the square of its length.
                length = math.sqrt(abs(jump) / model.curvature.diagonal().mean())
                model.inflate_top(min(length, tuning.LONGEST_PROBE))
            model.reset_level(model.innovation(reading))
            self._release(model)
            return jump
        if self.held:
            if was_low:  # No jump, so the probe may have been dearer than the curvature said.
                model.inflate_curvature(tuning.CURVATURE_SURPRISE, tuning.CURVATURE_SURPRISE)
            model.update(model.innovation(reading))
            self._release(model)
        elif finding is Finding.UNSURE:
            # The filter is not to blame the lag for it.
            self.held = reading._replace(shift_per_lag=None)
        else:
            model.update(_allow_for_dear_probes(model, reading, innovation, step_cost))
        return 0.0

    def _release(self, model: QuadraticFilter) -> None:
        if self.held:
            model.update(model.innovation(self.held))
        self.cusum, self.held, self.is_level_stale = Cusum(), None, False


def _allow_for_dear_probes(
    model: QuadraticFilter, reading: Reading, innovation: Innovation, step_cost: float
) -> Innovation:
    """A centre that reads well above the model shows that the curvature is greater."""
    if innovation.score() < tuning.NOTABLE or model.cost(model.last_step) >= step_cost / 10:
        return innovation
    share = min(innovation.error / step_cost, 1.0)
    model.inflate_curvature(2 * tuning.CURVATURE_SURPRISE * share**2, 0.0)
    return model.innovation(reading)
