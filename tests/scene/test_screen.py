"""Whatever a fit would leave out is left out wherever it enters."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.cases import quietly
from xmaxid import FitWarning, InputError

CLIMATE = {"year": 2020, "n": 2000, "seed": 1}


def with_value(data, value, **where):
    data = data.copy(deep=True)
    data[where or {"station": 2}] = value
    return data


@pytest.mark.parametrize("value", [-999, -99.9, 9999, 1e20, np.inf, -9, 0])
@pytest.mark.usefixtures("rough_bounds")
def test_a_faulty_value_of_an_event_is_a_gap(network, fitted, value):
    event = network.sel(year=2020)
    expected = fitted.maxid.event_return_period(with_value(event, np.nan), statistic="mean", **CLIMATE)
    with pytest.warns(FitWarning, match="left out.* at station"):
        found = fitted.maxid.event_return_period(with_value(event, value), statistic="mean", **CLIMATE)
    xr.testing.assert_allclose(found[["observed", "return_period"]], expected[["observed", "return_period"]])


def test_mild_values_that_are_no_fault_are_kept(network, fitted):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fitted.maxid.extent(2, reference={"year": 2020}, event=network.min("year") - 1) == 0
        assert (
            fitted.maxid.return_period(network.sel(year=2020).fillna(30) - 18, year=2020)["return_period"] < 1.001
        ).all()
    with pytest.warns(FitWarning, match="far milder.*kept"):
        found = fitted.maxid.event_return_period(network.mean("year") - 25, statistic="mean", **CLIMATE)
    assert found["sites"] == 16


def test_what_the_fit_dropped_has_no_period_and_no_likelihood(network):
    data = with_value(network, 3.0, station=2, year=-1)
    with quietly():
        fit = data.maxid.fit_margins(trend="year")
        assert fit["outlier"].sum() == 1 and fit.maxid.log_likelihood(data) == pytest.approx(fit.maxid.log_likelihood())
    with pytest.warns(FitWarning, match="impossibly mild.*: 3 at station"):
        assert fit.maxid.return_period(data)["return_period"].isnull().sum() == network.isnull().sum() + 1


def test_codes_in_other_arguments(network, fitted):
    label = network["station"].values[0]
    for ask in (
        lambda: fitted.maxid.return_period(-999, year=2020),
        lambda: fitted.maxid.simulate(given={label: 9999}, year=2020),
        lambda: fitted.maxid.return_level(10, lon=8, lat=47, alt=-9999, year=2020),
    ):
        with pytest.raises(InputError, match="code"), quietly():
            ask()
    towns = xr.Dataset({"lon": ("town", [8, 8, 8]), "lat": ("town", [47, 47, 47]), "alt": ("town", [400, -9999, 999])})
    with pytest.warns(FitWarning, match="-9999 in 'alt' of at="):
        assert fitted.maxid.return_level(10, at=towns, year=2020)["return_level"].isnull().values.tolist() == [0, 1, 0]


def test_a_code_in_a_covariate_is_refused_only_where_it_would_count(network):
    coded = network.assign_coords(alt=with_value(network["alt"], -9999))
    with pytest.raises(InputError, match="'alt' is -9999, a code for a missing value, for station"):
        coded.maxid.fit_margins(location="alt")
    with pytest.raises(InputError, match="a code"):
        coded.maxid.fit_margins(margins="empirical").maxid.fit_dependence(log_range="alt")
    options = {"trend": "gmst", "covariates": {"gmst": with_value((network.year - 1970) / 50, -99.99, year=-1)}}
    with pytest.raises(InputError, match=r"'gmst' is -99\.99, a code.* for 2020"):
        network.maxid.fit_margins(**options)
    with pytest.raises(InputError, match="no 'gmst' for the year 2020"):
        network.maxid.fit_margins(years=(1971, 2019), **options).maxid.return_level(10, year=2020)


@pytest.mark.parametrize(("code", "count"), [(-9, 13), (-1, 3), (-1, 1), (-7.7, 4)])
def test_a_small_negative_code_among_floods_is_a_gap(code, count):
    flows = xr.DataArray(np.random.default_rng(1).gumbel(800, 300, 54).round(), {"year": np.arange(1951, 2005)})
    with pytest.warns(FitWarning, match=f"codes are treated as gaps: {code}"):
        fit = with_value(flows, code, year=slice(count)).maxid.fit()
    xr.testing.assert_allclose(fit["gev_scale"], with_value(flows, np.nan, year=slice(count)).maxid.fit()["gev_scale"])


def test_pint_units_count_as_units(network, fitted):
    pytest.importorskip("pint_xarray")
    data = network.pint.quantify(dict.fromkeys(network.coords))
    with pytest.raises(InputError, match="'degF'"):
        fitted.maxid.return_period(data.pint.to("degF"))
    assert data.pint.to("K").maxid.fit_margins(margins="local")["gev_scale"].units == "K"
    high = fitted.maxid.dependence_range(alt=xr.DataArray(2.0).pint.quantify("km").data, year=2020)
    assert high["dependence_range"] == pytest.approx(
        fitted.maxid.dependence_range(alt=2000, year=2020)["dependence_range"].item()
    )


@pytest.fixture(scope="module")
def daily():
    days = pd.date_range("1981", "2020-12-31")
    return xr.DataArray(np.random.default_rng(1).normal(0, 5, len(days)), {"time": days}, name="tn")


@pytest.mark.parametrize("chunks", [None, 4000])
def test_negated_minima_are_maxima(daily, chunks):
    def level(data):
        return float(data.maxid.fit(trend=None).maxid.return_level(100)["return_level"])

    coldest = (daily.chunk(chunks) if chunks else daily).maxid.block_maxima(minima=True)
    right = level(coldest)
    assert right < np.quantile(coldest.values, 0.1)
    with xr.set_options(keep_attrs=True):
        assert [level(-coldest), level(18 - coldest), level(coldest + 273)] == pytest.approx(
            [-right, 18 - right, right + 273], 1e-4
        )


def test_a_bare_mark_of_minima_on_data_like_maxima_is_doubted():
    values = xr.DataArray(np.random.default_rng(0).gumbel(20, 2, 200), {"year": np.arange(1821, 2021)})
    with pytest.warns(FitWarning, match="marked as minima.*minima=False"):
        values.assign_attrs(xmaxid_extreme="minimum").maxid.fit()


def test_the_days_of_an_event_keep_their_dates(daily):
    fit = daily.maxid.block_maxima().maxid.fit(trend="year")
    days = 14 + daily.sel(time=slice("2019-12-29", "2020-01-02")) / 10
    found, then = (fit.maxid.return_period(days, **when)["return_period"] for when in ({}, {"year": [1990, 2020]}))
    expected = [fit.maxid.return_period(float(day), year=int(day.time.dt.year))["return_period"] for day in days]
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(then.sel(year=2020, time="2020"), found.sel(time="2020"))


def test_minima_stay_minima_beside_the_witness_of_others(daily):
    january = daily.maxid.block_maxima(1, minima=True)
    for month in range(2, 8):
        own = daily.maxid.block_maxima(month, minima=True)
        shared = own.assign_coords(original_minimum=january.variable)  # As in a Dataset that holds both.
        assert shared.maxid.fit(trend=None).maxid.return_level(100)["return_level"] < own.quantile(0.2)


def test_a_declared_code_is_a_gap_at_every_door(network, fitted):
    def declared(data, **where):
        return with_value(data, 777, **where).assign_attrs(missing_value=777)

    gaps = fitted.maxid.return_period(declared(network.sel(year=2020).fillna(30)), year=2020)["return_period"].isnull()
    assert np.flatnonzero(gaps).tolist() == [2]
    assert fitted.maxid.log_likelihood(declared(network, year=3)) == pytest.approx(
        fitted.maxid.log_likelihood(with_value(network, np.nan, year=3))
    )
    alt = declared(xr.DataArray([400.0, 0, 999], dims="town"), town=1)
    towns = xr.Dataset({"lon": ("town", [8, 8, 8]), "lat": ("town", [47, 47, 47]), "alt": alt})
    assert fitted.maxid.return_level(10, at=towns, year=2020)["return_level"].isnull().values.tolist() == [0, 1, 0]
    assert fitted.maxid.dependence_range(alt=alt, year=2020)["dependence_range"].isnull().values.tolist() == [0, 1, 0]
    with pytest.raises(InputError, match="'alt' is NaN or missing for station"):
        network.assign_coords(alt=declared(network["alt"]).variable).maxid.fit_margins(location="alt")
    with pytest.raises(InputError, match="'gmst' is NaN or missing for 2020"):
        network.maxid.fit_margins(trend="gmst", covariates={"gmst": declared(network.year * 0.4, year=-1)})


def test_packed_numbers_are_refused(network, fitted):
    packed = (100 * network.fillna(30)).astype("int16").assign_attrs(scale_factor=0.01)
    for ask in (packed.maxid.fit_margins, lambda: fitted.maxid.return_period(packed)):
        with pytest.raises(InputError, match="still packed"):
            ask()


def test_a_valid_range_does_not_outlive_a_change_of_units(daily, tmp_path):
    (daily + 273.15).assign_attrs(valid_range=[150.0, 400.0]).to_netcdf(tmp_path / "tn.nc")
    celsius = xr.load_dataarray(tmp_path / "tn.nc")
    celsius -= 273.15
    with pytest.warns(FitWarning, match="all are kept"):
        np.testing.assert_allclose(celsius.maxid.block_maxima(), daily.groupby("time.year").max())


@pytest.mark.parametrize("name", ["free", "fixed"])
@pytest.mark.parametrize("numbers", [np.arange(3), xr.DataArray(1)])
def test_numbers_for_the_names_of_parameters_are_refused(network, name, numbers):
    with pytest.raises(InputError, match=name):
        network.maxid.fit(**{name: numbers})
