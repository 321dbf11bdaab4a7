"""Smooth margins on real stations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmaxid
from benchmarks.smooth_coverage import as_arrays, heat
from benchmarks.smooth_margins import accuracy
from tests.margins.additive.cases import table
from tests.margins.fits import fit_smooth


@pytest.fixture
def txx(shared):
    return xr.load_dataset(shared / "data" / "ecad_txx_44.nc").txx


def test_the_papers_formula_matches_mgcv(txx, shared):
    formulas = {"location": "ti(lon, lat, alt_paper, k=5) + s(year, k=5)", "log_scale": "1", "shape": "1"}
    fit = txx.maxid.fit_margins(years=(1918, 2018), margins="smooth", **formulas)
    reference = pd.read_csv(shared / "reference" / "mgcv_location.csv").set_index(["station", "year"]).location
    differences = (fit.gev_location.transpose("station", "year").to_series() - reference).dropna()
    assert len(differences) == len(reference)
    assert np.sqrt(np.mean(differences**2)) < 0.005
    assert float(fit.gev_scale.mean()) == pytest.approx(1.7658, abs=0.001)
    assert float(fit.gev_shape.mean()) == pytest.approx(-0.1986, abs=0.001)


@pytest.mark.usefixtures("shared")
def test_the_default_fits_the_stations_and_the_places_between():
    failed, error = accuracy(*heat())
    assert failed <= 4
    assert error <= 1.35


def test_sions_value_is_named_and_left_out(txx):
    with pytest.warns(xmaxid.FitWarning, match="SION.*2019"):
        fit = txx.maxid.fit_margins(margins="smooth", log_scale="1", shape="1")
    assert txx.where(fit.outlier).to_series().dropna().tolist() == [10.0]
    assert float(fit.gev_shape.mean()) == pytest.approx(-0.21, abs=0.01)


def test_kept_in_sions_value_moves_the_shape_and_the_fit_says_so(txx):
    with pytest.warns(xmaxid.FitWarning, match="2019 alone moves the GEV shape"):
        fit = txx.maxid.fit_margins(margins="smooth", log_scale="1", shape="1", outliers="keep")
    assert float(fit.gev_shape.mean()) == pytest.approx(-0.30, abs=0.01)


@pytest.mark.parametrize(("stations", "log_scale"), [([1661], None), ([1661, 11, 243], None), (slice(None), "site")])
def test_sions_value_is_found_where_the_fit_absorbs_it(txx, stations, log_scale):
    values, covariates = as_arrays(txx.sel(station=stations))
    fit = fit_smooth(values, covariates, altitude="alt", log_scale=log_scale)
    assert values[fit.outliers(values, covariates)].tolist() == [10.0]


def test_two_members_of_a_global_model_fit_on_the_sphere(shared):
    maxima = xr.load_dataset(shared / "data" / "grids" / "ipsl_txx_2members.nc").tasmax[:, :40, ::2, ::2]
    fit = maxima.maxid.fit_margins(margins="smooth", member_dim="member")
    assert fit.converged
    assert "on the sphere" in str(fit.maxid.describe())
    np.testing.assert_allclose((fit.uniform > 0.9).mean(["time", "lat", "lon"]), [0.1, 0.1], atol=0.025)


def test_a_network_across_the_date_line_has_the_same_fit(txx):
    txx = txx.sel(year=slice(1918, 2018))
    moved = txx.assign_coords(lon=txx.lon.copy(data=(txx.lon.values.astype(float) + 350) % 360 - 180))
    assert moved.lon.min() < -170 and moved.lon.max() > 170
    levels = (each.maxid.fit_margins().maxid.return_level(100).upper.values for each in (txx, moved))
    np.testing.assert_allclose(*levels, atol=1e-4)


@pytest.mark.parametrize(("name", "shapes"), [("pr", (0.05, 0.25)), ("tasmax", (-0.3, -0.1))])
def test_german_rain_and_heat_get_their_own_defaults(shared, name, shapes):
    daily = xr.load_dataset(shared / "data" / "stations" / "germany_daily_orthogonal.nc")[name]
    values, covariates = as_arrays(daily.maxid.block_maxima())
    fit = fit_smooth(values, covariates, altitude="alt")
    assert fit.converged and fit.warnings == ()
    assert shapes[0] < table(fit)["shape"]["estimate"] < shapes[1]
    passed = values > fit.return_level(10, covariates, np.arange(values.shape[1]))[0]
    assert passed.sum() / np.isfinite(values).sum() == pytest.approx(0.1, abs=0.02)
