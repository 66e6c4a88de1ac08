"""The Gaussian process, against scikit-learn's."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from peaktrack_server.optimizers.models.process.posterior import Belief, Posterior, prior_of

RNG = np.random.default_rng(1)
INPUTS, OWN = RNG.random((30, 3)), 0.01 * RNG.random(30)
TARGETS = np.sin(4 * INPUTS[:, 0]) * INPUTS[:, 1] + 0.05 * RNG.standard_normal(30)
SIZES = np.array([0.4, 0.9, 2.0, 1.3, 0.07])


def ours(logs=None, rows=slice(None)):
    return Posterior(
        INPUTS[rows], TARGETS[rows], OWN[rows], np.log(SIZES) if logs is None else logs
    )


def theirs():
    kernel = Matern(SIZES[:3], nu=2.5) * ConstantKernel(SIZES[3] ** 2) + WhiteKernel(SIZES[4] ** 2)
    return GaussianProcessRegressor(kernel, alpha=OWN, optimizer=None).fit(INPUTS, TARGETS)


def test_posterior():
    places = RNG.random((10, 3))
    (means, deviations), expected = (
        ours().predict(places),
        theirs().predict(places, return_std=True),
    )
    assert means == pytest.approx(expected[0], abs=1e-6)
    assert np.hypot(deviations, SIZES[4]) == pytest.approx(expected[1], abs=1e-6)


def test_likelihood_and_its_gradient():
    other = theirs()
    likelihood, gradient = other.log_marginal_likelihood(other.kernel_.theta, eval_gradient=True)
    assert ours().log_likelihood - 15 * np.log(2 * np.pi) == pytest.approx(likelihood)
    # Theirs is by the logarithms of variances, and ours by those of deviations.
    assert ours().likelihood_gradient() == pytest.approx(gradient * [1, 1, 1, 2, 2], rel=1e-5)


def test_gains_over_another_place():
    places = RNG.random((4, 3))
    means, covariance = theirs().predict(places, return_cov=True)
    covariance -= SIZES[4] ** 2 * np.eye(4)
    variances = covariance.diagonal()[1:] + covariance[0, 0] - 2 * covariance[0, 1:]
    gains, deviations = ours().gains(places[1:], places[0])
    assert gains == pytest.approx(means[1:] - means[0], abs=1e-6)
    assert deviations == pytest.approx(np.sqrt(variances), abs=1e-6)


def test_innovations_are_those_of_one_reading_after_another():
    scores, deviations = ours().innovations()
    mean, deviation = ours(rows=slice(-1)).predict(INPUTS[-1:])
    assert deviations[-1] ** 2 == pytest.approx(deviation[0] ** 2 + SIZES[4] ** 2 + OWN[-1])
    assert scores[-1] * deviations[-1] == pytest.approx(TARGETS[-1] - mean[0])


def test_slope_of_the_mean():
    place, other = np.array([0.3, 0.6, 0.2]), theirs()
    expected = approx_fprime(place, lambda x: other.predict(x[None])[0], 1e-7)
    assert ours().slope(place) == pytest.approx(expected, abs=1e-4)


def test_left_out_residuals():
    residuals, variances = ours().left_out_residuals()
    mean, deviation = ours(rows=slice(1, None)).predict(INPUTS[:1])
    assert residuals[0] == pytest.approx(TARGETS[0] - mean[0])
    assert variances[0] == pytest.approx(deviation[0] ** 2 + SIZES[4] ** 2 + OWN[0])


def test_a_few_steps_reach_the_most_probable_hyperparameters():
    prior = prior_of(3, Belief(0.3, 1), Belief(1, 1), Belief(0.01, 2))

    def density(logs):
        return ours(logs).log_likelihood + prior.log_density(logs)

    best = -minimize(lambda logs: -density(logs), prior.mean).fun
    assert density(prior.mean) < best - 10
    assert density(ours(prior.mean).improved(prior, 8).hyperparameters) > best - 0.05
