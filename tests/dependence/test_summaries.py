from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri, owens_t, stdtr, stdtrit
from scipy.stats import multivariate_normal, multivariate_t

from tests.dependence.simulation.cases import (
    FAMILIES,
    correlation,
    distances,
    magnitudes_above,
    model,
    ranges_of,
    scattered,
)
from xmaxid.dependence.families import maxid
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.dependence.summaries import pair_coefficient, set_coefficient, tail_coefficient, unit_range
from xmaxid.errors import InputError
from xmaxid.geometry.sites import Sites

MODEL_6 = model("maxid", 5.5, 2.4, 3.2)


def test_theta_and_the_exponent_agree_with_the_reference(shared):
    """The reference has unequal scores. So V is checked there, and θ by the definition at each row's parameters."""
    for row in pd.read_csv(shared / "reference" / "pair_density.csv").itertuples():
        parameters = model("maxid", row.alpha, row.beta, row.nu, smoothness=row.smoothness, nugget=row.nugget)
        pair, shape = (row.distance, row.range1, row.range2), (row.alpha, row.beta, row.nu * row.smoothness)
        c, d = pair_arguments(parameters, *np.array(pair)[:, None])
        exponent = maxid.exponent(shape, np.array([row.u1, row.u2]), np.array([0]), np.array([1]), c, d)[0]
        assert exponent == pytest.approx(row.exponent, rel=5e-7)

        x, magnitudes, points = magnitudes_above(parameters, row.u1, 1500)
        with np.errstate(over="ignore"):
            rho = correlation(parameters, *pair, magnitudes)
        theta = 1 - 2 * points @ owens_t(x / magnitudes, np.sqrt((1 - rho) / (1 + rho))) / np.log(row.u1)
        assert pair_coefficient(parameters, row.u1, *pair) == pytest.approx(theta, abs=1e-6)


def test_pairs_broadcast_and_reach_their_limits():
    theta = pair_coefficient(FAMILIES["extremal-t"], [[0.1], [0.99]], [0, 1, np.inf, np.nan], 1, 1)
    rho = np.array([1, np.exp(-1), 0, np.nan])
    np.testing.assert_allclose(theta, [2 * stdtr(6, np.sqrt(6 * (1 - rho) / (1 + rho)))] * 2, atol=1e-6)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("q", [0.05, 0.9, 1 - 1e-9])
def test_a_set_of_two_places_has_the_pairs_theta(name, q):
    parameters, sites = FAMILIES[name], scattered(2)
    ranges, twice = ranges_of(parameters, sites), np.array([0, 1, 0, 1])
    pair, error = set_coefficient(parameters, sites, ranges, q)
    assert (pair, error) == (pair_coefficient(parameters, q, distances(parameters, sites)[0, 1], *ranges), 0)
    theta, error = set_coefficient(parameters, sites.take(twice), ranges[twice], q, n=5000)
    assert abs(theta - pair) < 4 * error + 1e-3
    assert error < 0.02
    assert set_coefficient(parameters, sites.take([0]), ranges[:1], q) == (1, 0)


@pytest.mark.parametrize("q", [0.05, 0.99])
@pytest.mark.parametrize("parameters", [FAMILIES["maxid"], model("maxid", 1.0, 0.0, -0.5, nugget=0.1)])
def test_a_maxid_set_agrees_with_the_definition(parameters, q):
    sites, random = scattered(5), np.random.default_rng(0)
    ranges, (x, magnitudes, points) = ranges_of(parameters, sites), magnitudes_above(parameters, q, 150)
    weights, draws = points * ndtr(-x / magnitudes) / -np.log(q), 20_000
    # The sum over sites of the chance to be the highest, given that the site is above x.
    node = random.choice(len(weights), draws, p=weights / weights.sum())
    rho = correlation(parameters, distances(parameters, sites), ranges[:, None], ranges, magnitudes[:, None, None])
    rho[:, *np.diag_indices(5)] = 1
    free = np.einsum("nij,nj->ni", np.linalg.cholesky(rho)[node], random.standard_normal((draws, 5)))
    value = -ndtri(ndtr(-x / magnitudes[node]) * random.random(draws))
    highest = sum((free + rho[node, j] * (value - free[:, j])[:, None]).argmax(axis=1) == j for j in range(5))
    theta, error = set_coefficient(parameters, sites, ranges, q)
    assert abs(theta - highest.mean()) < 4 * np.hypot(error, highest.std() / np.sqrt(draws))


@pytest.mark.parametrize("q", [0.05, 0.5, 0.95])
def test_gaussian_and_student_sets_agree_with_scipy(q):
    sites, ranges = scattered(5), np.full(5, 500.0)
    rho = np.exp(-distances(FAMILIES["gaussian"], sites) / 500)
    chances = {
        "gaussian": multivariate_normal(cov=rho, seed=0).cdf(np.full(5, ndtri(q))),
        "student": multivariate_t(shape=rho, df=3.5, seed=0).cdf(np.full(5, stdtrit(3.5, q)), maxpts=50_000),
    }
    for family, chance in chances.items():
        theta, error = set_coefficient(FAMILIES[family], sites, ranges, q)
        assert abs(theta - np.log(chance) / np.log(q)) < 4 * error + 2e-3


@pytest.mark.parametrize("family", ["maxid", "student"])
def test_the_stated_error_of_a_set_is_its_spread_over_seeds(family):
    sites = scattered(8)
    ranges = ranges_of(FAMILIES[family], sites)
    found = [set_coefficient(FAMILIES[family], sites, ranges, [0.1, 0.99], n=400, seed=seed) for seed in range(60)]
    theta, error = np.swapaxes(found, 0, 1)
    np.testing.assert_allclose(theta.std(axis=0), error.mean(axis=0), rtol=0.3)


def test_a_large_set_is_approximated_and_a_hopeless_level_refused():
    sites = scattered(5).take(np.arange(305) % 5)
    theta, error = set_coefficient(MODEL_6, sites, np.full(305, 4000.0), 0.9, n=3000)
    exact, its_error = set_coefficient(MODEL_6, scattered(5), np.full(5, 4000.0), 0.9)
    assert abs(theta - exact) < 4 * np.hypot(error, its_error)
    with pytest.raises(InputError, match="too rare"):
        set_coefficient(FAMILIES["gaussian"], scattered(305), np.ones(305), 0.5, n=100)


def test_the_papers_dependence_ranges():
    unit, threshold = unit_range(MODEL_6, 0.9, 1.95)
    ranges = 1000 * np.exp(2.12 - 0.31 * np.arange(5) + 0.23 * np.array([[1], [101]]) / 102)
    assert threshold == 1.95
    np.testing.assert_allclose(unit * ranges, [[1589, 1166, 855, 627, 460], [1992, 1461, 1071, 786, 576]], rtol=0.005)


def test_the_default_threshold_gives_a_finite_range_for_every_reference_fit(shared):
    for row in pd.read_csv(shared / "reference" / "dependence_fits.csv").itertuples():
        parameters = Parameters(row.family, (row.intercept,), row.alpha, row.beta, row.nu, row.smoothness, row.nugget)
        unit, threshold = unit_range(parameters, 0.9)
        at_range, far = pair_coefficient(parameters, 0.9, [unit, np.inf], 1, 1)
        assert 100 < unit * np.exp(row.intercept) < 10_000
        assert at_range == pytest.approx(threshold, abs=1e-7)
        assert threshold == pytest.approx(1 + 0.95 * (far - 1))


@given(
    alpha=st.floats(0.2, 50),
    beta=st.floats(0, 15),
    nu=st.floats(-1, 10),
    smoothness=st.floats(0.3, 2),
    q=st.floats(0.05, 0.999),
)
def test_the_default_range_is_a_root_across_the_box(alpha, beta, nu, smoothness, q):
    parameters = model("maxid", alpha, beta, nu, smoothness=smoothness)
    unit, threshold = unit_range(parameters, q)
    assert 0 < unit < np.inf
    assert pair_coefficient(parameters, q, unit, 1, 1) == pytest.approx(threshold, abs=1e-6)


def test_ranges_of_zero_and_infinity():
    assert unit_range(FAMILIES["extremal-t"], 0.9, 1.96) == (np.inf, 1.96)  # θ ends at 1.950.
    assert unit_range(FAMILIES["gaussian"], 0.9, 2.5)[0] == np.inf
    assert unit_range(replace(MODEL_6, nugget=0.5), 0.9, 1.2) == (0, 1.2)
    assert unit_range(MODEL_6, 0.9, 1.0)[0] == 0
    assert unit_range(model("brown-resnick"), 0.9, 1.5)[0] == pytest.approx(2 * ndtri(0.75) ** 2)


def test_eta_at_its_limits():
    eta = tail_coefficient(model("maxid", 1.0, 2.0), [0, np.log(2), np.inf, np.nan], 1)
    np.testing.assert_allclose(eta, np.sqrt([1, 0.75, 0.5, np.nan]))
    assert tail_coefficient(FAMILIES["brown-resnick"], np.inf, 1) == 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pair_coefficient(MODEL_6, 90, 1, 1, 1), "probability level"),
        (lambda: pair_coefficient(MODEL_6, 0.9, -1, 1, 1), "negative"),
        (lambda: pair_coefficient(MODEL_6, 0.9, 1, 0, 1), "must be positive"),
        (lambda: unit_range(MODEL_6, 1.0), "probability level"),
        (lambda: unit_range(MODEL_6, 0.9, np.nan), "threshold"),
        (lambda: tail_coefficient(MODEL_6, 1, 1), "nu is not 0"),
        (lambda: set_coefficient(MODEL_6, scattered(3), np.ones(3), 0.9, n=1), "at least 10"),
        (lambda: set_coefficient(MODEL_6, Sites(np.zeros(0), np.zeros(0), False), np.ones(0), 0.9), "one site"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
