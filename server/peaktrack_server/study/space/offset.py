"""A steady offset between one parameter's set-point u and its read-back r.

    r[t] - u[t] = (1 - a) o + a (r[t-1] - u[t])        with the offset o and the lag a

Medians over the latest trials give a, and then o, so a wild read-back moves neither. A fit is not
enough, because backlash in a steady climb fits an offset too. But lag, backlash and a stuck
actuator all leave r[t] between r[t-1] and u[t]. So an offset is believed only once read-backs have
clearly landed outside that stretch, on its side.

A recalibration changes the offset at once. The trials before it are then dropped.
"""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

# An actuator that leaves more than this share of a move undone is as good as stuck.
MOST_LAG = 0.9
# Trials. A slow change is followed half as many behind.
_FEWEST, _WINDOW = 4, 16
# In scatters of the fit: what is clear. With n trials, (_CAUTION / n)^4 more.
_CLEAR, _CAUTION = 3.0, 10.0
# The share of the fit's residuals that lie within its scatter.
_SCATTER = 0.8
# Read-backs outside the stretch that are no accident.
_WITNESSES = 2
# Trials that agree on another offset, and the share of the change by which they may differ.
_RECALIBRATED, _AGREEMENT = 3, 0.25
# A difference below this share of a number is rounding.
ROUNDING = 1e-12


class Move(NamedTuple):
    # r[t] - u[t], r[t-1] - u[t] and u[t] - u[t-1].
    error: float
    way: float
    step: float

    def overshoot(self, side: float) -> float:
        """How far the read-back went beyond the stretch on that side, following its set-point."""
        return min(side * self.error, side * (self.error - self.way), side * self.step)


@dataclass
class Offset:
    amount: float = 0.0
    moves: list[Move] = field(default_factory=list)
    # The latest set-point and its read-back.
    latest: tuple[float, float] | None = None

    def learn(self, move: Move, size: float) -> None:
        """`size` is that of the set-point and the read-back, for telling what is rounding."""
        if not all(map(math.isfinite, move)):
            return
        self.moves.append(move)
        del self.moves[:-_WINDOW]
        if len(self.moves) >= _FEWEST and (self.amount or self._is_witnessed(ROUNDING * size)):
            self.amount = self._fit(ROUNDING * size)

    def stop_chase(self, move: Move, former_error: float, far: float) -> None:
        """The set-point has gone after a far read-back, which has moved on by as much.

        Waiting for more evidence would drive the plant away.
        """
        news = move.error - self.amount
        is_same = abs(move.error - former_error) < _AGREEMENT * abs(news)
        if is_same and abs(news) > far and move.step / news > 1 / 2:
            self.amount, self.moves = move.error, []

    def _fit(self, rounding: float) -> float:
        lag, count = self._lag(rounding), len(self.moves)
        if lag > MOST_LAG:
            if self._is_stuck():
                return 0.0
            lag = 0.0  # With a set-point that hardly moves, a changing offset looks like this too.
        offsets = [(error - lag * way) / (1 - lag) for error, way, _ in self.moves]
        amount = median(offsets)
        newest, before = offsets[-_RECALIBRATED:], offsets[:-_RECALIBRATED]
        spread, change = max(newest) - min(newest), abs(median(newest) - amount)
        is_other = spread < _AGREEMENT * change and change > _CLEAR * _scatter(before, rounding)
        if self.amount and is_other and len(before) >= _FEWEST:
            del self.moves[:-_RECALIBRATED]
            return median(newest) if abs(median(newest)) > _CLEAR * max(spread, rounding) else 0.0
        if self.amount * amount > 0:
            return amount if abs(amount) > _scatter(offsets, rounding, 1 / 2) else 0.0
        clear = _scatter(offsets, rounding) * (_CLEAR + (_CAUTION / count) ** 4)
        is_shown = abs(amount) > clear and self._is_witnessed(clear, math.copysign(1, amount))
        return amount if is_shown and math.isfinite(amount) else 0.0

    def _lag(self, rounding: float) -> float:
        """Theil's slope: the median over pairs that lie half the ways apart."""
        moves = sorted(self.moves, key=lambda move: move.way)
        pairs = zip(moves, moves[len(moves) // 2 :])
        slopes = [
            (far.error - near.error) / (far.way - near.way)
            for near, far in pairs
            if far.way - near.way > rounding
        ]
        # While the set-point stands still, read-backs show their own noise and no lag.
        has_moved = any(move.step for move in moves)
        return max(0.0, median(slopes)) if slopes and has_moved else 0.0

    def _is_stuck(self) -> bool:
        moved = median(abs(move.error - move.way) for move in self.moves)
        return moved < median(abs(move.step) for move in self.moves) / 2

    def _is_witnessed(self, clear: float, side: float = 0.0) -> bool:
        """On one side, or with none given on either."""
        beyond = [move.overshoot(side or math.copysign(1, move.error)) for move in self.moves]
        return sum(length > clear for length in beyond) >= _WITNESSES


def _scatter(offsets: list[float], least: float, share: float = _SCATTER) -> float:
    middle = median(offsets)
    residuals = sorted(abs(offset - middle) for offset in offsets)
    return max(residuals[int(share * (len(offsets) - 1))], least)
