import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import assert_cf, quietly
from tests.studies.cases import series
from tests.studies.test_study import warming_grid
from xmaxid import FitWarning, InputError
from xmaxid.studies.pooling import Estimates
from xmaxid.studies.projected_bounds import projected_bounds


def fit(data, **options):
    with quietly():
        return data.maxid.fit_margins(trend="gmst", **options)


@pytest.mark.parametrize(("form", "sign"), [("shift", 1), ("scale", 1), ("shift", -1)])
def test_the_observed_level_changes_as_the_synthesis_says(form, sign, tmp_path):
    options = {"form": form, "minima": sign < 0}
    observed = fit(sign * series(1), **options)
    models = {name: fit(sign * series(seed, 1900, 2100, slope=seed), **options) for name, seed in (("a", 2), ("b", 3))}
    result = xmaxid.project(observed, models, [10, 100], gmst=[1.2, 3])
    today = observed.maxid.return_level([10, 100], year=2025)
    for name in ("return_level", "lower", "upper"):
        np.testing.assert_allclose(result[name].sel(gmst=1.2), today[name], rtol=1e-6)

    quantity = "relative_change" if form == "scale" else "intensity_change"
    ask = {"return_period": 100, "factual": {"gmst": 3}, "counterfactual": {"gmst": 1.2}}
    with quietly():
        answers = [
            {name: own.maxid.attribute(**ask) for name, own in group.items()} for group in ({"o": observed}, models)
        ]
    change = xmaxid.synthesize(*answers, quantity=quantity)["estimate"].sel(source="synthesis").item()
    now, then = result["return_level"].sel(period=100).values
    assert (100 * (then / now - 1) if form == "scale" else then - now) == pytest.approx(change, rel=0.01)
    assert_cf(result, tmp_path)


def test_a_models_units_and_baseline_do_not_matter():
    observed, run = fit(series(1)), series(2, 1900, 2100)
    other = (
        (1.8 * run + 40)
        .assign_attrs(units="degF")
        .assign_coords(gmst=(1.8 * run["gmst"] + 57).assign_attrs(units="degF"))
    )
    plain, converted = (xmaxid.project(observed, {"a": fit(own)}, 50, gmst=[1, 2, 3]) for own in (run, other))
    xr.testing.assert_allclose(plain, converted, rtol=1e-3)
    (curve,) = (line for line in xmaxid.plot.projection(plain).axes[0].lines if line.get_gid() == "level")
    np.testing.assert_allclose(curve.get_xydata(), np.transpose([[1, 2, 3], plain["return_level"]]))


@pytest.mark.parametrize("count", [1, 3, 10])
@pytest.mark.parametrize("spread", [0.5, 1.5, 5])
def test_the_bounds_cover_however_much_the_sources_differ(count, spread):
    """In errors of the observed change. Today's true level is 0."""
    random, trials, correlation = np.random.default_rng(count), 2000, 0.6
    truth, (of_change, other) = random.normal(0, spread, trials), random.normal(size=(2, trials))
    level = correlation * of_change + np.sqrt(1 - correlation**2) * other
    in_models = random.normal(0, np.hypot(spread, 0.2), (count, trials))
    sources = [(level, 1.0), (truth + of_change, 1.0), (in_models, 0.2)]
    bounds = projected_bounds(
        *(Estimates(*np.broadcast_arrays(own, error, error)) for own, error in sources), correlation
    )
    assert 0.9 < np.mean((bounds.lower < truth) & (truth < bounds.upper)) < 0.985


def test_a_record_that_contradicts_the_model_keeps_its_own_change_within_the_bounds():
    with pytest.warns(FitWarning, match="contradicts the models'"):
        result = xmaxid.project(fit(series(1, slope=5)), {"a": fit(series(2, 1900, 2100, slope=1))}, 20, gmst=3)
    assert result["lower"] <= result["return_level"] < result["by_observations"] < result["upper"]


def test_each_site_takes_the_cell_that_holds_it():
    observed = fit(warming_grid(1, [-1.0, 1.0, 3.0, 9.0]))
    cells = warming_grid(2, [356.0, 0.0, 4.0])
    model = fit(cells + cells["gmst"] * xr.DataArray([0, 2, 5], {"lon": cells["lon"]}), margins="local")
    with pytest.warns(FitWarning, match="no cell with data at 2 of the 8"):
        result = xmaxid.project(observed, {"a": model}, 20, gmst=[2.4, 3])
    levels = model.maxid.return_level(20, gmst=[1.4, 2.4], predictive=False)["return_level"]
    expected = levels.diff("gmst").squeeze().sel(lon=[0, 0, 4]).transpose("lat", "lon")
    found = (result["by_models"] - result["today"]).sel(gmst=2.4).transpose("lat", "lon")
    np.testing.assert_allclose(found[:, :3], expected, rtol=1e-6)
    assert (result["weight"].sel(lon=9) == 1).all()
    assert "100" not in (title := observed.maxid.plot.projection(result).axes[0].get_title()) and "20-year" in title


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gmst": 288}, "far from the fitted"),
        ({"gmst": [2, 2]}, "twice"),
        ({"gmst": 2, "year": 2030}, "one of the years"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        xmaxid.project(fit(series(1)), {}, 10, **options)


def test_a_model_needs_the_trend_and_the_form():
    observed = fit(series(1))
    with pytest.raises(InputError, match="a has no trend in gmst"):
        xmaxid.project(observed, {"a": series(2).maxid.fit(trend="year")}, 10, gmst=2)
    with pytest.raises(InputError, match="another form"):
        xmaxid.project(observed, {"a": fit(series(2), form="scale")}, 10, gmst=2)
