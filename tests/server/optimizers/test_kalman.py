"""The Kalman filter, its variance learning and the actuator, against answers found another way."""

import copy
import math

import numpy as np
import pytest

from peaktrack_server.optimizers.models.kalman import filter as kalman
from peaktrack_server.optimizers.models.kalman.actuator import Actuator
from peaktrack_server.optimizers.models.kalman.filter import QuadraticFilter, Reading
from peaktrack_server.optimizers.models.kalman.layout import LAG, LEVEL
from peaktrack_server.optimizers.models.kalman.variances import Source

CURVATURE = np.array([[60.0, 25.0], [25.0, 30.0]])
DEVIATIONS = np.array([0.02, 0.01, 0.002, 0.003, 0.0004])
UPPER = np.triu_indices(2)


def fixed_filter(deviations=DEVIATIONS):
    """One with a skewed curvature, that does not learn its variances."""
    model = QuadraticFilter.guessed(np.full(2, 0.5), 50 * np.eye(2), 0.2, 0.02)
    model.state[model.parts.curvature] = CURVATURE[UPPER]
    model.covariance *= 0.01
    model.refresh(0, blur=1.0)
    assert model.curvature == pytest.approx(CURVATURE)
    model.estimator.variances[:], model.estimator.uncertainties[:] = deviations**2, 0.0
    return model


class Plant:
    """The equations in the filter's docstring, with its prior.

    Each quantity has a last axis, and `draw(n)` gives n standard normals along it. That axis holds
    either one sample, or the quantity's coefficients on a constant and on every normal drawn.
    """

    def __init__(self, model, draw, one):
        self.draw, self.centre, self.last_step = draw, model.centre, np.zeros(2)
        variances, axes = np.linalg.eigh(model.covariance)
        x = np.outer(model.state, one) + (axes * np.sqrt(abs(variances))) @ draw(len(axes))
        self.c, self.g, self.u, self.v, self.misfit = x[0], x[1:3], x[3], x[4:6], x[9]
        self.a = np.array([[x[6], x[7]], [x[7], x[8]]])

    def state(self):
        return np.vstack([self.c, self.g, self.u, self.v, self.a[UPPER], self.misfit])

    def value(self, s):
        return self.c + s @ self.g - np.einsum("i,ijk,j", s, self.a, s) / 2

    def read(self, point, stderr):
        s, t = point - self.centre, self.last_step
        cost, self.last_step = s @ CURVATURE @ s / 2, s
        aligned = (s @ CURVATURE @ t) ** 2 / (2 * cost * (t @ CURVATURE @ t)) if t.any() else 0
        kept = kalman._MISFIT_MEMORY * aligned
        fresh, own = kalman._MISFIT * self.draw(2)
        self.misfit = kept * self.misfit + math.sqrt(1 - kept**2) * fresh
        noise = max(DEVIATIONS[Source.NOISE], stderr) * self.draw(1)[0]
        return self.value(s) - cost * (self.misfit + own) + noise

    def move(self, centre, believed_drift):
        m, self.centre, lasting = centre - self.centre, centre, 1 - 1 / kalman._DRIFT_MEMORY
        _, level, level_speed, top, top_speed = DEVIATIONS
        misfit, (e, f, g, h) = kalman._MISFIT * (CURVATURE @ m - believed_drift), self.draw(4)
        self.c = self.value(m) + self.u + level * e + math.sqrt(2) * (misfit @ m) * f
        self.g = self.g - np.einsum("ijk,j", self.a, m) + self.v + np.outer(misfit, g)
        self.g = self.g + top * CURVATURE @ self.draw(2)
        self.u = lasting * self.u + level_speed * h
        self.v = lasting * self.v + top_speed * CURVATURE @ self.draw(2)


def trials(model, plant, rng, count):
    """Yields point, stderr and the plant's reading, and moves both centres after each."""
    for _ in range(count):
        point, stderr = model.centre + rng.normal(0, 0.04, 2), rng.choice([0, 0.01, 0.1])
        model.predict_misfit(point)
        yield point, stderr, plant.read(point, stderr)
        centre = model.centre + rng.normal(0, 0.02, 2)
        plant.move(centre, model.state[model.parts.slope_drift].copy())
        model.predict(centre)


def test_the_filter_gives_the_batch_least_squares_posterior():
    model, rng, rows, values = fixed_filter(), np.random.default_rng(1), [], []
    units = iter(np.eye(300))
    one = next(units)
    plant = Plant(model, lambda n: np.array([next(units) for _ in range(n)]), one)
    for point, stderr, row in trials(model, plant, rng, 20):
        # Any values will do that are too near the prediction to be clipped.
        miss = model.innovation(Reading(point, 0.0, stderr))
        values.append(rng.uniform(-2, 2) * math.sqrt(miss.variance) - miss.error)
        rows.append(row)
        model.update(model.innovation(Reading(point, values[-1], stderr)))

    # The posterior mean of the normals is the shortest vector that explains all readings.
    rows, state = np.array(rows), plant.state()
    inverse = np.linalg.pinv(rows[:, 1:])
    mean = state[:, 0] + state[:, 1:] @ inverse @ (values - rows[:, 0])
    unexplained = state[:, 1:] - state[:, 1:] @ inverse @ rows[:, 1:]
    assert model.state[:LAG] == pytest.approx(mean, rel=1e-6)
    assert model.covariance[:LAG, :LAG] == pytest.approx(unexplained @ unexplained.T, rel=1e-6)


def test_innovations_are_white_with_unit_variance_on_data_from_its_own_model():
    rng, scores = np.random.default_rng(2), []
    for _ in range(60):
        model = fixed_filter()
        plant = Plant(model, lambda n: rng.standard_normal((n, 1)), [1.0])
        for point, stderr, [value] in trials(model, plant, rng, 40):
            innovation = model.innovation(Reading(point, value, stderr))
            scores.append(innovation.score())
            model.update(innovation)
    assert np.mean(scores) == pytest.approx(0, abs=0.07)
    assert np.var(scores) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(scores[1:], scores[:-1])[0, 1] == pytest.approx(0, abs=0.07)


def test_a_reset_of_the_level_is_the_update_for_a_level_of_huge_variance():
    model, reading = fixed_filter(), Reading(np.array([0.501, 0.499]), 3.0, stderr=0.05)
    model.predict(model.centre + 1e-4)
    vague = copy.deepcopy(model)
    vague.covariance[LEVEL, LEVEL] += 1e5
    vague.update(vague.innovation(reading))
    model.reset_level(model.innovation(reading))
    assert model.state == pytest.approx(vague.state, abs=1e-5)
    assert model.covariance == pytest.approx(vague.covariance, abs=1e-6)


def test_an_outlier_counts_as_a_reading_at_the_clip():
    model = fixed_filter()
    innovation = model.innovation(Reading(model.centre, -1e6))
    model.update(innovation)
    gain = innovation.cross_covariance[LEVEL] / innovation.variance
    assert model.level() == pytest.approx(-gain * kalman._CLIP * math.sqrt(innovation.variance))


def test_the_expected_loss_is_the_mean_cost_of_the_error_in_the_top():
    model, rng = fixed_filter(), np.random.default_rng(3)
    slopes = rng.multivariate_normal(np.zeros(2), model.slope_covariance(), 20_000)
    tops = np.linalg.solve(CURVATURE, slopes.T).T
    assert model.expected_loss() == pytest.approx(np.mean([*map(model.cost, tops)]), rel=0.03)


def test_a_newton_step_leads_to_where_the_top_will_be():
    model = fixed_filter()
    model.state[model.parts.slope], model.state[model.parts.slope_drift] = [1, -2], [0.1, 0.3]
    model.predict(model.centre + model.newton_step(1.0))
    assert model.state[model.parts.slope] == pytest.approx([0, 0], abs=1e-12)


def test_the_curvature_is_inflated_by_a_share_of_itself_in_every_direction():
    model, block = fixed_filter(), fixed_filter().parts.curvature
    model.covariance[:] = 0.0
    model.inflate_curvature(0.2, 0.1)
    for step in np.random.default_rng(4).normal(size=(3, 2)):
        row = model.parts.jacobian(step)[block]
        share = row @ model.covariance[block, block] @ row / model.cost(step) ** 2
        assert share == pytest.approx(0.2 + 0.1 / math.cbrt(2))


@pytest.mark.parametrize(("variance", "blur", "floor"), [(9.0, 1.0, 3.0), (0.0, 0.1, 2.0)])
def test_a_negative_curvature_is_raised_to_its_stderr_or_to_the_blur(variance, blur, floor):
    model = QuadraticFilter.guessed(np.array([0.5]), 50 * np.eye(1), 0.2, 0.02)
    slope, curvature = model.parts.slope, model.parts.curvature
    model.state[curvature], model.covariance[:] = -1.0, 0.0
    model.covariance[curvature, curvature], model.covariance[slope, slope] = variance, 0.2**2
    model.refresh(0, blur)
    assert [model.curvature.item(), 1 / model.inverse_curvature.item()] == pytest.approx(
        [floor] * 2
    )


@pytest.mark.parametrize("source", Source)
def test_the_variances_step_along_the_gradient_of_the_likelihood(source, monkeypatch):
    # The derivatives are exact where only the moving states are uncertain.
    monkeypatch.setattr(kalman, "_MISFIT", 0.0)
    monkeypatch.setattr(kalman, "_CLIP", math.inf)

    def run(nudge, rate):
        model, rng, likelihood = fixed_filter(), np.random.default_rng(5), 0.0
        model.covariance[model.parts.moving :] = model.covariance[:, model.parts.moving :] = 0.0
        model.estimator.variances[source] *= math.exp(nudge)
        model.estimator.uncertainties[source] = rate
        for _ in range(40):
            reading = Reading(model.centre + rng.normal(0, 0.04, 2), rng.normal(0, 0.05))
            innovation = model.innovation(reading)
            likelihood -= (math.log(innovation.variance) + innovation.score() ** 2) / 2
            model.update(innovation)
            model.predict(model.centre + rng.normal(0, 0.01, 2))
        return likelihood, math.log(model.estimator.variances[source] / DEVIATIONS[source] ** 2)

    gradient = (run(1e-4, 0)[0] - run(-1e-4, 0)[0]) / 2e-4
    assert run(0, 1e-8)[1] / 1e-8 == pytest.approx(gradient, rel=1e-3)


def test_it_learns_the_true_noise_and_wander_from_wrong_guesses_and_knows_how_well():
    model, rng = fixed_filter(np.array([0.03, 0.02, 0, 0, 0])), np.random.default_rng(6)
    estimator, count, precisions = model.estimator, 3000, []
    estimator.uncertainties[:2] = 2.0
    for value in np.cumsum(rng.normal(0, 0.01, count)) + rng.normal(0, 0.05, count):
        model.update(model.innovation(Reading(model.centre, value)))
        model.predict(model.centre)
        precisions.append(1 / estimator.uncertainties[:2])
    assert np.sqrt(estimator.variances[:2]) == pytest.approx([0.05, 0.01], rel=0.15)

    # Whittle's formula for the Fisher information of a random walk in white noise.
    white = 0.05**2 * 4 * np.sin(np.linspace(0, math.pi, 1000) / 2) ** 2
    shares = np.array([white, 0 * white + 0.01**2]) / (white + 0.01**2)
    per_trial = (precisions[-1] - precisions[-1001]) / 1000
    assert per_trial == pytest.approx((shares**2).mean(axis=1) / 2, rel=0.2)


@pytest.mark.parametrize("lag", [0.0, 0.3, 0.7])
def test_read_backs_show_the_lag_and_the_command_makes_up_for_it(lag):
    position, rng = np.full(2, 0.5), np.random.default_rng(7)
    actuator = Actuator.at(position)
    for _ in range(5):
        target = rng.uniform(size=2)
        set_point = actuator.command(target, 0.0)
        position = set_point + lag * (position - set_point)
        actuator.compare(set_point, position, np.zeros(2))
        actuator.arrive(position, 0.0)
    assert actuator.seen_lag() == pytest.approx(lag, abs=1e-9)
    assert position == pytest.approx(target)


def test_the_shift_per_lag_is_the_derivative_of_the_position():
    def driven(lag):
        actuator = Actuator.at(np.zeros(2))
        for set_point in np.random.default_rng(8).uniform(size=(6, 2)):
            actuator.arrive(set_point, lag)
        return actuator

    derivative = (driven(0.5001).position - driven(0.4999).position) / 0.0002
    assert driven(0.5).shift_per_lag == pytest.approx(derivative, rel=1e-5)


def test_the_filter_learns_a_hidden_lag_from_the_values():
    model, rng = fixed_filter(np.array([0.002, 0, 0, 0, 0])), np.random.default_rng(9)
    model.covariance[LAG, LAG] = 0.1
    position, actuator = model.centre, Actuator.at(model.centre)
    for set_point in rng.normal(0.5, 0.03, (300, 2)):
        position = set_point + 0.4 * (position - set_point)
        value = np.dot([0.5, -0.2], position - 0.5) - model.cost(position - 0.5)
        actuator.arrive(set_point, model.state[LAG])
        model.update(model.innovation(Reading(actuator.position, value, 0, actuator.shift_per_lag)))
    assert model.state[LAG] == pytest.approx(0.4, abs=0.05)


def test_a_wait_is_as_many_trials_in_place():
    stepped = fixed_filter()
    stepped.state[stepped.parts.slope_drift] = [0.01, -0.02]
    waited, transition = copy.deepcopy(stepped), np.eye(len(stepped.state))
    moving, covariance = stepped.parts.moving, stepped.covariance.copy()
    transition[:moving] = stepped.parts.transition(np.zeros(2), 1 - 1 / kalman._DRIFT_MEMORY, 1)
    for _ in range(64):
        stepped.predict(stepped.centre)
        covariance = transition @ covariance @ transition.T
        covariance[:moving, :moving] += np.tensordot(DEVIATIONS**2, waited.process_noise, 1)
    waited.wait(64)
    assert waited.state == pytest.approx(stepped.state)
    assert waited.covariance == pytest.approx(covariance)
