"""What the harness needs of a plant, and what several plants are made of."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from peaktrack_sim.landscapes.base import Array
from peaktrack_sim.settings import Settings


class PlantSettings(Settings):
    usual_metric = "regret"
    curve_labels = ("hundreds of trials", "regret")

    trials: int = Field(3000, ge=1, description="How long a run lasts.")
    noise: float = Field(0.01, ge=0, description="Standard deviation; the best value is about 1.")
    drift: float = Field(1.0, ge=0, description="A factor on the speed of everything that moves.")
    lag: float = Field(0.0, ge=0, lt=1, description="The share of each move not made in time.")
    readback: bool = Field(True, description="Whether a lagging actuator reports where it is.")
    max_step: float | None = Field(None, gt=0, description="As a share of each range.")
    # These disguise the plant. Regret is always reported in its own units.
    goal: Literal["maximize", "minimize"] = "maximize"
    scale: float = Field(1.0, gt=0, description="A factor on the values.")
    offset: float = Field(0.0, description="Added to the values.")
    unit_ratio: float = Field(
        1.0, gt=0, description="Between the ranges of neighbouring parameters."
    )

    @abstractmethod
    def build(self, seed: int) -> "Plant": ...


class Plant(ABC):
    """A function on the unit cube and of the trial's number, to be maximized."""

    # Where the operator has left it.
    start: Array
    # For each trial, where the optimum is and how high.
    optima: Array
    best_values: Array
    # For each trial, which operating mode it is in, if the plant has modes.
    modes: list[int] | None = None

    @abstractmethod
    def value(self, x: Array, trial: int) -> float:
        """The true value, free of noise."""


def rotation(rng: np.random.Generator, size: int) -> Array:
    return np.asarray(np.linalg.qr(rng.standard_normal((size, size)))[0])


def direction(rng: np.random.Generator, size: int) -> Array:
    vector = rng.standard_normal(size)
    return np.asarray(vector / np.linalg.norm(vector))


def swing(rng: np.random.Generator, trials: int, size: int, period: float, drift: float) -> Array:
    """A unit sine on each axis, each with its own phase and about that period."""
    rates, phases = rng.uniform(0.7, 1.4, size) / period, rng.uniform(0, 1, size)
    waves = np.sin(2 * math.pi * (np.outer(np.arange(trials), rates * drift) + phases))
    return np.asarray(waves)


def wander(kicks: Array, memory: float) -> Array:
    """The sum of the kicks so far, each fading over about `memory` trials."""
    path = kicks.copy()
    for trial in range(1, len(path)):
        path[trial] += path[trial - 1] * (1 - 1 / memory)
    return path
