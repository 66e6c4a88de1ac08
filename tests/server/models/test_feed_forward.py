"""The model of what a context does, against finite differences and a plant with known gains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from peaktrack_server.optimizers.auto.local.process.relevance import explaining, reconsidered
from peaktrack_server.optimizers.models.process.feed_forward import Effect, FeedForward, Fit
from peaktrack_server.optimizers.models.process.posterior import Posterior
from peaktrack_server.optimizers.models.process.value import Readings, prior


def fit_of(shift=(0.0, 0.0), rise=0.0, effect=Effect.NOTHING, jump=0.0, seed=1):
    rng = np.random.default_rng(seed)
    loads = rng.random((40, 1))
    offsets = 0.06 * rng.standard_normal((40, 2))
    values = -20 * (offsets**2).sum(axis=1) + rise * loads[:, 0] + 0.003 * rng.standard_normal(40)
    values[-1] += jump
    inputs = np.column_stack([0.5 + offsets + (loads - 0.5) * shift, loads, np.arange(40)])
    readings = Readings(inputs, values, np.zeros(40), np.zeros(40))
    model = FeedForward.unknown(2, 1).believing([0], effect)
    return Fit.of(model, readings, prior(2, 1).mean).improved(12)


def test_the_likelihoods_gradients_by_the_readings():
    rng = np.random.default_rng(1)
    inputs, targets = rng.random((12, 3)), rng.standard_normal(12)
    logs = np.log([0.4, 0.9, 2.0, 1.3, 0.2])

    def likelihood(flat):
        return Posterior(flat[12:].reshape(12, 3), flat[:12], np.zeros(12), logs).log_likelihood

    by_input, by_target = Posterior(inputs, targets, np.zeros(12), logs).reading_gradients()
    expected = approx_fprime(np.append(targets, inputs), likelihood, 1e-7)
    assert np.append(by_target, by_input) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_the_gradient_by_the_shift():
    fit = fit_of((0.1, 0.0), effect=Effect.EVERYTHING)
    gains = fit.model.gains + np.array([[0.02, -0.01, 0], [0.01, 0.02, 0]])

    def moved(shifts):
        model = replace(fit.model, gains=np.column_stack([shifts.reshape(2, 2), gains[:, 2]]))
        return Fit(model, fit.readings, fit.process.on(model.undone(fit.readings)))

    at = gains[:, :2].ravel()
    expected = approx_fprime(at, lambda x: moved(x).process.posterior.log_likelihood, 1e-7)
    assert moved(at).gradient()[:, :2].ravel() == pytest.approx(expected, rel=0.01)


def test_it_finds_the_gains():
    gains = fit_of((0.1, -0.05), rise=0.2, effect=Effect.EVERYTHING).model.gains
    assert gains == pytest.approx(np.array([[0.1, -0.05, 0.2], [0, 0, 0]]), abs=0.03)


@pytest.mark.parametrize(
    ("plant", "effect"),
    [({}, Effect.NOTHING), ({"rise": 0.2}, Effect.LEVEL), ({"shift": (0.2, 0)}, Effect.EVERYTHING)],
)
def test_a_context_enters_as_far_as_it_matters(plant, effect):
    assert reconsidered(fit_of(**plant), turn=0).model.effects == (effect,)


@pytest.mark.parametrize("seed", range(5))
def test_a_jump_of_the_plant_is_not_blamed_on_a_context_that_always_moves(seed):
    fit = fit_of(jump=-0.3, seed=seed)
    assert explaining(fit, newest=1) is None
    assert reconsidered(fit, turn=0).model.effects == (Effect.NOTHING,)
