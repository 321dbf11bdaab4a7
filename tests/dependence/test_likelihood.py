"""The chain rule around the families, the chunks, and the closed-form families against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from tests.dependence.estimation.cases import gaussian_scores, pair_data, scattered
from xmaxid.dependence import likelihood
from xmaxid.dependence.estimation.search import Objective
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.families import FAMILIES, brown_resnick, gaussian, student
from xmaxid.dependence.parameters import Parameters

SCORE, NO_SHAPE = st.floats(1e-6, 1 - 1e-6), (np.nan,) * 3


def gappy_data(by_site=True):
    sites, rng = scattered(9), np.random.default_rng(0)
    scores = np.where(rng.random((20, 9)) < 0.2, np.nan, gaussian_scores(sites, 20))
    columns = {"x": sites.x[None], "both": rng.random((20, 9)) + 0 * scores} if by_site else {}
    data = pair_data(scores, sites, {"year": np.arange(20)[:, None], **columns})
    return replace(data, pairs=replace(data.pairs, weight=rng.random(len(data.pairs))))


def one_term(family, shape, u1, u2, c, d):
    first, second = np.int32([0]), np.int32([1])
    return family.pair_terms(shape, np.array([u1, u2]), first, second, np.array([c]), np.array([d]), gradient=True)[
        :, 0
    ]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("anisotropy", [0.0, 0.3])
def test_gradients_match_finite_differences(family, anisotropy):
    data = gappy_data(FAMILIES[family].range_varies_by_site)
    space = Space(data, family, ["smoothness", "nugget", "anisotropy"], None)
    at = Parameters(family, (0.1,) * (1 + len(data.columns)), 3, 1, 0.7, 1.3, 0.1, np.exp(anisotropy), 1)
    objective, x = Objective(space.standardised(data), space), space.coordinates(at)
    slopes = [(objective(x + step).value - objective(x - step).value) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    assert objective(x).gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)
    assert objective(x).value == pytest.approx(likelihood.log_likelihood(data, space.parameters(x)), rel=1e-10)


def test_a_nugget_that_changes_has_each_years_own_likelihood_and_the_right_gradients():
    data = replace(gappy_data(), nugget_columns={"year": np.arange(20.0)[:, None] - 8})
    at = Parameters("maxid", (0.1, 0.01, 0.3, -0.2), 3, 1, 0.7, nugget=0.2, nugget_slopes=(-0.15,))
    years = (replace(data, scores=np.where(np.arange(20)[:, None] == year, data.scores, np.nan)) for year in range(20))
    nuggets = special.expit(special.logit(0.2) - 0.15 * (np.arange(20) - 8))
    alone = [
        likelihood.log_likelihood(one, replace(at, nugget=nugget, nugget_slopes=()))
        for one, nugget in zip(years, nuggets, strict=True)
    ]
    space = Space(data, "maxid", ["nugget"], None)
    objective, x = Objective(space.standardised(data), space), space.coordinates(at)
    assert objective(x).value == pytest.approx(sum(alone), rel=1e-9)
    slopes = [(objective(x + step).value - objective(x - step).value) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    assert objective(x).gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)
    assert space.parameters(x).flat() == pytest.approx(at.flat())


def test_the_size_of_chunks_changes_nothing(monkeypatch):
    data, at = gappy_data(), Parameters("maxid", (0.1, 0.01, 0.3, -0.2), 3, 1, 0.7)
    whole = likelihood.Likelihood(data)(at, tuple(range(11)))
    monkeypatch.setattr(likelihood, "PAIR_YEARS_PER_CHUNK", 1)
    parts = likelihood.Likelihood(data)(at, tuple(range(11)))
    assert len(data.blocks()) == 4 and parts.value == pytest.approx(whole.value, rel=1e-9)
    assert parts.by_cluster == pytest.approx(whole.by_cluster, rel=1e-7) and parts.outer == pytest.approx(whole.outer)


@given(SCORE, SCORE, st.floats(0.1, 1), st.floats(1e-3, 30), st.floats(0.5, 500))
def test_gaussian_and_student_densities_match_scipy(u1, u2, c, d, freedom):
    matrix = [[1, c * np.exp(-d)], [c * np.exp(-d), 1]]
    for family, margin, joint in [
        (gaussian, stats.norm(), stats.multivariate_normal(cov=matrix)),
        (student, stats.t(freedom), stats.multivariate_t(shape=matrix, df=freedom)),
    ]:
        x = margin.ppf([u1, u2])
        expected = joint.logpdf(x) - margin.logpdf(x).sum()
        assert one_term(family, (freedom, 0, 0), u1, u2, c, d)[0] == pytest.approx(expected, rel=1e-6, abs=1e-6)


@given(st.floats(0.05, 0.95), st.floats(0.05, 0.95), st.floats(0.5, 1), st.floats(0.3, 20))
def test_the_brown_resnick_density_is_the_derivative_of_its_copula(u1, u2, c, d):
    def copula(u, v):
        a, shift = np.sqrt(2 * (d + 1 - c)), np.log(np.log(u) / np.log(v))
        return u ** stats.norm.cdf(a / 2 + shift / a) * v ** stats.norm.cdf(a / 2 - shift / a)

    expected = sum(i * j * copula(u1 + i * 1e-4, u2 + j * 1e-4) for i in (-1, 1) for j in (-1, 1)) / 4e-8
    assert np.exp(one_term(brown_resnick, NO_SHAPE, u1, u2, c, d)[0]) == pytest.approx(expected, rel=1e-4, abs=1e-7)
    assert 0.9 ** brown_resnick.extremal_coefficient(NO_SHAPE, 0.9, c, d) == pytest.approx(copula(0.9, 0.9))


@pytest.mark.parametrize("family", [gaussian, student, brown_resnick])
@pytest.mark.parametrize("d", [1e-14, 1e60])
def test_extreme_arguments_stay_finite(family, d):
    assert np.isfinite(one_term(family, (0.5, 0, 0), 1e-6, 1 - 1e-6, 1.0, d)).all()


@pytest.mark.parametrize("q", [0.1, 0.9, 0.999])
@pytest.mark.parametrize("d", [0.1, np.inf])
@pytest.mark.parametrize("freedom", [2.5, np.inf])
def test_extremal_coefficients_match_the_integral_of_the_conditional_distribution(q, d, freedom):
    rho, level = 0.9 * np.exp(-d), stats.t.ppf(q, freedom)

    def only_first_exceeds(x):
        spread = np.sqrt((1 - rho**2) * (1 + x * x / freedom) / (1 + 1 / freedom))
        return stats.t.pdf(x, freedom) * stats.t.cdf((level - rho * x) / spread, freedom + 1)

    expected = np.log(q - integrate.quad(only_first_exceeds, level, np.inf)[0]) / np.log(q)
    family = student if np.isfinite(freedom) else gaussian
    assert family.extremal_coefficient((freedom, 0, 0), q, 0.9, d) == pytest.approx(expected, rel=1e-6)
    assert family.extremal_coefficient((freedom, 0, 0), q, 1.0, 0.0) == 1


@pytest.mark.parametrize("wanted", [(0, 3, *range(7, 15)), (7, 11, 13), (12,)])
def test_the_sums_of_a_surface_are_those_of_the_same_columns_by_site_year(wanted):
    data, bumps = gappy_data(), np.random.default_rng(1).standard_normal((4, 1, 9))
    at = Parameters("maxid", (0.1, 0.01, *np.linspace(-0.3, 0.3, 6)), 3, 1, 0.7, 1.3, 0.1)
    quick, slow = (
        likelihood.Likelihood(replace(data, columns=data.columns | dict(zip("abcd", own, strict=True))))(at, wanted)
        for own in (bumps, np.repeat(bumps, 20, axis=1))
    )
    for name in ("value", "by_cluster", "outer"):
        np.testing.assert_allclose(getattr(quick, name), getattr(slow, name), rtol=1e-9, atol=1e-10)


def test_one_of_many_is_summed_in_one_chunk_to_the_same_result(monkeypatch):
    monkeypatch.setattr(likelihood, "_FEWEST_PAIR_YEARS_TO_SHARE", 1)
    data, at = gappy_data(), Parameters("maxid", (0.1, 0.01, 0.3, -0.2), 3, 1, 0.7)
    alone = replace(data, one_of_many=True)
    assert (len(data.blocks()), len(alone.blocks())) == (2, 1)
    shared, whole = (likelihood.Likelihood(each)(at, tuple(range(11))) for each in (data, alone))
    assert shared.value == pytest.approx(whole.value) and shared.by_cluster == pytest.approx(whole.by_cluster)
