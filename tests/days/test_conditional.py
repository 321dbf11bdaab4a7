"""The field between gauges, against dense formulas and against plain rejection."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import truncnorm

from tests.days.cases import TRUTH
from xmaxid.days.conditional import GivenDay
from xmaxid.days.conditional_kriging import Between, Field, Points
from xmaxid.days.conditional_margins import Curves, Norms
from xmaxid.days.law import WEIGHTS, Law
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.sampling.streams import seed_key


def points(count, seed, relief=0.0):
    rng = np.random.default_rng(seed)
    sites = Sites(*rng.uniform(0, 200, (2, count)), spherical=False)
    return Points(sites, rng.uniform(-relief, relief, count), np.full(count, 150.0))


def correlation(own, decay=1.0, lift=0.0):
    where = np.column_stack([own.sites.cartesian(), lift * own.heights])
    found = (1 - TRUTH.nugget) * np.exp(-decay * cdist(where, where) / 150)
    np.fill_diagonal(found, 1)
    return found


@pytest.mark.parametrize(("count", "tolerance"), [(12, 1e-5), (300, 0.02)])
def test_kriging_and_its_errors_are_those_of_the_normal_law(count, tolerance):
    gauges, places = points(count, 1, relief=0.5), points(10, 2, relief=0.5)
    whole = correlation(gauges.followed_by(places), decay=2, lift=30)
    weights = np.linalg.solve(whole[:count, :count], whole[:count, count:]).T
    left = whole[count:, count:] - weights @ whole[:count, count:]
    field = Field(TRUTH, np.array([1.0, 2.0]), lift=30)

    joint, alone = (Between.of(field, gauges, places, jointly) for jointly in (True, False))
    wrong = joint.kriging.matrix(1).toarray() - weights
    assert np.diag(wrong @ whole[:count, :count] @ wrong.T).max() < tolerance / 2
    root = joint.errors(1, np.eye(count + 10))
    np.testing.assert_allclose(root @ root.T, left, atol=tolerance / 2)
    np.testing.assert_allclose(alone.errors(1, np.ones((1, 1)))[:, 0] ** 2, np.diag(left), atol=tolerance / 2)


def given_day(gauges, x, is_dry):
    law = Law.of(TRUTH.alpha, TRUTH.beta)
    field = Field(TRUTH, law.magnitudes**TRUTH.nu, 0.0)
    return GivenDay.of(field, np.arange(len(WEIGHTS)), law, gauges, x, is_dry), field.decays, law.magnitudes


def test_dry_gauges_and_gaps_are_drawn_as_by_rejection():
    gauges, rng = points(11, 3), np.random.default_rng(0)
    x, is_dry = np.r_[2.0, 0.9, np.full(8, 0.3), np.nan], np.r_[False, False, [True] * 8, False]
    day, decays, magnitudes = given_day(gauges, x, is_dry)

    def by_rejection(node):
        """The log-likelihood of a node, and the draws of X that are under the limits."""
        whole = magnitudes[node] ** 2 * correlation(gauges, decays[node])
        weights = np.linalg.solve(whole[:2, :2], whole[:2, 2:]).T
        drawn = rng.multivariate_normal(weights @ x[:2], whole[2:, 2:] - weights @ whole[:2, 2:], 400_000)
        kept = drawn[(drawn[:, :8] < 0.3).all(axis=1)]
        density = -(np.linalg.slogdet(whole[:2, :2])[1] + x[:2] @ np.linalg.solve(whole[:2, :2], x[:2])) / 2
        return np.log(WEIGHTS[node] * len(kept)) + density, kept

    (low, _), (high, kept) = by_rejection(8), by_rejection(13)
    assert np.diff(day.log_likelihoods()[[8, 13]]).item() == pytest.approx(high - low, abs=0.25)
    drawn = magnitudes[13] * day.draw(13, seed_key(1), np.arange(4000)).T
    np.testing.assert_allclose(drawn[:, :2], np.tile(x[:2], (4000, 1)))
    np.testing.assert_allclose(drawn[:, 2:].mean(axis=0), kept.mean(axis=0), atol=0.06)
    np.testing.assert_allclose(drawn[:, 2:].std(axis=0), kept.std(axis=0), rtol=0.07)


@pytest.mark.parametrize("limit", [-40.0, -3.0, 0.0, 1.5])
def test_one_dry_gauge_has_the_truncated_normal_law(limit):
    day, _, magnitudes = given_day(points(1, 0), np.array([limit]), np.array([True]))
    drawn, law = day.draw(9, seed_key(2), np.arange(4000))[0], truncnorm(-np.inf, limit / magnitudes[9])
    np.testing.assert_allclose(law.cdf(np.quantile(drawn, [0.1, 0.5, 0.9])), [0.1, 0.5, 0.9], atol=0.025)
    assert np.isfinite(day.log_likelihoods()).all()


def test_norms_follow_altitude_and_know_their_error():
    everywhere, rng = points(700, 4, relief=1.0), np.random.default_rng(5)
    norms = 20 - 6 * everywhere.heights + rng.multivariate_normal(np.zeros(700), correlation(everywhere, decay=4))
    curves = Curves(np.array([0.0, 1.0]), (norms[:, None] + [0, 1])[None], norms, np.zeros(1, int))
    known, new, heights = np.arange(150), np.arange(150, 700), everywhere.heights[:, None]
    copies = np.hstack([heights, 1000 * heights, 0 * heights + 0.1])
    fit = Norms.of(everywhere.take(known), copies[known], curves.take(known), replace(TRUTH, smoothness=2.0), False)
    found = fit.between(everywhere.take(new), copies[new], np.full(len(new), -1), jointly=False)
    errors = found.curves.norms - norms[new]
    assert errors.std() < 0.65  # Without the altitude it would be 3.5, and without the neighbours 1.
    assert np.std(errors / found.spreads) == pytest.approx(1, abs=0.15)
