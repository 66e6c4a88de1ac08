"""The solver, against scikit-learn, dense formulas and finite differences."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RationalQuadratic

from peaktrack_server.plant.axes import Axes
from peaktrack_server.plant.log import Log, Sample
from peaktrack_server.plant.posterior import (
    _TRANSIENT_MOVE,
    LEAST_NOISE,
    TRANSIENT_LAGS,
    Evidence,
    Posterior,
)
from peaktrack_server.plant.rows import Table

LAG = {"time constant": math.log(2.0), "transient": math.log(0.1)}
PLAIN = {"length 0": 0.3, "length 1": 0.5, "memory": 50.0, "shape": 1.5, "noise": 0.1}
NO_CONTEXT = np.zeros((1, 0))


def plain_fit(points, targets, dead_time=0.0, **more):
    log, count = Log(Axes((0.0, 0.0))), len(points)
    for trial, point in enumerate(map(tuple, points), 1):
        log.add(Sample(trial, point, point, [0.0]), 1.0)
    table, are_read = Table.of(log.rows), np.ones(count, bool)
    evidence = Evidence(log.axes, table, are_read, targets, np.zeros(count), np.eye(2))
    theta = {name.replace("_", " "): math.log(x) for name, x in (PLAIN | more).items()}
    return Posterior(evidence, theta, dead_time)


def test_a_prompt_posterior_is_that_of_scikit_learn():
    rng = np.random.default_rng(0)
    points, targets, asked = rng.random((20, 2)), rng.normal(size=20), rng.random((5, 2))
    fit, lengths = plain_fit(points, targets), [0.3, 0.5, 50.0]
    peer = GaussianProcessRegressor(
        1.5**2 * RationalQuadratic(alpha=2.0), alpha=0.1**2 + LEAST_NOISE**2, optimizer=None
    ).fit(np.c_[points, 1:21] / lengths, targets)
    means, covariance = peer.predict(np.c_[asked, [21] * 5] / lengths, return_cov=True)
    predicted = fit.predict(asked, NO_CONTEXT, 21.0)
    assert_allclose(predicted.means, means, atol=1e-6)
    assert_allclose(predicted.variances, covariance.diagonal(), atol=1e-6)
    assert_allclose(fit.covariance(predicted, predicted), covariance, atol=1e-6)
    constant = 20 * math.log(math.tau) / 2
    assert fit.log_likelihood - constant == pytest.approx(peer.log_marginal_likelihood_value_)


@pytest.mark.parametrize("lags", [False, True])
def test_the_posterior_is_the_dense_formula(evidence, theta, places, lags):
    fit = Posterior(evidence, theta | {"time constant": math.log(2.0)} if lags else theta, lags)
    table, kernel, read = evidence.table, fit.kernel, np.eye(16)[evidence.are_read]
    shares = np.eye(16)
    for i in range(16 * lags):
        # A worker's rows alternate with the other's. A setting acts from its previous reading.
        rests = [math.exp(-max(table.times[i] - t - 1, 0) / 2) for t in table.times[i % 2 :: 2]]
        shares[i, i % 2 :: 2] = np.diff([0.0, *rests])

    def lagging(a, b):
        return sum(kernel.lagging_terms(a, b).values())

    def prompt(a, b):
        return sum(kernel.prompt_terms(a, b).values())

    points, contexts = places(5, 2)
    rows, asked = fit.rows, kernel.features(points, contexts[[0] * 5], np.full(5, 19.0))
    covariance = read @ (shares @ lagging(rows, rows) @ shares.T + prompt(rows, rows)) @ read.T
    covariance += np.diag((0.2**2 + LEAST_NOISE**2) / (read @ table.trials) + evidence.variances)
    cross = (lagging(asked, rows) @ shares.T + prompt(asked, rows)) @ read.T
    inverse, targets = np.linalg.inv(covariance), evidence.targets
    left = lagging(asked, asked) + prompt(asked, asked) - cross @ inverse @ cross.T
    predicted = fit.predict(points, contexts[:1], 19.0)
    assert_allclose(predicted.means, cross @ inverse @ targets, atol=1e-6)
    assert_allclose(predicted.variances, left.diagonal(), atol=1e-6)
    assert_allclose(fit.covariance(predicted, predicted), left, atol=1e-6)
    likelihood = -(targets @ inverse @ targets + np.linalg.slogdet(covariance)[1]) / 2
    assert fit.log_likelihood == pytest.approx(likelihood)


@pytest.mark.parametrize(
    ("lag", "dead_time"),
    [({}, 0.0), ({}, 2.0), (LAG, 0.0), (LAG, 1.0), (LAG | {"input lag": 0.4}, 1.0)],
)
@pytest.mark.parametrize("slides", [False, True])
def test_derivatives_are_finite_differences(evidence, theta, velocities, slides, lag, dead_time):
    fit = Posterior(evidence, theta | lag | (velocities if slides else {}), dead_time)
    derivatives = list(fit.derivatives())
    assert sorted(name for name, *_ in derivatives) == sorted(fit.theta)
    for name, slope, move in derivatives:
        up, down = (fit.but({**fit.theta, name: fit.theta[name] + h}) for h in (1e-5, -1e-5))
        expected = (up.log_likelihood - down.log_likelihood) / 2e-5
        assert slope == pytest.approx(expected, rel=2e-3, abs=1e-5), name
        change = (up.root @ up.root.T - down.root @ down.root.T) / 2e-5
        assert_allclose(move, change @ fit.alpha, rtol=2e-3, atol=1e-4, err_msg=name)


def test_an_input_lag_is_a_filter_on_the_settings():
    rng = np.random.default_rng(0)
    points, targets = rng.random((12, 2)), rng.normal(size=12)
    filtered = points.copy()
    for row in range(1, 12):
        filtered[row] += math.exp(-1 / 3) * (filtered[row - 1] - points[row])
    fit = plain_fit(points, targets, time_constant=4.0, input_lag=3.0)
    assert_allclose(fit.signal, plain_fit(filtered, targets, time_constant=1.0).signal, atol=1e-9)


def test_the_noise_is_never_below_the_least(evidence, theta):
    silent = theta | {"noise": -40.0}
    assert Posterior(evidence, silent).noise == pytest.approx(LEAST_NOISE)
    assert Posterior(replace(evidence, least_noise=0.15), theta).noise == pytest.approx(0.25)


def test_left_out_is_what_leaving_out_gives(evidence, theta):
    fit = Posterior(evidence, theta | LAG, 1.0)
    errors, variances = fit.left_out()
    covariance, targets = fit.root @ fit.root.T, evidence.targets
    for i, row in enumerate(np.flatnonzero(evidence.are_read)):
        kept, are_read = np.arange(14) != i, evidence.are_read & (np.arange(16) != row)
        rest = fit.given(
            are_read=are_read, targets=targets[kept], variances=evidence.variances[kept]
        )
        cross = covariance[i, kept]
        assert errors[i] == pytest.approx(targets[i] - cross @ rest.alpha)
        explained = np.sum((rest.whitener @ cross) ** 2)
        assert variances[i] == pytest.approx(covariance[i, i] - explained)


def transient_in(fit):
    return fit.signal - fit.but({n: x for n, x in fit.theta.items() if n != "transient"}).signal


def test_a_steady_state_has_no_transient():
    fit = plain_fit([(0.3, 0.6)] * 8, np.zeros(8), time_constant=2.0, transient=0.7)
    assert_allclose(transient_in(fit), 0.0, atol=1e-12)


@pytest.mark.parametrize("dead_time", [0.0, 2.0])
def test_the_transient_of_one_step_decays(dead_time):
    points = [(0.3, 0.6)] * 3 + [(0.36, 0.52)] * 8
    fit = plain_fit(points, np.zeros(11), dead_time, time_constant=2.0, transient=0.7)
    ages, expected = np.maximum(np.arange(1, 9) - dead_time, 0), np.zeros((11, 11))
    for multiple in TRANSIENT_LAGS:
        lead = 0.7 * 0.1 / _TRANSIENT_MOVE * np.exp(-ages / (2.0 * multiple))
        expected[3:, 3:] += np.outer(lead, lead)
    assert_allclose(transient_in(fit), expected, atol=1e-9)


def test_a_kick_is_the_transient_of_a_reading_just_after_the_move():
    rng = np.random.default_rng(0)
    points, targets = 0.4 + 0.2 * rng.random((11, 2)), rng.normal(size=11)
    fit = plain_fit(points[:-1], targets[:-1], time_constant=2.0, transient=0.7)
    longer = plain_fit(points, targets, time_constant=2.0, transient=0.7)
    times = np.minimum(longer.evidence.table.times, 10 + 1e-9)
    table = longer.evidence.table._replace(times=times, ends=times)
    longer = Posterior(replace(longer.evidence, table=table), longer.theta)
    expected = transient_in(longer)[-1, :-1] @ fit.alpha
    assert abs(expected) > 0.01
    assert fit.kicks(points[-1:])[0] == pytest.approx(expected)
