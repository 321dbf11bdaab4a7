import numpy as np
import pytest
from scipy import integrate, stats

from tests.days.cases import SITES, SUMMER, TRUTH, as_rain, normal_scores
from xmaxid.days.law import WEIGHTS, Law
from xmaxid.days.likelihood import THRESHOLD, PairDays, censored, pair_terms
from xmaxid.days.ranks import ranked
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.range_model import LinearRange
from xmaxid.geometry.pairs import choose_pairs

FIRST, SECOND = np.array([0.985, 0.999, 0.99, 0.9995]), np.array([0.7, 0.998, 0.5, 0.2])
C, D = np.array([0.95, 0.9, 1.0, 0.8]), np.array([0.3, 0.05, 0.6, 1.5])


def terms(shape, first=FIRST, second=SECOND, c=C, d=D):
    index = np.arange(len(first))
    return pair_terms(shape, np.r_[first, second], index, len(first) + index, c, d, gradient=True)


@pytest.mark.parametrize(("alpha", "beta"), [(3, 0), (2, 2.5), (12, 0.5)])
def test_the_nodes_give_the_law_of_a_continuous_magnitude(alpha, beta):
    def magnitude(exponent):
        return (1 + beta * exponent / alpha) ** (1 / beta) if beta else np.exp(exponent / alpha)

    def beyond(x):
        median = magnitude(np.log(2))
        return integrate.quad(lambda e: np.exp(-e) * stats.norm.sf(x * median / magnitude(e)), 0, 60)[0]

    scores = np.array([0.5, 2, 3.5])
    assert WEIGHTS.sum() == pytest.approx(1)
    assert stats.norm.isf([beyond(x) for x in Law.of(alpha, beta).quantile(scores)]) == pytest.approx(scores, abs=0.03)


def test_a_constant_magnitude_gives_the_gaussian_copula():
    rho, z1, z2 = C * np.exp(-D), stats.norm.ppf(FIRST), stats.norm.ppf(np.maximum(SECOND, 1 - SECOND))
    given = stats.norm(rho * z1, np.sqrt(1 - rho**2))
    expected = np.where(
        SECOND > 0.5, given.logpdf(z2) - stats.norm.logpdf(z2), given.logcdf(z2) - stats.norm.logcdf(z2)
    )
    assert terms((1e7, 0.0, 0.0))[0] == pytest.approx(expected, abs=1e-5)


def test_the_second_sites_chances_add_up_to_one():
    z = np.linspace(stats.norm.ppf(0.6) + 1e-9, 5, 2001)
    same = np.ones(len(z) + 1)
    found = np.exp(terms((3.0, 1.0, 1.5), 0.99 * same, np.r_[0.4, stats.norm.cdf(z)], 0.9 * same, 0.2 * same)[0])
    assert 0.6 * found[0] + integrate.simpson(found[1:] * stats.norm.pdf(z), x=z) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("shape", [(3.0, 1.0, 1.5), (8.0, 0.001, -0.5), (1.0, 4.0, 3.0)])
def test_gradients_match_differences(shape):
    def value(move):
        return terms(tuple(np.add(shape, move[2:])), c=0.99 * C * np.exp(move[0]), d=D * np.exp(move[1]))

    differences = [(value(step)[0] - value(-step)[0]) / 2e-4 for step in 1e-4 * np.eye(5)]
    np.testing.assert_allclose(value(np.zeros(5))[1:], differences, rtol=1e-4, atol=1e-5)


def test_pair_days_are_the_extreme_days_of_either_site():
    scores = censored(np.random.default_rng(1).uniform(size=(5, len(SUMMER), 2)), 0.0)
    scores[1, :50, 0] = np.nan
    covariates = {"alt": np.array([[10.0, 20.0]]), "year": np.arange(5.0)[:, None]}
    days = PairDays.of(scores, choose_pairs(SITES.take([0, 1])), SUMMER, {})
    data = days.with_range(LinearRange("alt + year", has_wave=True), covariates, {})
    year, day, site = np.nonzero((scores > THRESHOLD) & np.isfinite(scores[:, :, ::-1]))
    np.testing.assert_array_equal(data.scores.T, [scores[year, day, site], scores[year, day, 1 - site]])
    np.testing.assert_array_equal(data.cluster, year)
    np.testing.assert_array_equal(data.columns["year"][:, 0], year)
    np.testing.assert_array_equal(data.columns["alt"], covariates["alt"])
    np.testing.assert_array_equal(data.columns["season_cos"][:, 1], SUMMER.covariates["season_cos"][day, 0])


def test_a_fit_finds_known_parameters_in_rain_with_dry_days():
    scores = ranked(as_rain(normal_scores(200)), SUMMER).censored
    data = PairDays.of(scores, choose_pairs(SITES), SUMMER, {}).data
    fit = fit_dependence(data, "maxid", free=["nugget", "smoothness"], fixed={"beta": 1.0})
    assert fit.converged
    estimates = fit.parameters.alpha, fit.parameters.nu, fit.parameters.smoothness, fit.parameters.nugget
    truth = TRUTH.alpha, TRUTH.nu, TRUTH.smoothness, TRUTH.nugget, *TRUTH.log_range
    errors = np.sqrt(np.diag(fit.covariance))
    assert (np.abs(np.subtract((*estimates, *fit.parameters.log_range), truth)) < 3.5 * errors).all()
    assert errors[-1] < 0.3
