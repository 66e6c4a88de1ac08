"""How long a controller may stay away before it counts as stopped."""

from dataclasses import dataclass, field

# Seconds. No shorter pause is silence, and so none below a share of it need be remembered.
_SHORTEST_SILENCE, _USUAL_PAUSES = 15.0, 5
NOTABLE_PAUSE = _SHORTEST_SILENCE / _USUAL_PAUSES
# A pause is remembered for so many times its length, if it is among so many longest.
_MEMORY, _REMEMBERED = 20, 8
# Results that show a rhythm.
FIRST_RESULTS = 4


@dataclass
class Rhythm:
    # The length and the end of each long pause between results, longest first.
    pauses: list[tuple[float, float]] = field(default_factory=list)
    # Counted only up to FIRST_RESULTS.
    results: int = 0
    # Seconds without a result that are silence. None while there is no rhythm to go by.
    patience: float | None = None
    is_silent: bool = False

    def hear(self, pause: float, now: float) -> None:
        self.is_silent, self.results = False, min(self.results + 1, FIRST_RESULTS)
        pauses = [(length, end) for length, end in self.pauses if now - end < _MEMORY * length]
        if pause > NOTABLE_PAUSE:
            pauses.append((pause, now))
        self.pauses = sorted(pauses, reverse=True)[:_REMEMBERED]
        if self.results == FIRST_RESULTS:
            # The longest may have been a stoppage. It takes two to make a habit.
            usual = self.pauses[1][0] if len(self.pauses) > 1 else NOTABLE_PAUSE
            self.patience = _USUAL_PAUSES * usual
