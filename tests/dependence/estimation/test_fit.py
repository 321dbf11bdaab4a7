"""The fitter on simulated data, on awkward data, and on bad input."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, rankdata

from tests.dependence.estimation.cases import errors, gaussian_scores, pair_data, scattered
from xmaxid import optimize
from xmaxid.dependence.estimation import search
from xmaxid.dependence.estimation.cross_validation import left_out_log_scores
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.likelihood import log_likelihood
from xmaxid.dependence.parameter_checks import check_parameters
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.dependence.usable_pairs import usable_pairs
from xmaxid.errors import InputError
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.geometry.sites import Sites

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SITES = scattered(16)
COLUMNS = {"x": SITES.x[None], "year": np.arange(1980.0, 2020)[:, None]}
PLAIN = pair_data(gaussian_scores(SITES, 40), SITES)
DATA = replace(PLAIN, columns=COLUMNS)


def said(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.mark.parametrize("spherical", [False, True])
def test_simulated_anisotropy_is_recovered(spherical):
    sites = scattered(30)
    sites = Sites(175 + 10 * sites.x, 50 + 6 * sites.y, True) if spherical else sites
    length = 300 if spherical else 0.4
    records = (gaussian_scores(sites, 200, length, ratio=2.5, angle=2.0, seed=seed) for seed in range(16))
    fits = [fit_dependence(pair_data(scores, sites), "gaussian", free=["anisotropy"]) for scores in records]
    found = [(p.anisotropy_ratio, p.anisotropy_angle, *p.log_range) for p in (fit.parameters for fit in fits)]
    error = np.mean([list(errors(fit).values()) for fit in fits], axis=0)
    assert np.all(np.abs(np.mean(found, axis=0) - [2.5, 2.0, np.log(length)]) < 3 * error / np.sqrt(len(fits)))
    assert np.all(error < [0.25, 0.05, 0.1])


@pytest.mark.parametrize("family", ["extremal-t", "brown-resnick"])
def test_rotating_the_plane_rotates_the_anisotropy(family):
    scores, turned = gaussian_scores(SITES, 60, ratio=3, angle=0.5), (SITES.x + 1j * SITES.y) * np.exp(1j)
    fit = fit_dependence(pair_data(scores, SITES), family, free=["anisotropy"])
    other = fit_dependence(pair_data(scores, Sites(turned.real, turned.imag, False)), family, free=["anisotropy"])
    assert other.parameters.anisotropy_angle == pytest.approx(fit.parameters.anisotropy_angle + 1, abs=1e-3)
    assert other.parameters.anisotropy_ratio == pytest.approx(fit.parameters.anisotropy_ratio, rel=1e-3)
    assert errors(other) == pytest.approx(errors(fit), rel=0.01)


def test_standard_errors_match_the_spread_of_estimates():
    sites = scattered(8)
    columns = {"year": np.arange(1900.0, 2000)[:, None]}
    samples = (
        pair_data(gaussian_scores(sites, 100, ratio=3, angle=1, seed=seed), sites, columns) for seed in range(80)
    )
    fits = [fit_dependence(data, "gaussian", free=["anisotropy", "smoothness"]) for data in samples]
    found = [(p.smoothness, p.anisotropy_ratio, p.anisotropy_angle, *p.log_range) for p in (f.parameters for f in fits)]
    claimed = np.median([list(errors(fit).values()) for fit in fits], axis=0)
    assert claimed == pytest.approx(np.std(found, axis=0), rel=0.25)


@pytest.mark.parametrize("name", ["alpha", "anisotropy_ratio", "anisotropy_angle", "intercept", "year", "log_range[x]"])
def test_fixing_a_parameter_at_its_estimate_changes_nothing(name):
    data = pair_data(gaussian_scores(SITES, 40, ratio=2, angle=2.5), SITES, COLUMNS)
    fit = fit_dependence(data, "extremal-t", free=["anisotropy"])
    values = vars(fit.parameters) | dict(
        zip(["intercept", "log_range[x]", "year"], fit.parameters.log_range, strict=True)
    )
    held = fit_dependence(data, "extremal-t", free=["anisotropy"], fixed={name: values[name]})
    assert held.converged and len(held.names) == len(fit.names) - 1
    assert held.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)
    assert log_likelihood(data, held.parameters) == pytest.approx(held.log_likelihood, rel=1e-10)


def test_everything_may_be_fixed():
    fit = fit_dependence(DATA, "gaussian", fixed={"log_range": {"intercept": -1, "x": 0.2, "year": 0}, "nugget": 0.1})
    assert fit.names == () and fit.converged and fit.parameters.log_range == (-1, 0.2, 0)
    assert fit.log_likelihood == pytest.approx(log_likelihood(DATA, fit.parameters), rel=1e-12)
    assert left_out_log_scores(DATA, fit.parameters, fixed={"intercept": -1, "x": 0.2, "year": 0, "nugget": 0.1})[
        0
    ].sum() == pytest.approx(-2 * fit.log_likelihood)


def test_a_weight_of_two_counts_a_pair_twice_and_the_scale_of_weights_is_immaterial():
    weight = 1.0 + (np.arange(len(DATA.pairs)) % 3 == 0)
    repeated = fit_dependence(DATA.take_pairs(np.repeat(np.arange(len(weight)), weight.astype(int))), "extremal-t")
    weighted = fit_dependence(replace(DATA, pairs=replace(DATA.pairs, weight=weight * 1e-6)), "extremal-t")
    assert weighted.log_likelihood * 1e6 == pytest.approx(repeated.log_likelihood, abs=1e-3)
    assert weighted.clic * 1e6 == pytest.approx(repeated.clic, abs=0.05)
    assert errors(weighted) == pytest.approx(errors(repeated), rel=0.01)


def test_beta_reaches_zero_exactly():
    rng = np.random.default_rng(3)
    shared_shock = 1 / rng.exponential(size=(200, 1))  # Tails that are more dependent than the bulk.
    frechet = np.maximum(0.3 * shared_shock, -0.7 / np.log(gaussian_scores(scattered(6), 200, 0.05)))
    fit = fit_dependence(pair_data(np.exp(-1 / frechet), scattered(6)), "simple-maxid", fixed={"alpha": 1})
    assert fit.parameters.beta == 0 and fit.converged and fit.status["beta"] == "at_bound"
    assert said(fit, "beta = 0") and np.isfinite(fit.covariance).all()


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_the_papers_simulation_study_converges_and_beats_the_truth(beta):
    jitter = np.random.default_rng(0).uniform(-0.03, 0.03, (2, 49))
    sites = Sites(*(np.indices((7, 7)).reshape(2, -1) + 1) / 8 + jitter, False)
    mountain = 2 * norm.pdf(sites.x, 0.5, 0.25) - 1
    for effect in (-0.5, -0.25, 0.0):
        truth = Parameters("maxid", (-0.5, effect), 1.0, beta, 0.25)
        scores = make_simulator(truth, sites).draw(np.exp(-0.5 + effect * mountain), 1, 0, 50)
        data = pair_data(scores, sites, {"x": mountain[None]}, cutoff=0.375)
        fit = fit_dependence(data, "maxid")
        assert fit.converged and fit.log_likelihood > log_likelihood(data, truth)
        assert fit.parameters.log_range[1] == pytest.approx(effect, abs=0.25)


def test_the_mode_with_alpha_and_beta_swapped_is_found(monkeypatch):
    truth = Parameters("simple-maxid", (0.0,), 2.0, 0.0, 0.0)
    data = pair_data(make_simulator(truth, SITES).draw(np.ones(16), 0, 0, 100), SITES)
    wrong_end, best = replace(truth, alpha=0.2, beta=1.9), fit_dependence(data, "simple-maxid")
    assert fit_dependence(data, "simple-maxid", start=wrong_end).log_likelihood > best.log_likelihood - 0.01
    monkeypatch.setattr(search._Modes, "try_other_shape", lambda self: None)
    assert fit_dependence(data, "simple-maxid", start=wrong_end).log_likelihood < best.log_likelihood - 1


def test_a_refit_leaves_the_wrong_sign_of_a_covariate():
    truth = Parameters("extremal-t", (0.5, 2.0), 3.0, 0.0, 0.0)
    scores = make_simulator(truth, SITES).draw(np.exp(0.5 + 2 * SITES.x), 0, 0, 400)
    fit = fit_dependence(
        pair_data(scores, SITES, {"x": SITES.x[None]}), "extremal-t", start=replace(truth, log_range=(2.5, -2))
    )
    assert fit.converged and fit.parameters.log_range[1] == pytest.approx(2, abs=0.3)


def test_among_many_sites_a_left_out_score_is_still_that_of_a_refit():
    sites = scattered(600)
    scores = gaussian_scores(sites, 10)
    scores[:, 7] = np.nan
    data = pair_data(scores, sites, {"x": sites.x[None]})
    fit = fit_dependence(data, "gaussian")
    found, converged = left_out_log_scores(data, fit.parameters)
    assert converged.all() and found[7] == 0
    for site in (0, 8, 599):
        own = (data.pairs.first == site) | (data.pairs.second == site)
        refit = fit_dependence(data.take_pairs(~own), "gaussian")
        assert found[site] == pytest.approx(-log_likelihood(data.take_pairs(own), refit.parameters), abs=2e-3)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(optimize, "MOST_STEPS", 1)
    fit = fit_dependence(DATA, "maxid")
    assert not fit.converged and said(fit, "did not converge") and not fit.other_modes


@pytest.mark.parametrize("family", FAMILIES)
def test_independent_sites_are_flagged(family):
    fit = fit_dependence(pair_data(np.random.default_rng(0).random((40, 16)), SITES), family)
    assert fit.converged and said(fit, "look independent") and len(fit.warnings) == 1


@pytest.mark.parametrize("family", FAMILIES)
def test_nearly_identical_cells_converge(family):
    cells = Sites(*np.indices((5, 5)).reshape(2, -1).astype(float), False)
    fit = fit_dependence(pair_data(gaussian_scores(cells, 30, 300, smoothness=2), cells), family, free=["smoothness"])
    assert fit.converged and fit.parameters.smoothness > 1.8 and np.isfinite(fit.covariance).all()


def test_two_sites_cannot_tell_smoothness_from_range():
    sites = scattered(2)
    data = pair_data(gaussian_scores(sites, 80, 2), sites)
    assert not fit_dependence(data, "gaussian").warnings
    fit = fit_dependence(data, "gaussian", free=["smoothness"])
    assert fit.converged and "unidentified" in fit.status.values() and said(fit, "do not determine")
    with pytest.raises(InputError, match="three sites"):
        left_out_log_scores(data, fit.parameters)


@pytest.mark.parametrize("years", [1, 2, 5])
def test_few_years_are_flagged(years):
    fit = fit_dependence(pair_data(gaussian_scores(SITES, years), SITES), "maxid")
    assert said(fit, f"Only {years} year") and np.isnan(fit.covariance).all() == (years < 3)


def test_useless_pairs_are_left_out_by_reason():
    sites = Sites(np.array([0.0, 0, 1, 2, 3, 4]), np.zeros(6), False)
    scores = np.random.default_rng(0).random((20, 6))
    scores[:, 3], scores[:10, 4], scores[10:, 5] = scores[:, 2], np.nan, np.nan
    kept, excluded = usable_pairs(scores, choose_pairs(sites))
    found = {reason: (*pairs.first, *pairs.second) for reason, pairs in excluded.items()}
    assert found == {"same_place": (0, 1), "same_series": (2, 3), "no_common_year": (4, 5)} and len(kept) == 12


@given(st.integers(0, 2**32), st.integers(1, 6), st.floats(0, 0.8))
def test_pairs_are_screened_and_counted_as_a_plain_loop_does(seed, years, gaps):
    rng, sites = np.random.default_rng(seed), scattered(8)
    scores = rng.choice([np.pi / 10, np.e / 10], (years, 8), p=[0.8, 0.2])
    scores[:, 4:][rng.random((years, 4)) < gaps] = np.nan
    pairs, expected = choose_pairs(sites), {}
    for first, second in zip(pairs.first, pairs.second, strict=True):
        both = [(a, b) for a, b in scores[:, [first, second]] if not np.isnan(a + b)]
        is_copy = len(both) >= 3 and all(a == b for a, b in both)
        reason = "same_series" if is_copy else "kept" if both else "no_common_year"
        expected.setdefault(reason, []).append((first, second))
    kept, excluded = usable_pairs(scores, pairs)
    found = {reason: list(zip(of.first, of.second, strict=True)) for reason, of in {"kept": kept, **excluded}.items()}
    assert found == {"kept": [], **expected}

    for chosen in (pairs, pairs.take(pairs.second < 4)):  # The first four sites have no gap.
        data = replace(PLAIN, scores=scores, pairs=replace(chosen, weight=rng.random(len(chosen))))
        present = ~np.isnan(scores[:, chosen.first] + scores[:, chosen.second])
        assert data.pair_years == present.sum() and data.record_weight == pytest.approx(present @ data.pairs.weight)


def test_equal_ranks_in_a_short_record_are_chance_but_equal_maxima_are_a_copy():
    pairs, values = choose_pairs(scattered(2)), np.arange(12.0)[:, None] + [0, 0]
    assert not usable_pairs(rankdata(values[:5], axis=0) / 6, pairs)[1]
    assert "same_series" in usable_pairs(rankdata(values, axis=0) / 13, pairs)[1]
    assert "same_series" in usable_pairs(np.add(values, [1, 2]) / 20, pairs, values)[1]


@pytest.mark.parametrize(
    ("data", "family", "options", "words"),
    [
        (PLAIN, "smith", {}, "no dependence model"),
        (PLAIN, "maxid", {"free": ["range"]}, "free= takes"),
        (PLAIN, "gaussian", {"free": ["alpha"]}, "free= takes"),
        (PLAIN, "maxid", {"free": ["nugget"], "fixed": {"nugget": 0.1}}, "both free and fixed"),
        (PLAIN, "maxid", {"fixed": {"gamma": 1}}, "no parameter 'gamma'"),
        (PLAIN, "maxid", {"fixed": {"beta": -1}}, "out of range"),
        (PLAIN, "maxid", {"fixed": {"beta": "1"}}, "one finite number"),
        (PLAIN, "maxid", {"fixed": ["beta"]}, "a value for each name"),
        (PLAIN, "maxid", {"fixed": {"anisotropy_ratio": 2}}, "Fix both"),
        (PLAIN, "extremal-t", {"fixed": {"beta": 1}}, "has beta = 0"),
        (DATA, "maxid", {"fixed": {"log_range": {"alt": 1}}}, "formula has only"),
        (DATA, "maxid", {"fixed": {"x": 1, "log_range[x]": 2}}, "twice"),
        (DATA, "brown-resnick", {}, "differs between sites"),
        (replace(DATA, columns={"one": np.full((1, 16), 0.1)}), "maxid", {}, "same for all"),
        (replace(DATA, columns={"x": SITES.x[None], "z": 3 - 7 * SITES.x[None]}), "maxid", {}, "x, z are collinear"),
        (DATA.take_pairs(slice(0)), "maxid", {}, "no pair"),
    ],
)
def test_bad_input_is_refused(data, family, options, words):
    with pytest.raises(InputError, match=words):
        fit_dependence(data, family, **options)


def test_given_parameters_are_checked_and_completed():
    given = check_parameters("extremal-t", (1,), alpha=2)
    assert (given.alpha, given.beta, given.nu, given.smoothness, given.log_range) == (2, 0, 0, 1, (1,))
    with pytest.raises(InputError, match="needs a value for beta"):
        check_parameters("maxid", (1,), alpha=2)
    with pytest.raises(InputError, match="finite"):
        check_parameters("gaussian", (np.nan,))
