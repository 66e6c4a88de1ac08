"""Tells a collapse of the value from noise, drift and ordinary changes. Higher is better here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from peaktrack.spec import Context

# A fall is deep if it takes this share of what the study has gained over its poor first readings.
_OF_GAIN = 0.75
# So is one that takes this share of the way to zero, unless that is next to none of the gain.
_OF_SIZE, _LEAST_OF_GAIN = 0.5, 0.1
# Either must also exceed so many deviations of the noise, and so many of the level's usual moves.
_DEVIATIONS, _USUAL_MOVES, _ROUNDING = 5.0, 4.0, 1e-9
# Readings: the first, which show what a poor value is; and those that make one estimate of a level.
FIRST_READINGS, _FIRST_BLOCK, _BLOCK = 12, 5, 16
# The share of the way to a block's median that the level goes, and the same for its usual move.
_RISE, _SINK, _MOVE_RATE = 0.7, 0.15, 0.05
# A collapse takes so many low readings over so many trials. A good reading cancels some.
_LOW_READINGS, _LASTING_TRIALS, _CREDIT, _REMEMBERED = 5, 22, 4, 32
# It is over once readings have regained this share of the depth that counts as a collapse.
_REGAINED = 0.2
# In declared ranges: contexts this close share a level. So many levels are kept.
_SAME_CONTEXT, _LEVELS = 0.08, 48


@dataclass
class Level:
    """What the recommendation usually gives in one context."""

    context: dict[str, float] = field(default_factory=dict)
    usual: float | None = None
    # Readings below it are low.
    floor: float = math.inf
    block: list[float] = field(default_factory=list)


@dataclass
class Collapse:
    # The one in use is last.
    levels: list[Level] = field(default_factory=lambda: [Level()])
    first: list[float] = field(default_factory=list)
    usual_move: float = 0.0
    # The trial and the value of each low reading that no good one has cancelled.
    lows: list[tuple[int, float]] = field(default_factory=list)
    # While the value has collapsed: the level that was lost, and the first low trial.
    lost: float | None = None
    since: int = 0

    def enter(self, context: Mapping[str, float], ranges: Mapping[str, Context]) -> None:
        """Use the level of the nearest context, or begin one if none is near."""

        def distance(level: Level) -> float:
            shares = [
                (context[name] - x) / (ranges[name].high - ranges[name].low)
                for name, x in level.context.items()
                if name in context and name in ranges
            ]
            return math.hypot(*shares) / max(1, len(shares))

        nearest = min(reversed(self.levels), key=distance)
        if distance(nearest) > _SAME_CONTEXT:
            nearest = Level()
        nearest.context = {**context, **nearest.context}
        self.levels = [*(one for one in self.levels if one is not nearest), nearest][-_LEVELS:]

    def take(self, trial_id: int, value: float, deviation: float, is_safe: bool) -> None:
        """A reading near the recommendation. One beyond a limit is no level to expect."""
        level = self.levels[-1]
        if level.usual is not None:
            floor = level.floor
            if self.lost is not None:
                floor += _REGAINED * (level.usual - floor)
            if value < floor:
                self._take_low(trial_id, value, level.usual)
                return
            del self.lows[-_CREDIT:]
            if not self.lows:
                self.lost = None
        if is_safe and not self.lows:
            level.block.append(value)
            if len(level.block) >= (_FIRST_BLOCK if level.usual is None else _BLOCK):
                self._learn(level, deviation)

    def withdraw(self, trial_id: int, value: float) -> None:
        self.lows = [low for low in self.lows if low[0] != trial_id]
        if len(self.lows) < _LOW_READINGS:
            self.lost = None
        for values in (self.first, *(level.block for level in self.levels)):
            if value in values:
                values.remove(value)
        for level in self.levels:
            if level.usual == value and not self.lows:
                level.usual, level.floor = None, math.inf

    def _take_low(self, trial_id: int, value: float, usual: float) -> None:
        lows = self.lows
        lows.append((trial_id, value))
        del lows[:-_REMEMBERED]
        is_lasting = len(lows) >= _LOW_READINGS and trial_id - lows[0][0] + 1 >= _LASTING_TRIALS
        if is_lasting and self.lost is None:
            self.lost, self.since = usual, lows[0][0]

    def _learn(self, level: Level, deviation: float) -> None:
        middle, level.block = sorted(level.block)[len(level.block) // 2], []
        usual = middle if level.usual is None else level.usual
        # Only falls count as moves, or the first climb would hide a collapse that follows it.
        self.usual_move += _MOVE_RATE * (2 * max(0.0, usual - middle) - self.usual_move)
        usual += (_RISE if middle > usual else _SINK) * (middle - usual)
        # The lowest of all may be an outlier.
        gain = max(0.0, usual - max(sorted(self.first)[:2], default=usual))
        depth = _OF_GAIN * gain
        if usual > 0:
            depth = min(depth, max(_OF_SIZE * usual, _LEAST_OF_GAIN * gain))
        least = max(_DEVIATIONS * deviation, _USUAL_MOVES * self.usual_move, _ROUNDING * abs(usual))
        level.usual, level.floor = usual, usual - max(depth, least)
