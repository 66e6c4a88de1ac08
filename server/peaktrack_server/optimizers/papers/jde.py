"""jDE for dynamic problems, by Brest et al., the winner of the CEC'09 competition.

Numbers refer to section 3.4.2 of the thesis chapter "Dynamic Environment Optimisation Algorithms".
"""

from dataclasses import dataclass, field
from math import dist

from pydantic import Field

from peaktrack_server.optimizers.base import FAILED, Optimum, Point
from peaktrack_server.optimizers.geometry import clip
from peaktrack_server.optimizers.papers.paper import PaperOptions
from peaktrack_server.optimizers.papers.parts.differential import trial_vector
from peaktrack_server.optimizers.papers.parts.populations import Member, Populations, best_of


class JdeOptions(PaperOptions):
    populations: int = Field(5, ge=1, le=100, description="How many.")
    size: int = Field(10, ge=4, le=100, description="Members of each.")
    adaptation_rate: float = Field(0.1, ge=0, le=1, description="Of F and Cr (tau_1, tau_2).")
    lowest_scale: float = Field(0.36, gt=0, le=2, description="F_l.")
    scale_range: float = Field(0.9, ge=0, le=2, description="F_u.")
    population_age: int = Field(30, ge=0, description="When a population's best is old (tau_3).")
    individual_age: int = Field(25, ge=0, description="When another member is old (tau_5).")
    restart_rate: float = Field(0.1, ge=0, le=1, description="Of the old (tau_4, tau_6).")
    small_move: float = Field(0.001, ge=0, description="An offspring this near is old (tau_7).")
    small_gain: float = Field(0.1, ge=0, description="So is one this little better (tau_8).")
    old_offspring_age: int = Field(20, ge=0, description="tau_9.")
    young_offspring_age: int = Field(5, ge=0, description="tau_10.")
    exclusion_radius: float = Field(0.005, ge=0, description="Between populations (tau_11).")
    local_exclusion_radius: float = Field(1e-5, ge=0, description="Within one (tau_12).")
    archive_rate: float = Field(0.5, ge=0, le=1, description="Restarts from the archive (tau_13).")
    archive_spread: float = Field(0.01, ge=0, le=1, description="Their scatter (tau_14).")
    archive_size: int = Field(200, ge=1, le=1000, description="Our bound; the paper has none.")


@dataclass(kw_only=True, slots=True)
class Individual(Member):
    age: int = 0
    # F and Cr: its own, and those of the offspring on trial.
    controls: tuple[float, float] = (0.5, 0.9)
    tried_controls: tuple[float, float] = (0.5, 0.9)


@dataclass(kw_only=True)
class Jde(Populations[Individual]):
    name = "jde"
    options_model = JdeOptions

    options: JdeOptions
    populations: list[list[Individual]] = field(default_factory=list)
    # The best point of each past epoch.
    archive: list[Optimum] = field(default_factory=list)

    def shape(self) -> tuple[int, int]:
        return self.options.populations, self.options.size

    def new_member(self, population: int, index: int) -> Individual:
        """Algorithm 11. Only the first population draws on the archive."""
        options, rng = self.options, self.rng
        if population or not self.archive or rng.random() >= options.archive_rate:
            return Individual(point=self.random_point())
        spread, centre = options.archive_spread / (index + 1), rng.choice(self.archive).point
        if index % 2:
            return Individual(point=clip([x + spread * (rng.random() - 0.5) for x in centre]))
        return Individual(point=clip([rng.gauss(x, spread) for x in centre]))

    def offspring(self, members: list[Individual], index: int) -> Point:
        options, draw = self.options, self.rng.random
        scale, crossover_rate = members[index].controls
        if draw() < options.adaptation_rate:  # Equation 3.4
            scale = options.lowest_scale + draw() * options.scale_range
        if draw() < options.adaptation_rate:
            crossover_rate = draw()
        members[index].tried_controls = (scale, crossover_rate)
        return trial_vector(self.rng, members, index, "rand/1", scale, crossover_rate)

    def select(self, member: Individual, point: Point, value: float) -> None:
        if value <= member.value:
            return
        options = self.options
        # Algorithm 9
        is_slight = value - member.value < options.small_gain
        is_old = is_slight or dist(point, member.point) < options.small_move
        age = options.old_offspring_age if is_old else options.young_offspring_age
        member.point, member.value, member.controls = point, value, member.tried_controls
        member.age = min(member.age, age)

    def conclude(self) -> None:
        overall = best_of([best_of(members) for members in self.populations])
        for population in range(len(self.populations)):
            self._age(population, overall)
        self.exclude(self.options.exclusion_radius)  # Algorithm 7

    def respond_to_change(self) -> None:
        """Section 3.4.2.5."""
        best = max(super().optima(), key=lambda optimum: optimum.value, default=None)
        if best and best.epoch == self.epoch and best.value > FAILED:
            self.archive.append(best._replace(epoch=self.epoch - 1))
            del self.archive[: -self.options.archive_size]
        super().respond_to_change()

    def _age(self, population: int, overall: Individual) -> None:
        """Aging (Algorithm 8, from its prose), and exclusion within a population (Algorithm 10)."""
        options, draw, members = self.options, self.rng.random, self.populations[population]
        best = best_of(members)
        is_old = best is not overall and best.age > options.population_age
        if is_old and draw() < options.restart_rate:
            self.restart(population)
            return
        for index, member in enumerate(members):
            member.age += 1
            if member is not best and (
                (member.age > options.individual_age and draw() < options.restart_rate)
                or dist(member.point, best.point) < options.local_exclusion_radius
            ):
                members[index] = self.new_member(population, index)
