import math

import numpy as np
import pytest

from peaktrack_sim import Job, run_job
from peaktrack_sim.landscapes.gdbg import GdbgSettings
from peaktrack_sim.landscapes.gdbg_functions import composition
from peaktrack_sim.metrics import Scorecard


def environments(count, **settings):
    landscape = GdbgSettings(**settings).build(1)
    for _ in range(count):
        yield landscape
        landscape.change()


@pytest.mark.parametrize("change", range(1, 9))
@pytest.mark.parametrize("function", range(1, 7))
def test_the_optimum_lies_at_the_best_centre(function, change):
    rng, sign = np.random.default_rng(0), 1 if function == 1 else -1
    for landscape in environments(8, function=function, change=change):
        centres, best = landscape.peaks()
        assert abs(centres).max() <= 5 and 10 <= landscape.optimum() <= 100
        assert landscape.value(centres[best]) == pytest.approx(landscape.optimum(), abs=1e-6)
        for point in rng.uniform(-5, 5, (5, landscape.dimensions)):
            assert sign * landscape.value(point) < sign * landscape.optimum()


def test_the_hybrid_function_matches_a_plain_reading_of_its_definition():
    def weierstrass(z):
        def waves(x):
            return sum(0.5**k * math.cos(2 * math.pi * 3**k * (x + 0.5)) for k in range(21))

        return sum(waves(x) - waves(0) for x in z)

    def ackley(z):
        waves = np.mean(np.cos(2 * math.pi * z))
        return 20 + math.e - 20 * math.exp(-0.2 * math.sqrt(np.mean(z**2))) - math.exp(waves)

    sphere = (lambda z: sum(z**2), 100)
    bases = [
        sphere,
        (lambda z: sum(z**2 - 10 * np.cos(2 * math.pi * z) + 10), 5),
        (weierstrass, 0.5),
        (lambda z: sum(z**2) / 4000 - np.prod(np.cos(z / np.sqrt([1, 2, 3]))) + 1, 100),
        (ackley, 32),
    ]
    rng = np.random.default_rng(1)
    centres, heights, x = rng.uniform(-5, 5, (12, 3)), rng.uniform(10, 100, 12), np.ones(3)
    rotations = np.array([np.linalg.qr(rng.random((3, 3)))[0] for _ in centres])
    weights = np.exp(-np.linalg.norm(x - centres, axis=1) / math.sqrt(6))
    weights = np.where(weights == weights.max(), weights, weights * (1 - weights.max() ** 10))
    expected = 0
    for peak, matrix in enumerate(rotations):
        base, bound = bases[peak // 2] if peak < 10 else sphere
        z = np.clip((x - centres[peak]) * bound / 5 @ matrix, -bound, bound)
        top = abs(base(np.clip(np.full(3, bound) @ matrix, -bound, bound)))
        expected += weights[peak] / weights.sum() * (2000 * base(z) / top + heights[peak])
    assert composition(6, centres, heights, rotations)(x) == pytest.approx(expected)


def test_recurrent_change_repeats_every_twelve():
    centres = [landscape.peaks()[0] for landscape in environments(20, change=5)]
    assert centres[3] == pytest.approx(centres[15])
    assert centres[3] != pytest.approx(centres[4])


def test_dimensions_and_peaks_turn_at_their_limits():
    sizes = [(g.dimensions, g.period) for g in environments(18, change=7, protocol="cec2009")]
    assert [size for size, _ in sizes] == [*range(10, 15), *range(15, 4, -1), 6, 7]
    assert all(period == 10_000 * size for size, period in sizes)
    counts = [len(landscape.peaks()[0]) for landscape in environments(23, change=8)]
    assert counts == [*range(10, 51, 2), 48, 46]


def test_a_ratio_changes_only_some_peaks_and_always_the_best():
    (before, best), (after, _) = (g.peaks() for g in environments(2, ratio=0.3))
    moved = (before != after).any(axis=1)
    assert moved.sum() == 3 and moved[best]


def test_the_mark_rewards_a_quick_approach():
    landscape, scorecard = GdbgSettings().build(1), Scorecard()
    scorecard.add_environment(landscape, [(0,) * 5] * 200, [25.0] * 100 + [50.0] * 100)
    assert scorecard.summary()["mark"] == pytest.approx(1 / 1.25)


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["mlsdo:preset=wcci2012", "jde", "auto"])
def test_a_study_follows_a_changing_number_of_parameters(optimizer):
    seen = []
    job = Job(optimizer, "gdbg:change=7,environments=4,period=4000", 1)
    run = run_job(job, on_environment=lambda environment: seen.append(len(environment.settings[0])))
    assert seen == [5, 6, 7, 8]
    assert run.metrics["best_error_before_change"] < 25
