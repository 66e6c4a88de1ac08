"""The shares of the step response, against a lag that is stepped through time."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from peaktrack_server.plant.axes import Axes
from peaktrack_server.plant.log import Log, Sample
from peaktrack_server.plant.response import StepResponse, Tracks
from peaktrack_server.plant.rows import Table

# All times are multiples of this, so the simulation is exact.
STEP = 0.25
RESPONSES = [StepResponse(0, 3), StepResponse(1.5, 0.5), StepResponse(2.25, 4)]


def simulated(settings, times, response):
    """Each setting acts from the previous reading until its own. The plant begins at rest."""
    state, now, readings = settings[0], 0.0, []
    for time in times:
        while now < time:
            applied = settings[np.searchsorted(times, now - response.dead_time, side="right")]
            state += (applied - state) * (1 - math.exp(-STEP / response.time_constant))
            now += STEP
        readings.append(state)
    return np.array(readings)


def logged(settings, gaps, workers, pace=1):
    log = Log(Axes((0.0,)), pace=pace)
    for trial, (x, gap, worker) in enumerate(zip(settings, gaps, workers), 1):
        log.add(Sample(trial, (x,), (x,), [0.0], worker=worker), gap)
    return log


def readings_of(log, response):
    table = Table.of(log.rows)
    return Tracks(table).shares(response) @ table.points[:, 0]


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("names", [["a"], ["a", "b"], ["a", "b", None]])
def test_each_worker_has_its_own_lag_and_settled_rows_have_none(response, names):
    rng = np.random.default_rng(0)
    settings, gaps = rng.random(30), STEP * rng.integers(1, 9, 30)
    workers = [names[i] for i in rng.integers(len(names), size=30)]
    expected = settings.copy()
    for name in filter(None, names):
        own = np.array([worker == name for worker in workers])
        expected[own] = simulated(settings[own], gaps.cumsum()[own], response)
    assert_allclose(readings_of(logged(settings, gaps, workers), response), expected, atol=1e-12)


def test_a_pure_dead_time_delays_the_readings():
    settings = np.random.default_rng(0).random(12)
    readings = readings_of(logged(settings, [1.0] * 12, "a" * 12), StepResponse(3, 0))
    assert_allclose(readings[3:], settings[:-3], atol=1e-6)


@pytest.mark.parametrize("response", [StepResponse(0, 8), StepResponse(4, 8)])
def test_a_merged_row_reads_the_mean_of_its_trials(response):
    settings = np.random.default_rng(0).random(8).repeat(8)
    log = logged(settings, [1.0] * 64, "a" * 64, pace=4)
    expected = simulated(settings, np.arange(1.0, 65), response).reshape(-1, 4).mean(axis=1)
    assert_allclose(readings_of(log, response), expected, atol=1e-4)


def test_the_unknown_share_is_what_is_left_of_the_time_before_the_run():
    log, response = logged([0.1, 0.2], [1.0, 1.0], "aa"), StepResponse(1.5, 3)
    log.break_tracks()
    for trial in range(3, 10):
        log.add(Sample(trial, (trial / 10,), (trial / 10,), [0.0], worker="a"), 1.0)
    expected = simulated([1.0] + [0.0] * 7, np.arange(2.0, 10), response)[1:]
    assert_allclose(Tracks(Table.of(log.rows)).unknown_shares(response)[2:], expected)


def test_the_settling_time_leaves_that_share():
    time = StepResponse(2, 5).settling_time(0.05)
    assert math.exp(-(time - 2) / 5) == pytest.approx(0.05)
