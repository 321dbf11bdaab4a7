"""A fit does not depend on how the data are held, and bad data get a clear error."""

import subprocess
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cases import quietly
from xmaxid import FitWarning, InputError

OPTIONS = {"model": "extremal-t", "trend": "year", "log_range": "alt + year"}


def assert_same_fit(other, fitted, shift=0.0, labels=None):
    assert float(other["log_likelihood"]) == pytest.approx(float(fitted["log_likelihood"]), abs=1e-3)
    for name, offset in (("return_level", shift), ("dependence_range", 0)):
        ours, theirs = (
            getattr(each.maxid, name)(*[100] * (name == "return_level"), year=2020)[name] for each in (fitted, other)
        )
        theirs = theirs.sel(station=ours["station"].values if labels is None else labels)
        np.testing.assert_allclose(theirs - offset, ours, rtol=2e-3 if offset == 0 else 1e-5)


def test_units_do_not_matter(network, fitted):
    kelvin = (network + 273.15).assign_attrs(units="K")
    kelvin = kelvin.assign_coords(alt=(network["alt"] / 1000).assign_attrs(units="km"))
    other = kelvin.maxid.fit(**OPTIONS)
    assert_same_fit(other, fitted, 273.15)
    ours, theirs = (each.maxid.return_level(100, at="map", year=2020) for each in (fitted, other))
    np.testing.assert_allclose(theirs["return_level"] - 273.15, ours["return_level"], atol=1e-3)
    assert theirs["return_level"].units == "K"


@settings(max_examples=6)
@given(st.integers(0, 1000), st.booleans(), st.sampled_from([None, 1, 7]))
def test_order_layout_and_chunks_do_not_matter(network, fitted, seed, transpose, chunks):
    rng = np.random.default_rng(seed)
    data = network.isel(station=rng.permutation(16), year=rng.permutation(50))
    data = data.assign_coords(station=[f"S{label}" for label in data["station"].values])
    data = data.T if transpose else data.copy(data=np.asfortranarray(data))
    other = (data.chunk(chunks) if chunks else data).maxid.fit(**OPTIONS)
    assert_same_fit(other, fitted, labels=[f"S{label}" for label in network["station"].values])
    assert other["gev_location"].dims == other["uniform"].dims == data.dims


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_stand_for_years(network, fitted, calendar):
    dates = xr.date_range("1971-07-01", periods=50, freq="YS-JUL", calendar=calendar)
    assert_same_fit(network.rename(year="time").assign_coords(time=dates).maxid.fit(**OPTIONS), fitted)


def test_positions_are_found_by_their_attributes(network, fitted):
    assert_same_fit(network.rename(lon="east", lat="north", alt="alt").maxid.fit(**OPTIONS), fitted)


def test_radians_are_converted(network, fitted):
    radians = {name: np.radians(network[name]).assign_attrs(units="radian") for name in ("lon", "lat")}
    assert_same_fit(network.assign_coords(radians).maxid.fit(**OPTIONS), fitted)


def test_a_dataset_is_told_to_choose_a_variable(network):
    with pytest.raises(InputError, match=r"ds\['txx'\].maxid.fit"):
        network.to_dataset().maxid.fit()


def test_the_likelihood_of_foreign_data_is_refused(network, fitted):
    for data, message in ((network + 273.15, "units"), (network * np.nan, "no values")):
        with pytest.raises(InputError, match=message):
            fitted.maxid.log_likelihood(data)
    with pytest.warns(FitWarning, match="codes"):
        assert fitted.maxid.log_likelihood(network.fillna(np.inf)) == pytest.approx(float(fitted["log_likelihood"]))


def test_longitudes_may_cross_the_date_line(network, fitted):
    moved = network.assign_coords(lon=(network["lon"] + 172 + 180) % 360 - 180)
    assert moved["lon"].min() < -160 and moved["lon"].max() > 160
    assert_same_fit(moved.maxid.fit(**OPTIONS), fitted)


def test_minima_mirror_maxima(network, fitted):
    mirrored = (-network).assign_attrs(network.attrs).maxid.fit(minima=True, **OPTIONS)
    assert float(mirrored["log_likelihood"]) == pytest.approx(float(fitted["log_likelihood"]))
    ours, theirs = (each.maxid.return_level(50, year=2000) for each in (fitted, mirrored))
    np.testing.assert_allclose(
        theirs[["return_level", "lower"]].to_array(), -ours[["return_level", "upper"]].to_array()
    )
    np.testing.assert_allclose(mirrored["gev_location"], -fitted["gev_location"])
    np.testing.assert_allclose(mirrored["uniform"], fitted["uniform"])
    event, climates = network.sel(year=2020), {"factual": {"year": 2020}, "counterfactual": {"year": 1971}}
    hot = fitted.maxid.attribute(event, statistic="max", n=2000, seed=1, **climates)
    cold = mirrored.maxid.attribute(-event, statistic="min", n=2000, seed=1, **climates)
    assert hot["probability_ratio"] > 1
    assert float(cold["probability_ratio"]) == pytest.approx(float(hot["probability_ratio"]))
    assert cold["intensity_change_lower"] == pytest.approx(-hot["intensity_change_upper"])


def test_minima_are_not_fitted_as_maxima_in_silence(network):
    with pytest.warns(FitWarning, match="minima=True"):
        network.assign_attrs(cell_methods="time: minimum within days time: minimum over days").maxid.fit_margins()


def test_empirical_scores_are_average_ranks(network):
    scores = network.round().maxid.fit_margins(margins="empirical")["uniform"]
    table = network.round().to_pandas()
    np.testing.assert_allclose(scores, table.rank(axis=1).div(table.count(axis=1) + 1, axis=0))


def test_covariates_are_matched_by_year_not_by_order(network):
    warming = xr.DataArray((np.arange(1900, 2030) - 2000) / 50, {"time": pd.date_range("1900", "2029", freq="YS")})
    fit = network.maxid.fit_margins(covariates={"gmst": warming[::-1]}, trend="gmst", years=(1971, 2019))
    by_year = network.maxid.fit_margins(trend="year", years=(1971, 2019))
    expected = by_year.maxid.return_level(10, year=2020)["return_level"]
    np.testing.assert_allclose(fit.maxid.return_level(10, gmst=0.4)["return_level"], expected, atol=1e-4)
    np.testing.assert_allclose(fit.maxid.return_level(10, year=2020)["return_level"], expected, atol=1e-4)
    beyond_the_data = fit.maxid.return_level(10, year=2025)["return_level"]
    np.testing.assert_allclose(beyond_the_data, fit.maxid.return_level(10, gmst=0.5)["return_level"])
    with pytest.raises(InputError, match="no 'gmst' for the year 2035"):
        fit.maxid.return_level(10, year=2035)


def daily(network):
    days = pd.date_range("2000", periods=800)
    return xr.DataArray(
        np.ones((16, 800)), {**network.isel(year=0, drop=True).coords, "time": days}, ("station", "time")
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: d.drop_vars(["lon", "lat"]),
            {"model": "gaussian"},
            "no coordinates that place the sites.*'lon' and 'lat'",
        ),
        (None, {"log_range": "height"}, "'height' is not a coordinate.*alt"),
        (None, {"log_range": "site"}, "site"),
        (None, {"location": "log(alt)"}, "log"),
        (lambda d: d.assign_coords(alt=d.alt.where(d.station != 4)), {"location": "alt"}, "'alt' is NaN.*station 4"),
        (None, {"margins": "uniform"}, "strictly between 0 and 1"),
        (lambda d: d.isel(station=[0]), {"log_range": "year"}, "at least two sites"),
        (lambda d: d.isel(station=0), {"pairs": "all"}, "at least two sites"),
        (lambda d: d.expand_dims(level=2), {}, "'level' is neither time nor space.*member_dim"),
        (lambda d: d.assign_coords(alpha=d.alt), {"log_range": "alpha"}, "reserved.*data_alpha"),
        (lambda d: d.assign_coords(station=[1] * 16), {}, "labels repeat"),
        (lambda d: d.assign_coords(lat=d.lat * 10), {}, "not degrees"),
        (lambda d: d.assign_coords(lat=d.lat.where(d.station != 4)), {}, "position is NaN for station 4"),
        (lambda d: d * np.nan, {}, "No site has a record"),
        (None, {"years": (1800, 1850)}, "1971 to 2020"),
        (None, {"model": "smith"}, "no dependence model 'smith'"),
        (None, {"minima": "False"}, "True, False or None"),
        (None, {"covariates": [1]}, "dict of DataArrays"),
        (lambda d: d.assign_coords(g=d.year * 2), {"margins": "local", "location": "year + g"}, "No site has a record"),
        (None, {"cutoff": 1}, "Raise cutoff"),
        (None, {"model": "brown-resnick", "log_range": "alt"}, "differs between sites"),
    ],
)
def test_bad_input_is_named(network, change, options, message):
    with pytest.raises(InputError, match=message), quietly():
        (change(network) if change else network).maxid.fit(**options)


def test_a_bad_layout_is_refused_before_anything_is_computed(network):
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse), pytest.raises(InputError, match="block_maxima"):
        data = daily(network)
        data.copy(data=data.chunk().data).maxid.fit_margins()


@pytest.mark.parametrize("margins", ["empirical", "smooth"])
def test_twin_stations_are_reported(network, margins):
    data = network.copy(deep=True)
    data[1] = data[0].values + 1.5
    data["lon"].values[3], data["lat"].values[3] = data["lon"].values[2], data["lat"].values[2]
    data[4, :25] = data[5, 25:] = np.nan
    with pytest.warns(FitWarning) as caught:
        fit = data.maxid.fit(model="extremal-t", margins=margins)
    said = " ".join(str(each.message) for each in caught)
    assert "are at one place" in said and "hold the same series" in said
    assert fit["converged"] and fit.sizes["pair"] == 120 - 3 and "no year in common" in fit.maxid.describe()["Notes"]


def test_an_undeclared_code_is_a_gap(network):
    coded = network.fillna(-9999.0)
    with pytest.warns(FitWarning, match="missing-value codes"):
        fit = coded.maxid.fit_margins()
    xr.testing.assert_allclose(fit["gev_location"], network.maxid.fit_margins()["gev_location"])


def test_pair_weights_go_by_label(network):
    margins = network.maxid.fit_margins(margins="empirical")
    near = margins.maxid.fit_dependence(model="gaussian", cutoff=900)
    pairs = margins.maxid.empirical_extremal_coefficient()
    weights = xr.DataArray(np.zeros((16, 16)), {"a": network["station"].values, "b": network["station"].values})
    weights.loc[{"a": pairs["first_station"], "b": pairs["second_station"]}] = 2.0 * (pairs["distance"] <= 900)
    weighted = margins.maxid.fit_dependence(model="gaussian", pairs=weights[::-1])
    assert float(weighted["log_likelihood"]) == pytest.approx(2 * float(near["log_likelihood"]))
    pd.testing.assert_frame_equal(weighted.maxid.summary(), near.maxid.summary(), rtol=1e-3)


def test_import_is_light():

    code = (
        "import sys, numba.core.event as e\n"
        "with e.install_recorder('numba:compile') as r: import xmaxid\n"
        "assert not r.buffer and 'matplotlib' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
