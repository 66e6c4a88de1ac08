"""Whoever tunes an optimizer should not read this."""

import numpy as np
import pytest
from scipy.optimize import minimize

from peaktrack_sim.jobs import Job, run_job
from peaktrack_sim.landscapes.held_out import CASES
from peaktrack_sim.problems import parse_problem


def sample(landscape, count):
    shape = (count, landscape.dimensions)
    points = np.random.default_rng(0).uniform(landscape.low, landscape.high, shape)
    return points, np.array([landscape.value(point) for point in points])


def searched(landscape):
    """The best value that a search finds which knows only the box and the values."""
    points, values = sample(landscape, 1500 * landscape.dimensions)
    box = [(landscape.low, landscape.high)] * landscape.dimensions
    starts = points[np.argsort(-values)[:25]]
    return max(-minimize(lambda x: -landscape.value(x), x, bounds=box).fun for x in starts)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_a_search_reaches_the_optimum_and_nothing_better(seed, case):
    landscape = parse_problem(case).build(seed)
    for _ in range(2):
        assert searched(landscape) == pytest.approx(landscape.optimum(), rel=1e-7)
        for _ in range(11):
            landscape.change()


@pytest.mark.parametrize("case", CASES)
def test_in_every_environment_the_optimum_is_new_and_inside_the_box(case):
    settings, optima = parse_problem(case), set()
    assert settings.environments * settings.period <= 100_000
    landscape = settings.build(1)
    for _ in range(300):
        centres, best = landscape.peaks()
        assert landscape.low < centres.min() and centres.max() < landscape.high
        assert landscape.value(centres[best]) == pytest.approx(landscape.optimum(), rel=1e-12)
        optima.add(landscape.optimum())
        landscape.change()
    assert len(optima) == 300


def test_the_cases_are_flat_or_not_and_noisy_or_not():
    kinds = set()
    for settings in map(parse_problem, CASES):
        _, values = sample(settings.build(1), 1000)
        kinds.add((np.mean(values == values.min()) > 0.9, settings.noise > 0))
    assert len(kinds) == 4


def test_the_seed_decides_a_run():
    landscape = f"{CASES[0]},environments=3,period=100"
    first, again, other = (run_job(Job("random", landscape, seed)).curve for seed in (1, 1, 2))
    assert first == again != other
