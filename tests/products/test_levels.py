"""Return levels and periods, and the "where and when" of every question."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import genextreme

import xmaxid
from tests.cases import quietly
from xmaxid import FitWarning, InputError


def places(lon, lat, **others):
    return xr.Dataset({name: ("place", values) for name, values in {"lon": lon, "lat": lat, **others}.items()})


def test_levels_are_quantiles_of_the_stored_parameters(fitted):
    parameters = xr.broadcast(-fitted["gev_shape"], fitted["gev_location"], fitted["gev_scale"])
    levels = fitted.maxid.return_level(50, predictive=False).transpose(*parameters[0].dims)
    np.testing.assert_allclose(levels["return_level"], genextreme.isf(1 / 50, *parameters))
    assert (levels["lower"] < levels["return_level"]).all() and (levels["return_level"] < levels["upper"]).all()
    assert not levels["extrapolated"].any() and levels["return_level"].units == "degC"


@given(st.floats(1.1, 5000), st.integers(1950, 2050))
def test_periods_undo_levels(fitted, period, year):
    levels = fitted.maxid.return_level(period, year=year)["return_level"]
    found = fitted.maxid.return_period(levels[::-1], year=year)
    np.testing.assert_allclose(found["return_period"], period, rtol=1e-6)
    assert (found["lower"] <= period).all() and (found["upper"] >= period).all()
    assert (found["extrapolated"] == (not 1971 <= year <= 2020)).all()


def test_a_record_is_judged_in_its_own_years(fitted, network):
    with quietly():
        found = fitted.maxid.return_period(network, predictive=False)["return_period"]
    xr.testing.assert_allclose((1 - 1 / found).transpose(*network.dims).variable, fitted["uniform"].variable)


def test_past_the_endpoint_is_infinite_and_explained(fitted):
    with pytest.warns(FitWarning, match="beyond the fitted endpoint"):
        found = fitted.maxid.return_period(80, year=2000, predictive=False)["return_period"]
    assert np.isposinf(found).all() and "endpoint" in found.comment
    with pytest.warns(FitWarning, match="over a billion years"):
        assert np.isfinite(fitted.maxid.return_period(80, year=2000)["return_period"]).all()


def test_lists_cross_and_arrays_broadcast(fitted):
    crossed = fitted.maxid.dependence_range(alt=[0, 500, 1000], year=[1980, 2020])["dependence_range"]
    assert dict(crossed.sizes) == {"year": 2, "alt": 3}
    paired = fitted.maxid.dependence_range(
        covariates={"alt": xr.DataArray([0, 1], dims="case", attrs={"units": "km"})},
        year=xr.DataArray([1980, 2020], dims="case"),
    )
    np.testing.assert_allclose(paired["dependence_range"], [crossed[0, 0], crossed[1, 2]])
    effect = float(fitted["log_range"].sel(range_term="alt"))
    np.testing.assert_allclose(crossed[:, 2] / crossed[:, 0], np.exp(1000 * effect))


def test_a_new_place_is_less_certain_than_a_station(fitted, network):
    station = network.isel(station=[8], year=0, drop=True)
    own = fitted.maxid.return_level(100, at=station, year=2000)
    xr.testing.assert_allclose(own, fitted.maxid.return_level(100, year=2000).isel(station=[8]))
    near = fitted.maxid.return_level(100, at=station.assign_coords(lon=station["lon"] + 0.01), year=2000)
    assert near["upper"] - near["lower"] > own["upper"] - own["lower"]


def test_covariates_of_places_are_matched_and_converted(fitted):
    expected = fitted.maxid.return_level(10, at=places([5.0, 60], [46.0, 46], alt=[500.0, np.nan]), year=2000)
    assert expected["return_level"].notnull().values.tolist() == [True, False]
    at = places([365.0, 60], [46.0, 46], orography=[0.5, 0.1])
    at["orography"].attrs = {"standard_name": "surface_altitude", "units": "km"}
    found = fitted.maxid.return_level(10, at=at, year=2000)
    assert float(found["return_level"][0]) == pytest.approx(float(expected["return_level"][0]))
    assert found["extrapolated"].values.tolist() == [False, True]


def test_the_map_is_land_with_its_elevation(fitted):
    levels = fitted.maxid.return_level(10, at="map", year=2000)["return_level"]
    points = (-4, 45.5), (7.75, 46), (9, 45.25)
    atlantic, alps, plain = (levels.sel(lon=x, lat=y, method="nearest") for x, y in points)
    assert atlantic.isnull() and alps < plain - 8


@pytest.mark.parametrize("rescale", [lambda alt: alt / 1000, np.log])
def test_a_rescaled_altitude_is_not_mapped(network, rescale):
    with xr.set_options(keep_attrs=True):
        fit = network.assign_coords(alt=rescale(network["alt"] + 10)).maxid.fit_margins()
    with pytest.raises(InputError, match="rescaled"):
        fit.maxid.return_level(10, at="map")


def test_an_altitude_in_feet_is_doubted(network):
    fit = network.assign_coords(alt=network["alt"].drop_attrs() * 3.28).maxid.fit_margins()
    with pytest.warns(FitWarning, match="rescaled"):
        fit.maxid.return_level(10, at="map", year=2000)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda m: m.return_level(1), "above 1"),
        (lambda m: m.return_level(10, gmst=1), "No formula of this model uses 'gmst'"),
        (lambda m: m.dependence_range(at=places([5.0], [46.0])), "needs the covariate 'alt'"),
        (lambda m: m.return_level(10, at="europe"), "not a place"),
        (lambda m: m.return_level(10, confidence=95), "between 0 and 1"),
        (lambda m: m.return_level(10, alt=xr.DataArray(3, attrs={"units": "K"})), "given in 'K'"),
        (lambda m: m.return_period(xr.DataArray(300.0, attrs={"units": "K"})), "is in 'K'"),
        (lambda m: m.return_period({99: 30.0}), "labels that are not among.*asked about: 99"),
        (lambda m: m.dependence_range(q=90), "strictly between"),
        (lambda m: m.dependence_range(threshold=2.5), "between 1"),
    ],
)
def test_bad_questions_are_named(fitted, question, message):
    with pytest.raises(InputError, match=message):
        question(fitted.maxid)


def test_a_model_says_what_it_lacks(network):
    with pytest.raises(InputError, match="fit_dependence"):
        network.maxid.fit_margins().maxid.dependence_range()
    with pytest.raises(InputError, match="margins='auto'"):
        xmaxid.make_model(network, model="gaussian", log_range=6).maxid.return_level(10)


def test_a_ring_of_stations_encloses_the_pole(network):
    ring = network.drop_vars("alt").assign_coords(
        lon=("station", np.arange(16) * 22.5), lat=("station", 70 + 5 * (np.arange(16) % 2))
    )
    at = places([0.0, 181, 349, 90, 0], [90.0, 80, 80, 60, -80])
    marks = ring.maxid.fit_margins().maxid.return_level(10, at=at, year=2000)["extrapolated"]
    assert marks.values.tolist() == [False, False, False, True, True]


def test_a_longitude_and_a_latitude_name_a_new_place(fitted):
    found = fitted.maxid.return_level(100, lon=10, lat=[46, 48], alt=500, year=2018)
    expected = fitted.maxid.return_level(100, at=places([10, 10], [46, 48], alt=[500, 500]), year=2018)
    np.testing.assert_allclose(found.to_array(), expected.to_array())
    with pytest.raises(InputError, match="both lon= and lat="):
        fitted.maxid.return_level(100, lon=10)


def test_a_local_trend_is_extrapolated_past_its_own_record(network):
    closed = network.where((network["station"] != 1) | (network["year"] < 1990))
    with quietly():
        marks = closed.maxid.fit_margins(margins="local").maxid.return_level(10, year=2005)["extrapolated"]
    assert marks.values.tolist() == [True] + [False] * 15


def test_far_places_are_extrapolated_without_a_surface(network):
    model = network.maxid.fit_margins(location="site", log_scale="1", shape="1").maxid
    inside = [float(network[name].mean()) for name in ("lon", "lat")]
    marks = model.return_level(10, at=places([inside[0], 100], [inside[1], 0]))["extrapolated"]
    assert marks.values.tolist() == [False, True]


def test_values_bring_their_own_years_even_if_they_were_not_fitted(network):
    model = network.maxid.fit_margins(years=slice(1971, 2019)).maxid
    with quietly():
        found = model.return_period(network.sel(year=[1980, 2020]))
        expected = model.return_period(network.sel(year=2020), year=2020)
    assert found["year"].values.tolist() == [1980, 2020]
    np.testing.assert_allclose(found["return_period"].sel(year=2020), expected["return_period"])
