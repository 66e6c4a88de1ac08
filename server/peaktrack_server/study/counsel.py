"""What an optimizer's model, which sees every reading, can tell the detector about its anchor.

The model never raises an alarm. It spares probes at a setting that the optimum has left, and it
stands in for the repeats of a reading that it foresaw.
"""

import math
from dataclasses import dataclass

from peaktrack_server.optimizers.base import Outlook

# In the model's noise deviations, the loss at an anchor: that is worth avoiding, that shows the top
# to have left it, and that shows it never to have been near the top.
_COSTLY, _LEFT, _FAR = 1.0, 2.0, 10.0
# A change that both the model and a reading must show.
_PROOF = 4.0
# A drift is reported at most once in so many trials.
_REST = 200


@dataclass(slots=True)
class Counsel:
    # The model's count of jumps, as of the latest reading.
    jumps: int = 0
    # Whether the latest probe went to an anchor that the top had left gradually.
    is_drifting: bool = False
    rests_until: int = 0

    def notices_jump(self, now: Outlook) -> bool:
        known, self.jumps = self.jumps, now.jumps
        return now.jumps != known

    def spares(self, then: Outlook | None, now: Outlook, clock: int) -> bool:
        """Whether a probe there would cost the plant something, and bring no news."""
        if now.jumps != (then.jumps if then else 0):
            return False
        if clock < self.rests_until and now.loss > _COSTLY * now.noise:
            return True
        change = abs(now.value - then.value) if then else 0.0
        return now.loss > max(_FAR * now.noise, 2 * change)

    def proof(self, then: Outlook, now: Outlook) -> float:
        """The signed gap from the baseline that would bear out a change, or 0 if it sees none."""
        has_jumped = now.jumps != then.jumps
        self.is_drifting = now.loss > _LEFT * now.noise and not has_jumped
        change, proof = now.value - then.value, _PROOF * max(now.noise, then.noise)
        is_foreseen = (has_jumped or self.is_drifting) and abs(change) > proof
        return math.copysign(proof, change) if is_foreseen else 0.0

    def note_alarm(self, clock: int) -> None:
        if self.is_drifting:
            self.is_drifting, self.rests_until = False, clock + _REST
