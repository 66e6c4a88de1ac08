"""SPSA and extremum seeking, beside their definitions."""

import math

import numpy as np
import pytest
from cernml.extremum_seeking import ExtremumSeeker, Step

from peaktrack_server.optimizers import Domain, optimizer_class


def create(name, dimensions, **options):
    kind = optimizer_class(name)
    return kind.create(kind.options_model(**options), Domain.cube(dimensions), seed=1)


@pytest.mark.parametrize("dimensions", [1, 4])
def test_extremum_seeking_takes_the_steps_of_cernml(dimensions):
    ours = create("extremum-seeking", dimensions, gain=3, amplitude=0.04, sampling=12)
    theirs = ExtremumSeeker(gain=3, oscillation_size=0.04, oscillation_sampling=12)
    ticket, point, _ = ours.ask()
    # Their count has risen by the time they use it.
    step = Step(np.array(point), nit=ours.steps - 1)
    for _ in range(200):
        cost = math.dist(point, [0.6] * dimensions) ** 2
        ours.tell(ticket, point, -cost)
        step, (ticket, point, _) = theirs.calc_next_step(step, cost=cost), ours.ask()
        assert point == pytest.approx(step.params, abs=1e-9)


def test_spsa_steps_by_its_gain_times_the_estimated_gradient():
    spsa, slope = create("spsa", 3, gain=0.002, perturbation=0.01), np.array([1.0, -2.0, 4.0])
    pair = [spsa.ask(), spsa.ask()]
    for ticket, point, _ in pair:
        spsa.tell(ticket, point, float(slope.dot(point)))
    signs = (np.array(pair[0][1]) - 0.5) / 0.01
    assert abs(signs) == pytest.approx([1, 1, 1])
    centre = (np.array(spsa.ask()[1]) + spsa.ask()[1]) / 2
    assert centre == pytest.approx(0.5 + 0.002 * slope.dot(signs) / signs)
