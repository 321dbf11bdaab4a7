"""The significance of a change between two climates."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from xmaxid.model.model import Model
from xmaxid.model.tree import ModelTree
from xmaxid.products.changes import P_VALUE, p_values_of_bounds, significant, with_p_values
from xmaxid.scene.scene import Where

pytestmark = pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")
ENDS = {"year": [1971, 2020]}


def p_values(fit, answer, given=ENDS):
    models = ModelTree.read(fit) if isinstance(fit, xr.DataTree) else Model.read(fit)
    return with_p_values(models, answer, Where(None, given))[P_VALUE]


def grid(rows, rise):
    """Independent cells over 50 years. Each of the `rows` serves as a map of its own."""
    values = stats.genextreme(0.1, 30, 1.5).rvs((50, rows, 20), random_state=0)
    coords = {"year": np.arange(1971, 2021), "y": np.arange(float(rows)), "x": np.arange(20.0)}
    return xr.DataArray(values + np.linspace(0, 1, 50)[:, None, None] * rise, coords, attrs={"units": "degC"})


def test_without_a_trend_one_map_in_twenty_has_a_mark():
    fit = grid(150, 0).maxid.fit_margins(margins="local", trend="year")
    found = p_values(fit, fit.maxid.return_level(2, **ENDS)).values
    assert 0.03 < (found < 0.05).mean() < 0.06
    assert (found < 0.05).any(axis=1).mean() > 0.5
    assert np.mean([significant(row, 0.05).any() for row in found]) < 0.07
    # A large map looks far into the tail, where a site's own standard error is least reliable.
    assert (found < 0.001).mean() < 0.0015


@pytest.mark.parametrize("margins", ["local", "auto"])
def test_a_trend_in_half_the_domain_is_found_there(margins):
    changed = np.arange(20) >= 10
    fit = grid(6, 4 * changed).maxid.fit_margins(margins=margins, trend="year")
    levels = fit.maxid.return_level(1000, **ENDS)
    found = significant(p_values(fit, levels).values, 0.05)
    assert found[:, changed].mean() > 0.95 and found[:, ~changed].sum() < 0.1 * found.sum()
    if margins == "local":  # The two climates' own bounds overlap, and would have shown nothing.
        assert (levels["upper"][0] > levels["lower"][1])[:, changed].mean() > 0.8


@pytest.mark.parametrize("options", [{"minima": True}, {"form": "scale"}, {"log_scale": "year"}, {"margins": "local"}])
def test_the_test_agrees_with_the_drawn_bounds_of_attribute(network, options):
    fit = network.maxid.fit_margins(**{"margins": "smooth", "trend": "year", **options})
    result = fit.maxid.attribute(return_period=20, factual={"year": 2020}, counterfactual={"year": 1971})
    bounds = (result[f"intensity_change_{side}"].values for side in ("lower", "upper"))
    found = p_values(fit, fit.maxid.return_level(20, **ENDS))
    np.testing.assert_allclose(
        *stats.norm.isf([found, p_values_of_bounds(Model.read(fit), *bounds, 0.95, np.arange(found.size))]),
        rtol=0.1,
    )


def test_the_change_of_the_range_is_significant_just_where_its_coefficient_is(fitted):
    p_value = p_values(fitted, fitted.maxid.dependence_range(**ENDS)).values
    np.testing.assert_allclose(p_value, p_value[0])
    row = fitted.maxid.summary(confidence=1 - p_value[0]).loc["log_range[year]"]
    assert min(abs(row["lower"]), abs(row["upper"])) < 1e-6 * abs(row["estimate"])


def test_a_bootstrapped_model_is_tested_by_its_replicates():
    fit = grid(2, 2).maxid.fit_margins(margins="local", trend="year")
    boot = fit.maxid.bootstrap(30, seed=1)
    plain, drawn = (stats.norm.isf(p_values(own, own.maxid.return_level(10, **ENDS)) / 2) for own in (fit, boot))
    assert not np.allclose(plain, drawn) and 0.8 < np.median(drawn / plain) < 1.15


def test_a_level_taken_from_a_shorter_window_has_no_test():
    day = grid(2, 4)
    sums = xr.concat([day, (day + day.max("year")) / 2], xr.DataArray([1, 2], dims="window"))
    tree = sums.maxid.fit_margins(by="window", margins="local", trend="year")
    levels = tree.maxid.return_level(1000, **ENDS)
    found, taken = p_values(tree, levels), (levels["return_level"].diff("window") == 0).any("year").squeeze()
    assert taken.any() and found.sel(window=1).notnull().all()
    np.testing.assert_array_equal(found.sel(window=2).isnull(), taken)


def test_the_step_up_rule_and_places_without_a_test():
    assert significant(np.array([0.02, 0.021, 0.2, np.nan]), 0.05).tolist() == [True, True, False, False]
    assert not significant(np.array([0.02, 0.2, 0.2, np.nan]), 0.05).any()
    assert not significant(np.array([[0.02, 0.2], [0.2, 0.2]]), 0.05).any()  # A whole grid is one family.
