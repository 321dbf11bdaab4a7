"""The errors of a model, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from xmaxid.model.model import Model
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import DrawnSpread, fewest_draws, percentile_bounds
from xmaxid.resampling.margin_draws import fixed_normals


def test_the_spread_of_the_coefficients_is_their_stored_covariance(fitted):
    model = Model.read(fitted)
    names, covariance = model.covariance
    own = [names.index(f"log_range[{term}]") for term in model.range_terms]
    spread = errors_of(model).spread(lambda at: np.array(at.log_range))
    np.testing.assert_allclose(spread.deviations.T @ spread.deviations, covariance[np.ix_(own, own)], rtol=1e-5)
    reach = stats.t.ppf(0.95, fitted.sizes["year"] - 1) * np.sqrt(np.diag(covariance)[own])
    np.testing.assert_allclose(spread.bounds(0.9).upper, np.array(model.parameters.log_range) + reach, rtol=1e-5)


def test_replicates_give_order_statistics_and_students_test():
    drawn = np.random.default_rng(0).permutation(np.arange(1.0, 120))
    spread = DrawnSpread(np.array(60.0), drawn, 118)
    assert spread.bounds(0.95)[1:] == (3, 117) and fewest_draws(0.95) == 39
    assert spread.mapped(np.negative).bounds(0.95)[1:] == (-117, -3)
    assert spread.p_values() == pytest.approx(2 * stats.t.sf(60 / drawn.std(ddof=1), 118))


@pytest.mark.parametrize("count", [39, 119, 255, 300])
def test_fixed_normals_are_standard_and_uncorrelated(count):
    normals = fixed_normals(count, 3)
    np.testing.assert_allclose(normals.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(normals.T), np.eye(3), atol=8 / count + 0.02)


@pytest.mark.parametrize(
    ("undefined", "bounds"), [(0, (3, 97)), (1, (2, 97)), (2, (1, 97)), (3, (-np.inf, np.inf)), (99, (np.nan, np.nan))]
)
def test_an_undefined_draw_counts_against_both_bounds(undefined, bounds):
    drawn = np.arange(1.0, 100)
    drawn[len(drawn) - undefined :] = np.nan
    found = percentile_bounds(np.array(50.0), np.random.default_rng(0).permutation(drawn), 0.94)
    np.testing.assert_array_equal(found[1:], bounds)
