"""The default margins, on simulated grids of known parameters and on real stations."""

import dask
import numpy as np
import pytest
import xarray as xr

import xmaxid
from benchmarks import pooled_coverage as known
from tests.cases import assert_cf, global_temperature, quietly, reopened
from xmaxid.margins.additive import fitting
from xmaxid.margins.gev import Gev
from xmaxid.margins.screening import Status


@pytest.fixture(scope="module")
def heat():
    return known.record("heat", 70, 0)


@pytest.fixture(scope="module")
def model(heat):
    return heat.maxid.fit_margins()


def level_error(model, quantity):
    found = model.maxid.return_level(100, year=model["year"].values[-1], predictive=False)["return_level"]
    return float(np.sqrt(((found - Gev(*known.truth(quantity, 1)).return_level(100)[0]) ** 2).mean()))


@pytest.mark.parametrize("quantity", ["heat", "rain"])
def test_pooling_comes_closer_to_the_truth_than_local_fits(quantity):
    errors = []
    for seed in range(3):
        data = known.record(quantity, 30, seed)
        with quietly():
            errors.append([level_error(data.maxid.fit_margins(margins=kind), quantity) for kind in ("auto", "local")])
    pooled, local = np.mean(errors, axis=0)
    assert pooled < 0.9 * local


def test_the_trend_and_the_scale_vary_as_the_true_ones_do(model):
    (first, last), scale, _ = known.truth("heat", [0, 1])
    assert np.corrcoef(model["local_location_year"].values.ravel(), (last - first).ravel())[0, 1] > 0.7
    assert np.corrcoef(model["gev_scale"].values.ravel(), scale.ravel())[0, 1] > 0.8


@pytest.mark.parametrize("quantity", ["heat", "rain"])
def test_the_maps_of_coefficients_touch_the_fit_in_the_middle_year(quantity):
    model = known.record(quantity, 31, 1).maxid.fit_margins()
    line = model["local_location_intercept"] + model["local_location_year"] * xr.DataArray(
        [1964, 1965, 1966], dims="year"
    )
    np.testing.assert_allclose(
        line.transpose("year", ...), model["gev_location"].sel(year=[1964, 1965, 1966]), rtol=3e-4
    )
    assert ("year" in model["gev_scale"].dims) == ("local_log_scale_year" in model) == (quantity == "rain")
    assert (model["local_shape_intercept_error"] > 0).all() and model["gev_shape"].dims == ("lat", "lon")


def test_sites_outside_the_sample_get_nearly_the_same_answers_on_any_scheduler(heat, model, monkeypatch):
    monkeypatch.setattr(fitting, "_FEWEST_SITES", 100)
    monkeypatch.setattr(fitting, "_MOST_SITES", 100)
    monkeypatch.setattr("xmaxid.margins.additive.site_effects._VALUES_A_CHUNK", 3000)
    sampled = heat.chunk(lat=5).maxid.fit_margins()
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_allclose(heat.maxid.fit_margins()["uniform"], sampled["uniform"].compute())
    whole, part = (each.maxid.return_level(100, year=2019).compute() for each in (model, sampled))
    width = whole["upper"] - whole["lower"]
    assert (abs(part["return_level"] - whole["return_level"]) / width).mean() < 0.06
    assert ((part["upper"] - part["lower"]) / width).median() == pytest.approx(1, abs=0.15)


def test_it_saves_and_answers_alike(model, tmp_path):
    again = reopened(model, tmp_path)
    xr.testing.assert_allclose(*(each.maxid.return_level(100, at="map", year=2000) for each in (model, again)))
    assert again.maxid.summary().equals(model.maxid.summary())
    assert_cf(model, tmp_path)


def test_a_mask_is_silent_and_a_bad_cell_is_only_flagged(heat, recwarn):
    masked = heat.where((heat.lon < 3) | (heat.lon > 8))  # Two islands.
    assert masked.maxid.fit_margins()["converged"] and not recwarn.list
    masked[:, 0, 0] = 20.0
    with pytest.warns(UserWarning, match=r"1 of \d+ sites .*lat 40.0, lon 0.0"):
        model = masked.maxid.fit_margins()
    assert model["converged"] and model["margin_status"][0, 0] == Status.CONSTANT
    assert model.maxid.return_level(10, year=2000)["upper"].count() == masked[0].count() - 1


def test_a_desert_beside_a_monsoon_keeps_its_own_levels():
    rain = known.record("rain", 40, 2)
    dryness = xr.DataArray(np.geomspace(1e-3, 10, known.CELLS), {"lon": rain["lon"]})
    with quietly():
        model = (rain * dryness).assign_attrs(units="mm").maxid.fit_margins()
    level = model.maxid.return_level(100, year=1989)["return_level"] / dryness
    assert np.abs(np.log(level / Gev(*known.truth("rain", 1)).return_level(100)[0])).max() < 0.6


def test_a_scale_that_grows_gets_a_trend(heat):
    growing = heat.mean("year") + (heat - heat.mean("year")) * np.exp((heat["year"] - 1985) / 50)
    model = growing.assign_attrs(units="degC").maxid.fit_margins()
    assert model["local_log_scale_year"].mean() == pytest.approx(1 / 50, rel=0.35)


def test_thousands_of_stations_answer_between_them_and_map_themselves(monkeypatch, network):
    monkeypatch.setattr("xmaxid.margins.kinds.MOST_STATIONS", 10)
    model, town = network.maxid.fit_margins(), {"lon": 8.5, "lat": 47.4, "alt": 400.0}
    assert model.maxid.return_level(10, at="map", year=2000)["return_level"].dims == ("station",)
    assert np.isfinite(model.maxid.return_level(10, year=2000, **town)["upper"]) and "local_location_year" in model


@pytest.mark.parametrize("options", [{"trend": "gmst"}, {"location": "site + s(lon, lat, by=gmst) + site:gmst"}])
def test_utah_is_not_said_to_cool_with_iowa(shared, options):
    data = xr.load_dataarray(shared / "data" / "stations" / "ushcn_txx_424.nc")
    with quietly():
        model = data.maxid.fit_margins(covariates={"gmst": global_temperature(shared)}, **options)
    level = model.maxid.return_level(2, gmst=[0, 1], predictive=False)["return_level"]
    change = (level.sel(gmst=1) - level.sel(gmst=0)).groupby("state").mean()
    assert change.sel(state="UT") > 0.5 and change.sel(state="IA") < -1


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.isel(lat=slice(None, None, -1)),
        lambda data: data.assign_coords(lon=(data.lon + 175) % 360),
        lambda data: (1.8 * data + 32).assign_attrs(units="degF"),
    ],
)
def test_neither_order_nor_meridian_nor_unit_changes_the_scores(heat, change):
    part = heat[:30, ::2, ::2]
    own, other = (data.maxid.fit_margins()["uniform"].sortby("lat").values for data in (part, change(part)))
    np.testing.assert_allclose(own, other, atol=2e-3)


def small_grid(units="degC", shape=0.1, lat=(40, 41, 42, 43), lon=(0, 1, 2, 3)):
    random = np.random.default_rng(0)
    values = Gev(40.0, 8.0, shape).quantile(random.random((40, len(lat), len(lon))))
    coords = {"year": np.arange(1981, 2021), "lat": list(lat), "lon": list(lon)}
    data = xr.DataArray(values, coords, attrs={"units": units})
    return data.assign_coords(a=("year", np.linspace(0, 1, 40)), b=("year", random.normal(1, 1, 40)))


def test_a_coarse_global_grid_counts_each_pole_once():
    data = small_grid(lat=range(-90, 91, 45), lon=range(0, 360, 45))
    level = data.maxid.fit_margins(trend=None).maxid.return_level(10)["return_level"]
    np.testing.assert_allclose(level, Gev(40, 8, 0.1).return_level(10), rtol=0.1)


def test_a_dry_cell_with_noise_below_zero_leaves_the_others_their_form():
    rain = small_grid("mm")
    rain[:, 0, 0] = np.nan
    masked = rain.maxid.fit_margins()
    rain[:, 0, 0] = np.random.default_rng(1).normal(-1e-5, 1e-4, 40)
    with pytest.warns(UserWarning, match="1 site: mostly zeros"):
        noisy = rain.maxid.fit_margins()
    xr.testing.assert_allclose(noisy["gev_scale"], masked["gev_scale"])


def test_a_cell_that_fails_has_no_outliers():
    data = small_grid(lat=range(2), lon=range(3))
    data[:, 1, 1] = np.random.default_rng(1).gumbel(-20, 1e-4, 40)
    with quietly():
        model = data.maxid.fit_margins(trend=None)
    assert model["margin_status"][1, 1] == Status.TIED and not model["outlier"].any()


@pytest.mark.parametrize("units", ["degC", "mm"])
def test_a_product_in_the_trend_has_a_map_of_its_own(units):
    data = small_grid(units)
    data = data.copy(data=data + 2 * data["a"] * data["b"])
    model, local = (data.maxid.fit_margins(trend="a + a:b", margins=kind) for kind in ("auto", "local"))
    assert {name for name in local if name.startswith("local_location")} == {
        name for name in model if name.startswith("local_location")
    }
    maps = model[["local_location_intercept", "local_location_a", "local_location_a_b"]].to_dataarray()
    line = maps[0] + maps[1] * data["a"] + maps[2] * data["a"] * data["b"]
    assert abs(line / model["gev_location"] - 1).max() < (1e-6 if units == "degC" else 0.02)
    common = model.maxid.summary().loc["location[a:b]"]
    assert maps[2].median() == pytest.approx(common["estimate"], rel=0.02)
    assert model["local_location_a_b_error"].median() == pytest.approx(common["standard_error"], rel=0.1)


def test_a_shape_on_its_bound_does_not_narrow_the_bounds():
    with quietly():
        models = [small_grid(shape=0.9).maxid.fit_margins(trend=None, margins=kind) for kind in ("auto", "smooth")]
    pooled, smooth = (model.maxid.return_level(100) for model in models)
    assert (models[0]["margin_status"] == Status.SHAPE_AT_BOUND).all()
    assert (pooled["upper"] / pooled["lower"]).mean() > 0.9 * (smooth["upper"] / smooth["lower"]).mean()


def test_a_kind_that_does_not_suit_the_number_of_sites_says_so(network):
    with pytest.raises(xmaxid.InputError, match="two or more"):
        network.isel(station=[0]).maxid.fit_margins(margins="pooled")
    with pytest.warns(xmaxid.FitWarning, match="is for one record, but there are 2"):
        network.isel(station=[0, 1]).maxid.fit_margins(margins="single")


def test_a_desert_cell_leaves_its_wet_neighbours_alone():
    rain = known.record("rain", 40, 3)[:, :6, :6]
    mixed = rain.copy()
    mixed[:, 0, 0] = np.random.default_rng(0).gamma(0.5, 6, 40)
    with quietly():
        wet, both = (data.maxid.fit_margins().maxid.return_level(100, year=1970) for data in (rain, mixed))
    ratio = (both["return_level"] / wet["return_level"]).values.ravel()[1:]
    np.testing.assert_allclose(ratio, 1, atol=0.05)
    assert both["lower"][0, 0] < 19.9 < both["upper"][0, 0]  # That gamma's 99% point.
