"""The max-id density in single precision, against the exact one. Run this module to measure its error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from tests.dependence.estimation.cases import gaussian_scores, pair_data, scattered
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.families import maxid
from xmaxid.dependence.likelihood import QUICK_ERROR, Likelihood, log_likelihood


def errors(seed, count=400):
    """Of the log density and of its derivatives, over max(1, |value|), for one shape from anywhere in a fit's bounds.

    Half of the pairs have scores about as close as their correlation implies, and half have any.
    """
    rng = np.random.default_rng(seed)
    alpha, beta = np.exp(rng.uniform(np.log(0.2), np.log(50))), 15 * rng.random() ** 3 * (rng.random() < 0.8)
    shape = alpha, beta, rng.uniform(-1, 10) * rng.uniform(0.05, 2)
    d = 10 ** rng.uniform(-12, 2, count)
    c = np.where(rng.random(count) < 0.5, 1, 1 - 10 ** rng.uniform(-8, 0, count))
    spread = np.where(rng.random(count) < 0.5, np.sqrt(np.minimum(d + 1 - c, 1)), 2)
    normal = 2 * rng.standard_normal(count)
    scores = np.clip(ndtr(np.r_[normal, normal + spread * rng.standard_normal(count)]), 1e-6, 1 - 1e-6)
    arguments = shape, scores, np.arange(count), count + np.arange(count), c, d
    exact, quick = (terms(*arguments, gradient=True) for terms in (maxid.pair_terms, maxid.quick_terms))
    np.testing.assert_allclose(maxid.quick_terms(*arguments, gradient=False)[0], quick[0], rtol=1e-5, atol=1e-5)
    relative = np.abs(quick - exact) / np.maximum(np.abs(exact), 1)
    return relative[0], relative[1:].max(axis=0)


@given(st.integers(0, 10**6))
def test_values_and_gradients_agree_over_the_bounds_of_a_fit(seed):
    value, gradient = errors(seed)
    assert value.max() < 5e-4 and np.median(value) < 5e-6
    assert gradient.max() < 0.2 and np.median(gradient) < 1e-4


@pytest.mark.parametrize("shape", [(5.5, 2.4, 3.2), (0.2, 0.0, 1.0)])
def test_what_single_precision_cannot_hold_gets_the_exact_value(shape):
    scores, first, second = np.array([1e-6, 1 - 1e-6, 0.5, 0.5 + 1e-9]), np.array([0, 2]), np.array([1, 3])
    arguments = shape, scores, first, second, np.ones(2), np.array([1e-4, 1e-14])
    exact = maxid.pair_terms(*arguments, gradient=True)
    np.testing.assert_allclose(maxid.quick_terms(*arguments, gradient=True), exact, rtol=1e-12)


def test_a_fit_reports_the_top_of_the_exact_likelihood(monkeypatch):
    sites = scattered(25)
    data = pair_data(gaussian_scores(sites, 40), sites)
    fit = fit_dependence(data, "maxid", fixed={"beta": 1.0})
    exact, quick = (log_likelihood(data, fit.parameters, quick) for quick in (False, True))
    assert fit.converged and fit.log_likelihood == pytest.approx(exact, rel=1e-11)
    assert 0 < abs(quick - exact) < QUICK_ERROR * data.pair_years
    monkeypatch.setattr(Likelihood, "has_quick", lambda self, family: False)
    assert fit_dependence(data, "maxid", fixed={"beta": 1.0}).log_likelihood == pytest.approx(exact, abs=2e-4)


if __name__ == "__main__":
    for name, found in zip(
        ("Log density", "Derivatives"), np.hstack([errors(seed) for seed in range(500)]), strict=True
    ):
        print(name, "median, 99.9%, largest:", np.quantile(found, [0.5, 0.999, 1]))
