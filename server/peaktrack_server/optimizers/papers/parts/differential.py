"""Differential evolution's mutation schemes, with binomial crossover."""

import random
from collections.abc import Sequence
from typing import Literal

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.geometry import clip
from peaktrack_server.optimizers.papers.parts.populations import Member, best_of

Scheme = Literal[
    "rand/1",
    "rand/2",
    "best/1",
    "best/2",
    "rand-to-best/1",
    "current-to-best/1",
    "current-to-rand/1",
]
# Each is a base plus scaled differences of pairs. r: a random other member, b: best, c: current.
_RECIPES: dict[Scheme, str] = {
    "rand/1": "rrr",
    "rand/2": "rrrrr",
    "best/1": "brr",
    "best/2": "brrrr",
    "rand-to-best/1": "rb=rr",
    "current-to-best/1": "cbcrr",
    "current-to-rand/1": "crcrr",
}


def smallest_population(scheme: Scheme) -> int:
    return _RECIPES[scheme].count("r") + 1


def trial_vector(
    rng: random.Random,
    members: Sequence[Member],
    index: int,
    scheme: Scheme,
    scale: float,
    crossover_rate: float,
) -> Point:
    draw, current = rng.random, members[index].point
    others = [member.point for member in members]
    del others[index]
    terms: list[Point] = []
    for letter in _RECIPES[scheme]:
        if letter == "r":
            terms.append(others.pop(int(draw() * len(others))))
        elif letter == "b":
            terms.append(best_of(members).point)
        else:  # "=" stands for the base again.
            terms.append(current if letter == "c" else terms[0])
    if len(terms) == 3:
        mutant = [base + scale * (a - b) for base, a, b in zip(*terms)]
    else:
        mutant = [base + scale * (a - b + c - d) for base, a, b, c, d in zip(*terms)]
    crossed = [new if draw() < crossover_rate else old for new, old in zip(mutant, current)]
    forced = int(draw() * len(current))
    crossed[forced] = mutant[forced]
    return clip(crossed)
