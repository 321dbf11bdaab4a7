"""The max-id and extremal-t pair kernels, against reference values, a slow implementation and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.dependence.families import slow_density as slow
from xmaxid.dependence.families import extremal_t, maxid
from xmaxid.dependence.families.numerics.marginal import exponent_to_x, x_to_exponent

CORNERS = list(itertools.product((0.2, 3.0, 50.0), (0.0, 1e-6, 15.0), (-2.0, 0.0, 20.0)))
shapes = st.tuples(st.floats(0.2, 50), st.floats(0, 15), st.floats(-2, 20))


def many_pairs(count, seed=0, logit=13.8):
    """Scores, two indices, c and d, from coincident to infinitely distant."""
    rng = np.random.default_rng(seed)
    scores = special.expit(rng.uniform(-logit, logit, 40))
    d = np.where(rng.random(count) < 0.8, 10 ** rng.uniform(-16, 4, count), rng.choice([0, 1e-40, np.inf], count))
    return scores, *rng.integers(40, size=(2, count)), rng.choice([1, 1, 1 - 1e-9, 0.5, 0], count), d


def test_the_exponent_and_both_implementations_match_every_reference_row(shared):
    for row in pd.read_csv(shared / "reference" / "pair_density.csv").itertuples():
        mean_square = (row.range1**2 + row.range2**2) / 2
        c = (1 - row.nugget) * row.range1 * row.range2 / mean_square
        d = (row.distance / np.sqrt(mean_square)) ** row.smoothness
        case = row.u1, row.u2, c, d, row.alpha, row.beta, row.nu * row.smoothness
        assert maxid.exponent(*slow.one_pair(*case))[0] == pytest.approx(row.exponent, rel=1e-7)
        with_scores = maxid.pair_terms(*slow.one_pair(*case), gradient=True)
        assert with_scores[0, 0] == pytest.approx(row.log_density, rel=1e-6, abs=1e-6)
        if row.Index % 8 == 0:
            assert slow.slow_pair(*case) == pytest.approx((row.exponent, row.log_density), rel=1e-8, abs=1e-8)


def test_random_cases_match_the_slow_implementation():
    rng = np.random.default_rng(0)
    value, exponent_error, error = np.transpose([slow.errors(slow.random_case(rng)) for _ in range(300)])
    assert np.isfinite(error).all() and (value > -50).sum() > 200
    assert exponent_error.max() < 1e-7 and error[value > -50].max() < 3e-7


@pytest.mark.parametrize(
    "case",
    [
        (0.2632237, 0.2610912, 1, 5.7e-6, 0.3, 0.06, -0.87),  # Magnifies the error of x.
        (2.08e-6, 3.15e-6, 1, 0.8, 30.4, 1.69, 0),  # Magnifies the error of V.
        (1.42e-6, 1.42e-6, 1, 4.87, 14.1, 1.13, 0),
        (0.9999969, 0.9997888, 1, 0.0058, 50, 14.9, 1.28),
        (0.502, 0.442, 1, 3.2e-4, 0.658, 0, 16),
        (1 - 1e-12, 1 - 1e-11, 1, 0.3, 0.15, 0, 1),  # Beyond the fitter's bounds.
        (1e-12, 1e-9, 0.9, 0.3, 100, 20, 25),
    ],
)
def test_hard_cases(case):
    assert max(slow.errors(case)[1:]) < 3e-7


def test_gradients_match_differences_of_the_slow_implementation():
    rng = np.random.default_rng(1)
    cases = [(0.3, 0.8, 0.9, 0.2, 2.0, beta, power) for beta in (0, 1e-7, 2) for power in (0, -0.5)]
    cases += filter(slow.differences_resolve, (slow.random_case(rng) for _ in range(25)))
    assert len(cases) > 15
    assert max(slow.score_errors(case).max() for case in cases) < 2e-5


def test_a_pair_beyond_the_shared_nodes_has_its_value_and_its_slope():
    u1, u2, c, d, *shape = 0.05, 0.95, 1, 1e-8, 5.5, 2.4, 3.2
    below, value, above = (slow.slow_pair(u1, u2, c, d * np.exp(step), *shape, 3000)[1] for step in (-1e-4, 0, 1e-4))
    terms = maxid.pair_terms(*slow.one_pair(u1, u2, c, d, *shape), gradient=True)[:, 0]
    assert -2500 < value < -500
    assert (terms[0], terms[2]) == pytest.approx((value, (above - below) / 2e-4), rel=1e-5)


@pytest.mark.parametrize("shape", CORNERS)
def test_all_is_finite_and_bounded_at_the_corners(shape):
    scores, first, second, *_ = pairs = many_pairs(400, logit=36)
    assert np.isfinite(maxid.pair_terms(shape, *pairs, gradient=True)).all()
    assert np.isfinite(maxid.pair_terms(shape, *pairs, gradient=False)).all()
    margins, exponent = -np.log([scores[first], scores[second]]), maxid.exponent(shape, *pairs)
    assert (exponent > margins.max(axis=0) * (1 - 1e-7)).all() and (exponent < margins.sum(axis=0) * (1 + 1e-7)).all()


@given(shapes, st.integers(0, 1000))
def test_a_value_depends_neither_on_the_other_pairs_nor_on_the_order_of_its_sites(shape, seed):
    scores, first, second, c, d = many_pairs(100, seed)
    whole = maxid.pair_terms(shape, scores, first, second, c, d, gradient=True)
    for at in range(0, 100, 11):
        case = scores[second[at]], scores[first[at]], c[at], d[at], *shape
        np.testing.assert_allclose(maxid.pair_terms(*slow.one_pair(*case), gradient=True)[:, 0], whole[:, at], 1e-12)


@given(shapes, st.floats(0.02, 0.98), st.floats(0.3, 0.95), st.floats(0, 5))
def test_the_density_integrates_to_one(shape, score, c, d):
    logit, step = np.linspace(-30, 30, 3001, retstep=True)
    scores, ones = np.append(special.expit(logit), score), np.ones(len(logit), int)
    pairs = scores, np.arange(len(logit)), ones * len(logit), c * ones, d * ones
    density = np.exp(maxid.pair_terms(shape, *pairs, gradient=False)[0])
    assert density @ stats.logistic.pdf(logit) * step == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("start", [(0.2, 0.0, -1.0), (5.5, 0.0, 0.0), (5.5, 2.4, 3.2), (50.0, 15.0, 10.0)])
def test_a_sum_is_smooth_while_the_nodes_move(start):
    rng = np.random.default_rng(0)
    pairs = rng.random(100), *rng.integers(100, size=(2, 500)), np.full(500, 0.95), 10 ** rng.uniform(-4, 0, 500)
    steps = np.linspace(0, 1e-3, 30)
    sums = np.array([maxid.pair_terms(np.add(start, step), *pairs, gradient=True).sum(axis=1) for step in steps])
    curve = np.polynomial.Polynomial.fit(steps, sums[:, 0], 6)
    assert np.abs(curve(steps) - sums[:, 0]).max() < 1e-6
    np.testing.assert_allclose(curve.deriv()(steps), sums[:, 3:].sum(axis=1), rtol=1e-4, atol=0.02)


@pytest.mark.parametrize("alpha", [0.15, 1.0, 7.0, 100.0])
def test_extremal_t_equals_the_integrals_and_students_distribution(alpha):
    rng, shape = np.random.default_rng(0), (alpha, 0.0, 0.0)
    c, d = rng.choice([1, 0.8], 300), 10 ** rng.uniform(-3, 1, 300)
    pairs = special.expit(rng.uniform(-13, 13, 600)), np.arange(300), np.arange(300, 600), c, d
    closed, integrated = (family.pair_terms(shape, *pairs, gradient=True)[:4] for family in (extremal_t, maxid))
    np.testing.assert_allclose(closed[0], integrated[0], rtol=3e-7, atol=3e-7)
    np.testing.assert_allclose(closed[1:], integrated[1:], rtol=2e-5, atol=5e-5)
    rho = c * np.exp(-d)
    expected = 2 * stats.t.cdf(np.sqrt((alpha + 1) * (1 - rho) / (1 + rho)), alpha + 1)
    np.testing.assert_allclose(maxid.extremal_coefficient(shape, 0.9, c, d), expected, atol=1e-9)


@pytest.mark.parametrize(
    "shape", [(5.5, 2.4, 3.2), (0.3, 0.0, 8.0), (20.0, 10.0, -1.0), (0.2, 0.0, -2.0), (2.0, 0.0, 0.0)]
)
def test_extremal_coefficient(shape):
    q, d = np.array([[1e-6], [0.5], [1 - 1e-6]]), np.array([0, 1e-6, 0.1, 3, np.inf])
    expected = [[slow.slow_pair(u, u, 1, h, *shape)[0] / -np.log(u) for h in d] for u in q.ravel()]
    np.testing.assert_allclose(maxid.extremal_coefficient(shape, q, 1.0, d), expected, atol=1e-7)
    assert np.isnan(maxid.extremal_coefficient(shape, [np.nan, 0.5], 1.0, [1, np.nan])).all()


@given(st.floats(0.2, 50), st.floats(0, 15))
def test_the_margin_and_its_inverse(alpha, beta):
    exponents = np.geomspace(1e-16, 700, 12)
    x = exponent_to_x(alpha, beta, exponents)
    np.testing.assert_allclose([slow.margin(alpha, beta, y)[0] for y in np.log(x)], np.log(exponents), atol=1e-9)
    np.testing.assert_allclose(x_to_exponent(alpha, beta, x), exponents, rtol=1e-10)
