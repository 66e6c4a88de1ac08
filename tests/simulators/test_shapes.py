from typing import get_args

import numpy as np
import pytest

from peaktrack_sim.landscapes.shapes import Form, ShapesSettings


@pytest.mark.parametrize("form", get_args(Form))
def test_the_optimum_is_at_the_best_centre_and_nowhere_higher(form):
    landscape = ShapesSettings(form=form, elongation=5).build(1)
    for _ in range(3):
        centres, best = landscape.peaks()
        assert landscape.value(centres[best]) == pytest.approx(landscape.optimum(), abs=1e-4)
        nearby = centres[best] + np.random.default_rng(0).normal(0, 3, (50, 5))
        assert all(landscape.value(point) <= landscape.optimum() for point in nearby)
        landscape.change()


def test_elongation_is_the_ratio_of_the_steepest_slope_to_the_gentlest():
    landscape = ShapesSettings(peaks=1, dimensions=2, elongation=5).build(1)
    angles = np.linspace(0, np.pi, 2000)
    ring = landscape.peaks()[0] + np.column_stack([np.cos(angles), np.sin(angles)])
    drops = [landscape.optimum() - landscape.value(point) for point in ring]
    assert max(drops) / min(drops) == pytest.approx(5, rel=1e-3)
