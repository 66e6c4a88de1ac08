"""The noise estimate and the robust mean, against the distributions that they are for."""

import random
from itertools import pairwise
from statistics import fmean, median

import pytest

from peaktrack_server.study.detection.noise import Noise
from peaktrack_server.study.detection.robust_mean import RobustMean


def noise_of(readings):
    noise = Noise()
    noise.turn_noisy()
    noise.see(readings[0], 0.0)
    for before, after in pairwise(readings):
        noise.see(after, 0.0)
        if after != before and not noise.deviation():
            noise.turn_noisy()
        noise.add_difference(after - before)
    return noise


def mean_estimate(reading, count=100, average=fmean):
    rngs = map(random.Random, range(60))
    return average(noise_of([reading(rng, i) for i in range(count)]).deviation() for rng in rngs)


def test_it_has_no_bias():
    assert mean_estimate(lambda rng, i: rng.gauss(7, 0.3)) == pytest.approx(0.3, rel=0.03)


def test_outliers_and_a_jump_hardly_move_it():
    def reading(rng, i):
        return rng.gauss(50 * (i > 40), 30 if rng.random() < 0.02 else 1)

    # Two outliers close together pass for grown noise, for a few readings.
    assert mean_estimate(reading, average=median) == pytest.approx(1, rel=0.05)


def test_it_follows_noise_that_grows_within_a_few_readings():
    assert 4 < mean_estimate(lambda rng, i: rng.gauss(0, 10 if i > 90 else 1)) < 10


def test_a_sensor_that_seldom_flickers_has_noise_near_its_step():
    estimate = mean_estimate(lambda rng, i: 0.5 * round(rng.gauss(0.2, 0.25)), count=300)
    assert estimate == pytest.approx(0.2, rel=0.15)


def test_a_test_is_more_careful_while_there_are_few_differences():
    rng = random.Random(1)
    few, many = (noise_of([rng.gauss(0, 1) for _ in range(count)]) for count in (5, 101))
    assert few.cautious_deviation() / few.deviation() == pytest.approx(2)
    assert 1 < many.cautious_deviation() / many.deviation() < 1.05


def test_the_robust_mean_is_the_plain_one_but_for_outliers():
    clean, spoiled = RobustMean(), RobustMean()
    readings = [1.0, 2.0, 3.0, 2.5, 0.5, 4.0, 1.5]
    for reading in readings:
        clean.add(reading, 1.0)
        spoiled.add(reading, 1.0)
    assert clean.mean == pytest.approx(fmean(readings))
    spoiled.add(1e9, 1.0)
    assert spoiled.mean == pytest.approx(clean.mean + 3 / 8)
