"""Steps of differential equations, on plain lists: for a few states they are the quickest."""

import math
from collections.abc import Callable

State = list[float]
# How fast each state changes.
Rates = Callable[[State], State]


def runge_kutta(rates: Rates, state: State, duration: float, longest_step: float) -> State:
    """The classical method of order four, in equal steps."""
    # The margin keeps rounding in the duration from adding a step.
    steps = max(math.ceil(duration / longest_step - 1e-6), 1)
    step = duration / steps
    half, sixth = step / 2, step / 6
    for _ in range(steps):
        k1 = rates(state)
        k2 = rates([y + half * k for y, k in zip(state, k1)])
        k3 = rates([y + half * k for y, k in zip(state, k2)])
        k4 = rates([y + step * k for y, k in zip(state, k3)])
        state = [y + sixth * (a + 2 * (b + c) + d) for y, a, b, c, d in zip(state, k1, k2, k3, k4)]
    return state


def relaxed(state: State, aims: State, time_constants: State, duration: float) -> State:
    """Each state follows its aim by a first-order lag. This is exact, and allows a lag of 0."""
    return [
        aim + (y - aim) * math.exp(-duration / lag) if lag else aim
        for y, aim, lag in zip(state, aims, time_constants)
    ]
