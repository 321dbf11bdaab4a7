"""Exact simulation has the model's law, across the parameters' box and on awkward networks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from tests.dependence.estimation.cases import errors, pair_data
from tests.dependence.simulation.cases import (
    FAMILIES,
    LEVELS,
    LIMIT,
    globe,
    grid,
    model,
    ranges_of,
    scattered,
    standard_errors,
    worst_misfit,
)
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.families import family_named
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.dependence.summaries import set_coefficient
from xmaxid.geometry.sites import Sites

BOX = FAMILIES | {
    "heavy": model("maxid", 0.5, 0.0, 0.5),
    "negative nu": model("maxid", 2.0, 1.0, -1.0),
    "nugget": model("maxid", 3.0, 1.0, 1.0, nugget=0.3),
    "smooth": model("maxid", 3.0, 1.0, 1.0, length=2000.0, smoothness=2.0),
    "rough": model("simple-maxid", 3.0, 1.0, smoothness=0.05),
    "anisotropic": model("maxid", 3.0, 1.0, 1.0, anisotropy_ratio=4.0, anisotropy_angle=0.6),
    "least alpha": model("maxid", 0.2, 0.0, -1.0),
    "least alpha, most beta": model("maxid", 0.2, 15.0, 10.0, length=1e7),
    "most alpha": model("extremal-t", 50.0, length=1e4),
    "most of all": model("maxid", 50.0, 15.0, 10.0, length=1e7),
    "tiny beta": model("simple-maxid", 1.0, 1e-6),
    "subnormal beta": model("simple-maxid", 1.0, 1e-320),
    "least freedom": model("student", 0.5, nugget=0.1),
    "smith": model("brown-resnick", smoothness=2.0, anisotropy_ratio=2.0),
    "brown-resnick nugget": model("brown-resnick", nugget=0.5),
}


@pytest.mark.parametrize("name", BOX)
def test_scores_are_uniform_and_pairs_and_sets_have_the_models_theta(name):
    parameters, sites, count = BOX[name], scattered(12), 40_000
    ranges = ranges_of(parameters, sites)
    scores = make_simulator(parameters, sites).draw(ranges, 1, 0, count)
    assert kstest(scores[np.arange(count), np.arange(count) % 12], "uniform").pvalue > 1e-3
    assert worst_misfit(scores, parameters, sites, ranges) < LIMIT

    q = np.array(LEVELS)
    theta, error = set_coefficient(parameters, sites, ranges, q, n=4000)
    chance, share = q**theta, (scores.max(axis=1)[:, None] <= q).mean(axis=0)
    noise = np.sqrt(chance * (1 - chance) / count + (error * chance * np.log(q)) ** 2)
    assert (np.abs(share - chance) < 4 * noise + 2 / count).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("sites", "smoothness"), [(grid(5, 10), 2.0), (globe(20), 1.0)], ids=["10 km", "globe"])
def test_nearly_identical_neighbours_and_global_networks(family, sites, smoothness):
    parameters = replace(FAMILIES[family], smoothness=smoothness, log_range=(np.log(5000),))
    simulator, ranges = make_simulator(parameters, sites), ranges_of(parameters, sites, vary=False)
    assert worst_misfit(simulator.draw(ranges, 2, 0, 10_000), parameters, sites, ranges) < LIMIT
    assert not simulator.warnings_at(ranges)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_record_has_its_own_ranges(family):
    parameters, sites = FAMILIES[family], scattered(6)
    ranges = ranges_of(parameters, sites)
    climates = np.array([ranges, 4 * ranges, ranges[::-1] / 3])
    scores = make_simulator(parameters, sites).draw(np.tile(climates, (8000, 1)), 3, 0, 24_000)
    for index, own in enumerate(climates):
        assert worst_misfit(scores[index::3], parameters, sites, own) < LIMIT
    assert worst_misfit(scores[1::3], parameters, sites, ranges) > 2 * LIMIT


@pytest.mark.parametrize("family", FAMILIES)
def test_one_site_and_two_at_one_place(family):
    parameters, one = FAMILIES[family], Sites(np.zeros(1), np.zeros(1), True)
    assert kstest(make_simulator(parameters, one).draw(np.ones(1), 4, 0, 5000)[:, 0], "uniform").pvalue > 1e-3

    sites, ranges = Sites(np.array([-10.0, 350, -9]), np.full(3, 50.0), True), np.full(3, 900.0)
    scores = make_simulator(parameters, sites).draw(ranges, 4, 0, 5000)
    np.testing.assert_array_equal(scores[:, 0], scores[:, 1])
    assert worst_misfit(scores, parameters, sites, ranges) < LIMIT
    noisy = replace(parameters, nugget=0.2)
    assert worst_misfit(make_simulator(noisy, sites).draw(ranges, 4, 0, 5000), noisy, sites, ranges) < LIMIT


def test_the_planes_unit_does_not_matter():
    parameters, sites = FAMILIES["maxid"], scattered(5)
    ranges, unit = ranges_of(parameters, sites), 2.0**-45
    tiny = make_simulator(parameters, Sites(sites.x * unit, sites.y * unit, False)).draw(ranges * unit, 0, 0, 50)
    np.testing.assert_allclose(tiny, make_simulator(parameters, sites).draw(ranges, 0, 0, 50), atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("score", [0.05, 0.995])
def test_given_a_site_the_others_follow_the_integral_of_the_copula_density(family, score):
    parameters, sites, first, count = FAMILIES[family], scattered(5), 3, 20_000
    ranges, rules = ranges_of(parameters, sites), family_named(family)
    scores = make_simulator(parameters, sites, first=first).draw(ranges, 5, 0, count, given=score)
    assert (scores[:, first] == score).all()

    logits, step = np.linspace(-13, 13, 1301, retstep=True)
    v = 1 / (1 + np.exp(-logits))
    for site in (0, 1, 2, 4):
        distance = np.hypot(*sites.separation(first, site))
        c, d = pair_arguments(parameters, np.full(len(v), distance), ranges[[first] * len(v)], ranges[site])
        pairs = np.full(len(v), len(v)), np.arange(len(v))
        log_density = rules.pair_terms(rules.shape(parameters), np.r_[v, score], *pairs, c, d, gradient=False)[0]
        mass = np.exp(log_density) * v * (1 - v) * step
        assert kstest(np.interp(scores[:, site], v, np.cumsum(mass) - mass / 2), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("family", FAMILIES)
def test_uniform_given_scores_give_back_the_joint_law(family):
    parameters, sites, count = FAMILIES[family], scattered(6), 20_000
    ranges, known = ranges_of(parameters, sites), np.random.default_rng(0).random(count)
    scores = make_simulator(parameters, sites, first=4).draw(ranges, 6, 0, count, given=known)
    np.testing.assert_array_equal(scores[:, 4], known)
    assert worst_misfit(scores, parameters, sites, ranges) < LIMIT


@given(
    family=st.sampled_from(list(FAMILIES)),
    alpha=st.sampled_from([0.2, 0.5, 4.0, 50.0]),
    beta=st.sampled_from([0.0, 1e-9, 0.1, 15.0]),
    nu=st.sampled_from([-1.0, 0.0, 10.0]),
    smoothness=st.sampled_from([0.05, 1.0, 2.0]),
    length=st.sampled_from([1e-6, 300.0, 1e15]),
    score=st.sampled_from([None, 5e-324, 1e-12, np.nextafter(1, 0)]),
    neighbours=st.sampled_from([None, 3]),
)
def test_every_corner_of_the_box_ends_with_scores(family, alpha, beta, nu, smoothness, length, score, neighbours):
    beta, nu = beta * (family != "extremal-t"), nu * (family == "maxid")
    parameters = model(family, alpha, beta, nu, length, smoothness=smoothness, anisotropy_ratio=3.0)
    simulator = make_simulator(parameters, globe(12), neighbours=neighbours, first=5)
    scores = simulator.draw(np.full(12, length), 7, 0, 20, given=score)
    assert ((scores > 0) & (scores < 1)).all()


@pytest.mark.parametrize("family", ["simple-maxid", "extremal-t", "student"])
def test_a_fit_to_simulated_records_recovers_the_range_and_its_covariates(family):
    parameters, sites = FAMILIES[family], scattered(12)
    columns = {"alt": np.linspace(-1, 1, 12)[None], "t": np.linspace(-1, 1, 800)[:, None]}
    truth = np.array([parameters.log_range[0], -0.6, 0.4])
    ranges = np.exp(truth[0] + truth[1] * columns["alt"] + truth[2] * columns["t"])
    fit = fit_dependence(pair_data(make_simulator(parameters, sites).draw(ranges, 9, 0, 800), sites, columns), family)
    error = np.array([errors(fit)[f"log_range[{term}]"] for term in ("intercept", *columns)])
    assert (np.abs(fit.parameters.log_range - truth) < 3.5 * error).all()
    assert (error < [0.2, 0.1, 0.1]).all()


def test_the_far_tail_is_uniform_too():
    parameters, sites, count = FAMILIES["simple-maxid"], scattered(3), 500_000
    scores = make_simulator(parameters, sites).draw(ranges_of(parameters, sites), 8, 0, count)
    for share in (scores < 1e-4).mean(axis=0), (scores > 1 - 1e-4).mean(axis=0):
        assert standard_errors(share, 1e-4, count).max() < 3.5
