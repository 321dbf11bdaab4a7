"""Regional events and attribution."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.stats import genextreme

import xmaxid
from tests.cases import grid, quietly
from xmaxid import FitWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore:None of .* simulated fields")

CLIMATES = {"factual": {"year": 2020}, "counterfactual": {"year": 1971}}


@pytest.fixture(scope="module")
def event(fitted):
    """A field at each station's own 5-year level of 2020."""
    return fitted.maxid.return_level(5, year=2020)["return_level"].drop_vars("period")


def test_independent_sites_give_closed_forms():
    sites = xr.Dataset(coords={"x": ("site", np.arange(4.0)), "y": ("site", np.zeros(4))})
    model = xmaxid.make_model(sites, model="gaussian", log_range=-6).maxid
    for statistic, level, chance in (("max", 0.95, 1 - 0.95**4), ("min", 0.4, 0.6**4), ("mean", 0.75, 1 / 24)):
        found = model.event_return_period(xr.full_like(sites["x"], level), statistic=statistic, n=40_000, seed=1)
        error = np.sqrt((1 - chance) / chance**3 / 40_000)
        assert float(found["return_period"]) == pytest.approx(1 / chance, abs=4 * error)
        assert float(found["monte_carlo_error"]) == pytest.approx(error, rel=0.1)


def test_one_site_has_its_own_return_period(fitted, event):
    found = fitted.maxid.event_return_period(event[[3]], statistic="mean", year=2020, n=20_000, seed=1)
    assert found["sites"] == 1 and float(found["return_period"]) == pytest.approx(5, rel=0.05)


@pytest.mark.usefixtures("rough_bounds")
def test_events_go_by_label_and_their_own_year_is_ignored(fitted, event):
    options = {"year": [1971, 2020], "n": 1000, "seed": 1}
    expected = fitted.maxid.event_return_period(event.where(event["alt"] < 900), statistic="mean", **options)
    other = event.where(event["alt"] < 900, drop=True)[::-1].assign_coords(year=1800)
    for statistic in ("mean", lambda field: field.values.mean()):
        found = fitted.maxid.event_return_period(other, statistic=statistic, **options)
        xr.testing.assert_equal(found["return_period"], expected["return_period"])
    assert expected["return_period"][0] > expected["return_period"][1]


def test_extent_averages_one_over_the_period(fitted, event):
    shares = fitted.maxid.extent([5, 20], reference={"year": 2000}, year=2000, n=20_000, seed=1)
    np.testing.assert_allclose(shares.mean("sample"), [0.2, 0.05], rtol=0.08)
    lifted = event + xr.DataArray([1] * 4 + [-1] * 12, dims="station")
    assert fitted.maxid.extent(5, reference={"year": 2020}, event=lifted) == 0.25
    weights = xr.where(lifted > event, 3, 1)[::-1]
    assert fitted.maxid.extent(5, reference={"year": 2020}, event=lifted, weights=weights) == 0.5


def test_a_grid_is_weighted_by_area():
    with quietly():
        fit = grid([0.0, 10, 20], [20.0, 40, 60]).maxid.fit_margins()
    field = fit.maxid.return_level(10, year=2000)["return_level"] + xr.DataArray([-1, -1, 1], dims="lat")
    share = fit.maxid.extent(10, reference={"year": 2000}, event=field)
    assert float(share) == pytest.approx(0.5 / np.cos(np.radians([20, 40, 60])).sum(), rel=0.01)


def test_a_gappy_grid_is_attributed_by_label():
    data = grid([350.0, 355, 360, 365], [70.0, 55, 40, 25], years=30, trend=0.1)
    with quietly():
        gappy = data.where(np.random.default_rng(0).random(data.shape) > 0.45)
        model, event = gappy.maxid.fit(model="gaussian", trend="year").maxid, data.sel(year=2000).isel(lat=[0, 1, 3])
        options = {"statistic": "mean", "n": 500, "factual": {"year": 2010}, "counterfactual": {"year": 1990}}
        found = model.attribute(event, seed=1, **options)
        other = event.assign_coords(lon=event["lon"] - 360).stack(cell=["lon", "lat"])
        assert model.attribute(other, seed=1, at=event, **options)["observed"] == pytest.approx(found["observed"])
    assert 0 < found["intensity_change_lower"] < 2 < found["intensity_change_upper"] < 5


def test_an_unreached_event_gives_a_bound(fitted, event):
    with pytest.warns(FitWarning, match="lower bound"):
        found = fitted.maxid.event_return_period(event + 30, statistic="mean", year=2020, n=900, seed=1)
    assert found["is_lower_bound"] and found["return_period"] == 300


@pytest.mark.parametrize("statistic", ["mean", "site"])
def test_zero_over_zero_is_undefined(fitted, event, statistic):
    with pytest.warns(FitWarning) as caught:
        found = fitted.maxid.attribute(event + 30, statistic=statistic, n=200, seed=1, **CLIMATES)
    assert found["probability_ratio"].isnull().all() and any("0 / 0" in str(each.message) for each in caught)


def test_attribution_by_site_matches_scipy(network):
    fitted = network.maxid.fit_margins(margins="smooth", trend="year")  # One slope serves all its sites.
    event = fitted.maxid.return_level(5, year=2020, predictive=False)["return_level"].drop_vars(["period", "year"])
    found = fitted.maxid.attribute(event, statistic="site", seed=1, **CLIMATES)
    then = fitted["gev_location"].sel(year=1971)
    np.testing.assert_allclose(
        found["probability_ratio"], 0.2 / genextreme.sf(event, -fitted["gev_shape"], then, fitted["gev_scale"])
    )
    np.testing.assert_allclose(found["intensity_change"], fitted["gev_location"].sel(year=2020) - then)
    row = 49 * fitted.maxid.summary().loc["location[year]", ["lower", "upper"]].astype(float)
    bounds = found[["intensity_change_lower", "intensity_change_upper"]].to_array().mean("station")
    np.testing.assert_allclose(bounds, row, atol=0.25 * np.ptp(row))


def test_a_pure_shift_is_the_change_in_intensity(network, event):
    fit = network.maxid.fit(model="extremal-t", trend="year")
    found = fit.maxid.attribute(event, statistic="mean", n=4000, seed=1, **CLIMATES)
    shift = 49 * fit.maxid.summary().loc["location[year]", "estimate"]
    assert float(found["intensity_change"]) == pytest.approx(shift, rel=0.01)  # Only with common random numbers.
    periods = found["return_period"]
    ratio = periods.sel(climate="counterfactual") / periods.sel(climate="factual")
    assert found["probability_ratio_lower"] < found["probability_ratio"] == pytest.approx(float(ratio))


@pytest.mark.parametrize("factor", [1e-12, 1e9])
@pytest.mark.usefixtures("rough_bounds")
def test_the_change_in_intensity_holds_at_any_scale_and_origin(fitted, event, factor):
    options, origin = {"n": 200, "seed": 1, **CLIMATES}, float(event.mean()) - 1e-12
    found = fitted.maxid.attribute(event, statistic=lambda field: factor * (field.values.mean() - origin), **options)
    expected = fitted.maxid.attribute(event, statistic="mean", **options)
    assert float(found["intensity_change"]) / factor == pytest.approx(float(expected["intensity_change"]), rel=0.01)


@pytest.mark.usefixtures("rough_bounds")
def test_the_area_affected_grows_with_warming(fitted, event):
    lifted = event + xr.DataArray([1] * 8 + [-3] * 8, dims="station")
    found = fitted.maxid.attribute(
        lifted, statistic="extent", period=10, reference={"year": 1971}, n=2000, seed=1, **CLIMATES
    )
    assert float(found["intensity_change"]) * 16 == pytest.approx(round(float(found["intensity_change"]) * 16))
    assert found["observed"] == 0.5 and 0 < found["intensity_change"] <= 0.5 and found["probability_ratio"] > 1


def test_climates_must_differ(network, fitted, event):
    with pytest.raises(InputError, match="differ in nothing"):
        fitted.maxid.attribute(event, statistic="mean", factual={"year": 2000}, counterfactual={"year": 2000})
    warming = (network["year"] - 2000) / 50
    fit = network.maxid.fit(model="gaussian", covariates={"gmst": warming}, trend="gmst", log_range="year")
    climates = {"factual": {"gmst": 0.4, "year": 2020}, "counterfactual": {"gmst": 0, "year": 2020}}
    assert fit.maxid.attribute(event, statistic="mean", n=200, seed=1, **climates)["probability_ratio"] > 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda e: e.assign_coords(station=e.station + 1000), {}, "labels that are not among.*asked about"),
        (lambda e: (e + 273.15).assign_attrs(units="K"), {}, "is in 'K'"),
        (lambda e: e * np.nan, {}, "no values"),
        (lambda e: xr.DataArray(e.values, dims="station"), {}, "has no labels"),
        (lambda e: e.rename(station="id"), {}, "no dimension 'station'"),
        (lambda e: e.values, {}, "matched by label"),
        (lambda e: e, {"region": (100, 110, 0, 10)}, "holds no site"),
        (lambda e: 50, {"statistic": "extent", "period": 5, "reference": {"year": 2000}}, "from 0 to 1"),
        (lambda e: e, {"statistic": "median"}, "unknown"),
        (lambda e: e, {"statistic": "extent"}, "period="),
        (lambda e: e, {"statistic": lambda field: field}, "one number"),
    ],
)
def test_bad_events_are_named(fitted, event, change, options, message):
    with pytest.raises(InputError, match=message):
        fitted.maxid.event_return_period(change(event), year=2020, n=10, **{"statistic": "max", **options})


@pytest.mark.usefixtures("rough_bounds")
def test_memory_does_not_grow_with_the_draws(network, event):
    fit, peaks = network.maxid.fit(model="gaussian"), []
    for n in (100, 200_000, 1_000_000):
        tracemalloc.start()
        with dask.config.set(scheduler="synchronous"):
            fit.maxid.event_return_period(event, statistic="max", year=2020, n=n, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
