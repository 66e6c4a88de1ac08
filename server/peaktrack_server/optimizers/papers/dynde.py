"""DynDE, by Mendes and Mohais: differential evolution with exclusion and Brownian individuals.

Numbers refer to section 3.4.1 of the thesis chapter "Dynamic Environment Optimisation Algorithms".
"""

from dataclasses import dataclass, field
from typing import Self

from pydantic import Field, model_validator

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.geometry import clip
from peaktrack_server.optimizers.papers.paper import PaperOptions
from peaktrack_server.optimizers.papers.parts.differential import (
    Scheme,
    smallest_population,
    trial_vector,
)
from peaktrack_server.optimizers.papers.parts.populations import (
    Member,
    Populations,
    best_of,
    peak_radius,
)


class DynDeOptions(PaperOptions):
    populations: int = Field(10, ge=1, le=100, description="Ideally one per peak.")
    size: int = Field(6, ge=3, le=100, description="Members of each, Brownian ones included.")
    brownian: int = Field(2, ge=0, description="How many of the weakest are Brownian.")
    brownian_radius: float = Field(0.002, gt=0, le=1, description="Their deviation (r_brown).")
    scheme: Scheme = Field("best/2", description="The mutation; crossover is binomial.")
    scale: float = Field(0.5, gt=0, le=2, description="Of the differences (F).")
    crossover_rate: float = Field(0.6, ge=0, le=1, description="Cr.")
    exclusion_radius: float | None = Field(None, ge=0, description="None: from `populations`.")

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        needed = max(smallest_population(self.scheme), self.brownian + 1)
        if self.size < needed:
            raise ValueError(f"size must be at least {needed} for this scheme and brownian")
        return self


@dataclass(kw_only=True, slots=True)
class Individual(Member):
    is_brownian: bool = False


@dataclass(kw_only=True)
class DynDe(Populations[Individual]):
    name = "dynde"
    options_model = DynDeOptions

    options: DynDeOptions
    populations: list[list[Individual]] = field(default_factory=list)

    def shape(self) -> tuple[int, int]:
        return self.options.populations, self.options.size

    def new_member(self, population: int, index: int) -> Individual:
        return Individual(point=self.random_point())

    def offspring(self, members: list[Individual], index: int) -> Point:
        options = self.options
        if members[index].is_brownian:  # Equation 3.2
            gauss, radius = self.rng.gauss, options.brownian_radius
            return clip([gauss(x, radius) for x in best_of(members).point])
        return trial_vector(  # Equation 3.3, with the default scheme
            self.rng, members, index, options.scheme, options.scale, options.crossover_rate
        )

    def select(self, member: Individual, point: Point, value: float) -> None:
        if member.is_brownian or value >= member.value:
            member.point, member.value = point, value

    def conclude(self) -> None:
        options = self.options
        for members in self.populations:
            members.sort(key=lambda member: member.value)
            for rank, member in enumerate(members):
                member.is_brownian = rank < options.brownian  # Section 3.4.1.3
        radius = options.exclusion_radius
        default = peak_radius(options.populations, self.domain.dimensions)  # Equation 3.1
        self.exclude(default if radius is None else radius)  # Algorithm 7
