"""Decides what each context is believed to change, by the evidence of a window's readings."""

import math

import numpy as np

from peaktrack_server.optimizers.auto.local import tuning
from peaktrack_server.optimizers.models.process.feed_forward import Effect, Fit


def reconsidered(fit: Fit, turn: int) -> Fit:
    """The best of a fit and of those that differ in one context, each context in its turn."""
    effects, (cycle, is_open) = fit.model.effects, divmod(turn, 2)
    is_guessed = is_open and effects.count(Effect.NOTHING) > 1
    context = fit.likeliest_context() if is_guessed else cycle % len(effects)
    if not np.ptp(_contexts(fit)[:, context]):
        return fit
    best, to_beat = fit, _evidence(_rival(fit, [], Effect.NOTHING)) + tuning.CONTEXT_ODDS
    for effect in Effect:
        if effect is not effects[context]:
            rival = _rival(fit, [context], effect)
            credit = _evidence(rival) + fit.model.log_evidence_for(context, effect)
            # Each step up must earn its own odds.
            credit -= tuning.CONTEXT_ODDS * max(effect - effects[context] - 1, 0)
            if credit > to_beat:
                best, to_beat = rival, credit
    return best


def explaining(fit: Fit, newest: int) -> Fit | None:
    """A fit under which the newest readings are no surprise, if a new context makes one."""
    contexts = _contexts(fit)
    if len(contexts) <= newest:
        return None
    before = contexts[:-newest][-tuning.REPEATS :]
    moves = abs(contexts[-1] - before.mean(axis=0))
    if not moves.any():
        return None
    moved = [int(k) for k in np.argsort(-moves)[: tuning.REPEATS] if moves[k] >= moves.max() / 2]
    rival = _rival(fit, moved, Effect.EVERYTHING, is_far_off=True)
    scores = rival.process.posterior.innovations()[0][-newest:]
    # A surprise that comes with the first such move is no coincidence. After others, it may be.
    earlier = np.ptp(contexts[:-newest, moved], axis=0)
    odds = -tuning.CONTEXT_ODDS if (moves[moved] > earlier).any() else tuning.CONTEXT_ODDS
    if abs(scores).max() >= tuning.SIGNIFICANT:
        return None
    to_beat = max(_evidence(fit), _evidence(_rival(fit, [], Effect.NOTHING)))
    return rival if _evidence(rival) > to_beat + odds else None


def _evidence(fit: Fit) -> float:
    """With each reading allowed to be a rare jump of its own size, which needs no context."""
    squares = fit.process.posterior.innovations()[0] ** 2
    as_jumps = math.log(tuning.LONG_RUN) + (1 + np.log(np.maximum(squares, 1))) / 2
    return fit.log_evidence() + float(np.maximum(squares / 2 - as_jumps, 0).sum())


def _rival(fit: Fit, contexts: list[int], effect: Effect, is_far_off: bool = False) -> Fit:
    """With no contexts, the fit itself: it must get as many steps, or they would win alone."""
    hyperparameters = fit.process.posterior.hyperparameters
    rival = Fit.of(fit.model.believing(contexts, effect), fit.readings, hyperparameters)
    if is_far_off:
        rival = max(rival, rival.regressed(), key=Fit.log_evidence)
    return rival.improved(tuning.NEWTON_STEPS)


def _contexts(fit: Fit) -> np.ndarray:
    return fit.readings.inputs[:, -1 - len(fit.model.effects) : -1]
