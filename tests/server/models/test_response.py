"""A plant's response, against the same plant stepped one trial at a time."""

import numpy as np
import pytest

from peaktrack_server.optimizers.auto.local.process.history import History
from peaktrack_server.optimizers.models.response import Response

RESPONSES = [
    Response(),
    Response(dead_time=3),
    Response(sensor_lag=0.6),
    Response(backlash=0.046),
    Response(actuator_lag=0.6),
]


def plant(point):
    return np.exp(-20 * ((point - 0.45) ** 2).sum(axis=-1))


def readings_of(response, set_points):
    drive = load = set_points[0]
    loads, reading, readings = [load] * response.dead_time, plant(load), []
    for set_point in set_points:
        slack = drive - set_point
        drive = set_point + np.sign(slack) * np.minimum(abs(slack), response.backlash / 2)
        load = drive + response.actuator_lag * (load - drive)
        loads.append(load)
        reading += (1 - response.sensor_lag) * (plant(loads.pop(0)) - reading)
        readings.append(reading)
    return np.array(readings)


@pytest.mark.parametrize("response", [*RESPONSES, Response(2, 0.3, 0.02, 0.5)])
def test_undoing_it_gives_the_plant_itself(response):
    set_points = np.random.default_rng(1).uniform(0.3, 0.6, (20, 2))
    values = response.values(readings_of(response, set_points))
    assert values[1:] == pytest.approx(plant(response.causes(set_points))[1:])


def test_a_command_takes_up_the_backlash():
    response, set_points = Response(backlash=0.1), np.array([[0.5, 0.5], [0.7, 0.3]])
    command = response.command(np.array([0.6, 0.2]), set_points)
    assert response.positions(np.vstack([set_points, command]))[-1] == pytest.approx([0.6, 0.2])


@pytest.mark.parametrize("response", RESPONSES)
def test_it_is_identified_from_noisy_readings(response):
    rng, history = np.random.default_rng(1), History.empty(2)
    set_points = rng.uniform(0.3, 0.6, (60, 2))
    for point, reading in zip(set_points, readings_of(response, set_points)):
        history.add(point, reading + rng.normal(0, 0.003))
    for turn in range(9):
        history.refit()
        history.identify(*history.response.alternatives(turn))
    assert history.response == pytest.approx(response, abs=0.01)


def test_a_response_outlasts_readings_that_say_nothing_about_it():
    rng, history = np.random.default_rng(1), History.empty(2)
    history.response = Response(dead_time=5)
    for point in rng.normal(0.45, 0.003, (80, 2)):
        history.add(point, rng.normal(1, 0.01))
    for turn in range(6):
        history.refit()
        history.identify(*history.response.alternatives(turn))
    assert history.response == Response(dead_time=5)
