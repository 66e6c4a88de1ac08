"""mQSO, by Blackwell and Branke: swarms of neutral and quantum particles."""

from dataclasses import dataclass, field
from math import hypot

from pydantic import Field

from peaktrack_server.optimizers.base import Point
from peaktrack_server.optimizers.geometry import clip
from peaktrack_server.optimizers.papers.paper import PaperOptions
from peaktrack_server.optimizers.papers.parts.populations import (
    Member,
    Populations,
    best_of,
    peak_radius,
)


class MqsoOptions(PaperOptions):
    swarms: int = Field(10, ge=1, le=100, description="Ideally one per peak.")
    neutral: int = Field(5, ge=1, le=50, description="Ordinary particles per swarm.")
    quantum: int = Field(5, ge=0, le=50, description="Samples round each swarm's best.")
    cloud_radius: float = Field(0.01, gt=0, le=1, description="About one shift (r_cloud).")
    constriction: float = Field(0.7298, gt=0, le=1, description="chi.")
    attraction: float = Field(2.05, ge=0, le=10, description="c_1 and c_2.")
    exclusion_radius: float | None = Field(None, ge=0, description="None: from `swarms`.")
    anti_convergence: bool = Field(True, description="Restart the worst when all have converged.")


@dataclass(kw_only=True, slots=True)
class Particle(Member):
    """`point` is its personal best."""

    position: Point
    velocity: Point


@dataclass(kw_only=True)
class Mqso(Populations[Particle]):
    name = "mqso"
    options_model = MqsoOptions

    options: MqsoOptions
    populations: list[list[Particle]] = field(default_factory=list)

    def shape(self) -> tuple[int, int]:
        return self.options.swarms, self.options.neutral + self.options.quantum

    def new_member(self, population: int, index: int) -> Particle:
        point = self.random_point()
        return Particle(point=point, position=point, velocity=(0.0,) * len(point))

    def offspring(self, members: list[Particle], index: int) -> Point:
        options, draw, leader = self.options, self.rng.random, best_of(members).point
        if index >= options.neutral:
            gauss = self.rng.gauss
            offset = [gauss(0.0, 1.0) for _ in leader]
            scale = options.cloud_radius * draw() ** (1 / len(leader)) / (hypot(*offset) or 1.0)
            return clip([x + scale * step for x, step in zip(leader, offset)])
        particle, chi, pull = members[index], options.constriction, options.attraction
        velocity = [
            chi * (v + pull * (draw() * (own - x) + draw() * (shared - x)))
            for x, v, own, shared in zip(
                particle.position, particle.velocity, particle.point, leader
            )
        ]
        moved = [x + v for x, v in zip(particle.position, velocity)]
        particle.velocity = tuple([v if 0 <= x <= 1 else 0.0 for x, v in zip(moved, velocity)])
        return clip(moved)

    def select(self, member: Particle, point: Point, value: float) -> None:
        member.position = point
        if value > member.value:
            member.point, member.value = point, value

    def conclude(self) -> None:
        options = self.options
        radius = options.exclusion_radius
        if radius is None:
            radius = peak_radius(options.swarms, self.domain.dimensions)
        if options.anti_convergence and all(
            self._extent(swarm) < radius for swarm in self.populations
        ):
            self.restart(self.worst_population())
        self.exclude(radius)

    def _extent(self, swarm: list[Particle]) -> float:
        axes = zip(*(particle.position for particle in swarm[: self.options.neutral]))
        return float(max(max(axis) - min(axis) for axis in axes))
