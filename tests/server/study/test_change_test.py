"""The CUSUM's run lengths, against those of a Markov chain (Brook and Evans, 1972)."""

import random
from statistics import fmean

import numpy as np
import pytest
from scipy.stats import norm

from peaktrack_server.study.detection.change_test import Cusum, Finding, Thresholds
from peaktrack_server.study.tuning import CHANGE


def expected_run(thresholds, shift, states=300):
    """Of both sums together, from each side's chain."""
    width = thresholds.alarm / (states - 0.5)
    sums = width * np.arange(states)
    scores = (sums + width / 2)[None] - sums[:, None] + thresholds.slack
    rates = 0
    for mean in (shift, -shift):
        below = np.where(abs(scores) < thresholds.clip, norm.cdf(scores - mean), scores > 0)
        moves = np.diff(below, axis=1, prepend=0)
        rates += 1 / np.linalg.solve(np.eye(states) - moves, np.ones(states))[0]
    return 1 / rates


def run_length(thresholds, shift, rng):
    test, length = Cusum(), 1
    while test.add(rng.gauss(shift, 1), thresholds) is not Finding.CHANGED:
        length += 1
    return length


@pytest.mark.parametrize(
    ("thresholds", "shift"),
    [(Thresholds(3.5, 0.5, 1, 3), 0), (CHANGE, 1.5), (CHANGE, -2.5), (CHANGE, 4)],
)
def test_run_lengths(thresholds, shift):
    rng = random.Random(1)
    measured = fmean(run_length(thresholds, shift, rng) for _ in range(2000))
    assert measured == pytest.approx(expected_run(thresholds, shift), rel=0.06)


def test_the_study_would_wait_a_million_probes_for_a_false_alarm():
    assert expected_run(CHANGE, 0) > 1e6


@pytest.mark.parametrize("outlier", [1e9, -1e9])
def test_it_takes_three_readings_however_wild(outlier):
    test = Cusum()
    findings = [test.add(residual, CHANGE) for residual in (0.1, outlier, outlier, outlier)]
    assert findings == [Finding.SAME, Finding.UNSURE, Finding.UNSURE, Finding.CHANGED]
