import numpy as np
import pytest
from gmpb import GMPB, GMPBConfig
from gmpb._testing import load_environment_snapshot

from peaktrack_sim.landscapes.gmpb import GmpbSettings


def test_the_check_value():
    landscape = GmpbSettings(peaks=1, dimensions=2).build(1)
    landscape.centres, landscape.rotations = np.zeros((1, 2)), np.eye(2)[None]
    landscape.heights, landscape.widths = np.array([50.0]), np.array([[4.0, 9.0]])
    landscape.tau, landscape.eta = np.array([0.5]), np.array([[10.0, 20, 30, 40]])
    landscape.prepare()
    assert landscape.value((2, -0.5)) == pytest.approx(41.21586608004449, abs=1e-12)
    assert landscape.value((0, 0)) == 50


def test_values_match_the_oracle_through_changes():
    ours, rng = GmpbSettings().build(3), np.random.default_rng(0)
    oracle = GMPB(GMPBConfig(d=5, m=10, auto_step=False), seed=0)
    for _ in range(5):
        load_environment_snapshot(
            oracle,
            centers=ours.centres,
            heights=ours.heights,
            widths=ours.widths,
            theta=np.zeros(10),
            tau=ours.tau,
            eta=ours.eta,
            rotations=ours.rotations,
        )
        for point in ours.centres + rng.normal(0, 2, (10, 5)):
            assert ours.value(point) == pytest.approx(oracle.evaluate(point))
        ours.change()


def test_peaks_move_by_the_shift_and_stay_in_range():
    landscape, moves = GmpbSettings(instance=12).build(1), []
    for _ in range(40):
        before = landscape.centres
        landscape.change()
        moves += list(np.linalg.norm(landscape.centres - before, axis=1))
        assert 30 <= landscape.heights.min() <= landscape.optimum() <= 70
        assert abs(landscape.centres).max() <= 50
        assert landscape.rotations[0] @ landscape.rotations[0].T == pytest.approx(np.eye(5))
        centres, best = landscape.peaks()
        assert landscape.value(centres[best]) == pytest.approx(landscape.optimum())
    assert (np.median(moves), max(moves)) == pytest.approx((5, 5))


@pytest.mark.parametrize(
    ("instance", "expected"), [(1, (5, 5000, 5, 1)), (8, (10, 500, 5, 1)), (10, (10, 5000, 20, 1))]
)
def test_instances(instance, expected):
    settings = GmpbSettings(instance=instance)
    assert (settings.peaks, settings.period, settings.dimensions, settings.shift) == expected
