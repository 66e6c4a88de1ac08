"""Splits a point into its numbers and its choices, and joins them again."""

from dataclasses import replace

import numpy as np

from peaktrack_server.optimizers.base import Domain, HalfSpace, Observation, Point, Screen
from peaktrack_server.optimizers.plain_data import Array

# Which of its settings each choice has.
Combination = tuple[int, ...]


class Layout:
    def __init__(self, dimensions: int, choices: tuple[tuple[int, int], ...]) -> None:
        self.dimensions, self.choices = dimensions, choices
        self.counts = tuple(count for _, count in choices)
        taken = {axis for axis, _ in choices}
        self.numeric = [axis for axis in range(dimensions) if axis not in taken]

    def numbers(self, point: Point) -> Point:
        return tuple([point[axis] for axis in self.numeric])

    def combination(self, point: Point) -> Combination:
        return tuple(min(max(int(point[axis] * n), 0), n - 1) for axis, n in self.choices)

    def join(self, combination: Combination, numbers: Point) -> Point:
        point = [0.0] * self.dimensions
        for axis, number in zip(self.numeric, numbers):
            point[axis] = number
        for (axis, count), index in zip(self.choices, combination):
            point[axis] = (index + 0.5) / count
        return tuple(point)

    def numeric_domain(self, domain: Domain, start: Point) -> Domain:
        return replace(
            domain,
            dimensions=len(self.numeric),
            start=start,
            reach=self.numbers(domain.reach),
            grain=self.numbers(domain.grain),
            periodic=tuple(self.numeric.index(axis) for axis in domain.periodic),
            choices=(),
        )

    def numeric_reading(self, seen: Observation) -> Observation:
        return replace(seen, set_point=self.numbers(seen.set_point), point=self.numbers(seen.point))

    def numeric_limits(self, limits: list[HalfSpace]) -> list[HalfSpace]:
        """No plane leans along a choice, so the bounds stay as they are."""
        return [HalfSpace(self.numbers(normal), bound) for normal, bound in limits]

    def numeric_screen(self, screen: Screen, combination: Combination) -> Screen:
        template = self.join(combination, ())

        def screen_numbers(numbers: Array) -> tuple[Array, Array]:
            points = np.tile(template, (len(numbers), 1))
            points[:, self.numeric] = numbers
            points, breaches = screen(points)
            return points[:, self.numeric], breaches

        return screen_numbers
