"""What every entry of FAMILIES must do. A new family is tested here by being listed there."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import xmaxid
from tests.dependence.estimation.cases import pair_data
from tests.dependence.simulation.cases import LIMIT, scattered, worst_misfit
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.parameter_checks import check_parameters
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.dependence.summaries import pair_coefficient, set_coefficient, tail_coefficient, unit_range

SITES, RANGES = scattered(6), np.full(6, 700.0)
every_family = pytest.mark.parametrize("name", list(FAMILIES))


def usual(name):
    """The parameters from which a fit of the family starts."""
    return check_parameters(name, (np.log(RANGES[0]),), **FAMILIES[name].start)


def with_eta(parameters):
    """A range that changes with the magnitude has no formula for η."""
    return replace(parameters, nu=0.0)


def terms(name, shape, u1, u2, c, d, gradient=False):
    u1, u2, c, d = (array.ravel() for array in np.broadcast_arrays(u1, u2, c, d))
    first = np.arange(len(c))
    return FAMILIES[name].pair_terms(shape, np.r_[u1, u2], first, first + len(c), c, d, gradient=gradient)


def nodes_below(q, count):
    """Gauss-Legendre nodes and weights for scores from 1e-6 to q, on the logit scale."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = (special.logit(q) + 13.8) / 2
    logits = -13.8 + half * (nodes + 1)
    return special.expit(logits), half * weights * stats.logistic.pdf(logits)


@every_family
@pytest.mark.parametrize("score", [0.05, 0.6, 0.97])
def test_the_density_has_uniform_margins(name, score):
    scores, weights = nodes_below(1 - 1e-6, 200)
    (log_density,) = terms(name, FAMILIES[name].shape(usual(name)), scores, score, 0.9, 0.4)
    assert np.exp(log_density) @ weights == pytest.approx(1, abs=1e-4)


@every_family
@pytest.mark.parametrize("q", [0.3, 0.9])
def test_the_extremal_coefficient_is_that_of_the_density(name, q):
    (scores, weights), shape = nodes_below(q, 60), FAMILIES[name].shape(usual(name))
    density = np.exp(terms(name, shape, scores[:, None], scores, 0.9, 0.4)).reshape(60, 60)
    theta = FAMILIES[name].extremal_coefficient(shape, q, 0.9, 0.4)
    assert weights @ density @ weights == pytest.approx(q**theta, abs=1e-5)


@every_family
def test_gradients_match_differences(name):
    family, random = FAMILIES[name], np.random.default_rng(0)
    scores, shape = random.uniform(0.01, 0.99, (2, 20)), family.shape(usual(name))
    c, d = random.uniform(0.5, 0.99, 20), random.uniform(0.05, 3, 20)

    def moved(step):
        return terms(name, tuple(shape + step[2:]), *scores, c * np.exp(step[0]), d * np.exp(step[1]))[0]

    value, *gradients = terms(name, shape, *scores, c, d, gradient=True)
    np.testing.assert_allclose(value, moved(np.zeros(5)), atol=1e-6)
    is_free = [True, True, *(parameter in family.free for parameter in ("alpha", "beta", "nu"))]
    for gradient, step in zip(np.array(gradients)[is_free], 1e-4 * np.eye(5)[is_free], strict=True):
        np.testing.assert_allclose(gradient, (moved(step) - moved(-step)) / 2e-4, rtol=1e-3, atol=1e-4)


@every_family
def test_the_sampler_has_uniform_margins_and_the_pairs_theta(name):
    ranges = RANGES * np.linspace(0.6, 1.5, 6) ** FAMILIES[name].range_varies_by_site
    scores = make_simulator(usual(name), SITES).draw(ranges, 1, 0, 20_000)
    assert worst_misfit(scores, usual(name), SITES, ranges) < LIMIT


@every_family
def test_eta_is_the_rate_at_which_joint_exceedances_vanish(name):
    parameters, rare = with_eta(usual(name)), np.array([1e-7, 1e-9])
    both = 2 * rare + np.expm1(pair_coefficient(parameters, 1 - rare, 0.3, 1, 1) * np.log1p(-rare))
    slope = np.diff(np.log(rare)) / np.diff(np.log(both))
    assert tail_coefficient(parameters, 0.3, 1) == pytest.approx(slope[0], abs=0.02)
    assert np.isnan(tail_coefficient(parameters, [1, np.nan], 1)).tolist() == [False, True]


@every_family
def test_the_null_of_its_stability_test_is_max_stable_and_within_the_alternative(name):
    null, alternative = FAMILIES[name].stability_test
    theta = pair_coefficient(usual(null), [0.1, 0.99], 0.3, 1, 1)
    assert theta[0] == pytest.approx(theta[1])
    assert pair_coefficient(replace(usual(null), family=alternative), [0.1, 0.99], 0.3, 1, 1) == pytest.approx(theta)


def answers(name):
    parameters = usual(name)
    scores = make_simulator(parameters, SITES).draw(RANGES, 2, 0, 40)
    fit = fit_dependence(pair_data(scores, SITES), name)
    return [
        scores,
        make_simulator(parameters, SITES, neighbours=2, first=3).draw(RANGES, 2, 0, 10, given=0.9),
        set_coefficient(parameters, SITES, RANGES, [0.2, 0.9], n=300),
        unit_range(parameters, 0.9),
        tail_coefficient(with_eta(parameters), [0.5, np.inf], 1),
        (fit.log_likelihood, fit.clic, *fit.parameters.log_range),
    ]


@every_family
def test_another_name_gives_the_same_answers(name, monkeypatch):
    expected = answers(name)
    monkeypatch.setitem(FAMILIES, "another", FAMILIES[name])
    np.testing.assert_equal(answers("another"), expected)


def test_a_gaussian_model_under_another_name_has_the_gaussian_eta(network, monkeypatch):
    monkeypatch.setitem(FAMILIES, "another", FAMILIES["gaussian"])
    model = xmaxid.make_model(network.isel(year=0, drop=True), model="another", log_range=np.log(1000))
    assert float(model.maxid.tail_coefficient(742).squeeze()) == pytest.approx(0.738, abs=5e-4)
