"""The range of days by season, place and climate, on records whose ranges are known."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly
from tests.days.cases import PERSISTENCE, SITES, TRUTH
from xmaxid.days.simulator import DaySimulator

YEARS = 20
TIME = xr.date_range("1981", periods=365 * YEARS, calendar="noleap")
ALT = np.random.default_rng(3).uniform(0, 1000, len(SITES))
WAVE = np.exp(0.6 * np.cos(2 * np.pi * (np.arange(365) + 0.5) / 365))


def record(ranges, factors=1.0):
    """`ranges` broadcasts to [year, site]."""
    simulator = DaySimulator.of(TRUTH, SITES, ranges * np.ones((YEARS, len(SITES))), factors * np.ones(365))
    coords = {"time": TIME, "station": np.arange(len(SITES)), "alt": ("station", ALT, {"units": "m"})}
    coords |= {axis: ("station", getattr(SITES, axis), {"units": "km"}) for axis in "xy"}
    values = 10 + 3 * simulator.draw(PERSISTENCE, 1, 0, YEARS).reshape(len(TIME), -1).astype(float)
    return xr.DataArray(values, coords, ("time", "station"), "tas", {"units": "degC"})


def fit(data, **options):
    with quietly():
        return data.maxid.fit(**options)


def errors_from(model, term, truth):
    row = model.maxid.summary().loc[f"log_range[{term}]"]
    return abs(row["estimate"] - truth) / row["standard_error"]


@pytest.fixture(scope="module")
def varying():
    ranges = 150 * np.exp(-1e-3 * (ALT - 500) + 0.04 * (np.arange(YEARS)[:, None] - 10))
    return fit(record(ranges, WAVE), trend="year")


def test_season_altitude_and_climate_are_found(varying):
    for term, truth in {"season_cos": 0.6, "season_sin": 0, "alt": -1e-3, "year": 0.04}.items():
        assert errors_from(varying, term, truth) < 3.5
    assert "season + year + alt" in varying.maxid.describe()["Dependence"]


def test_the_range_is_asked_by_place_climate_and_month(varying):
    places = xr.Dataset(
        coords={"x": ("place", [50.0, 50.0]), "y": ("place", [90.0, 90.0]), "alt": ("place", [200, 700])}
    )
    winter, summer = (varying.maxid.dependence_range(at=places, year=[1985, 1995], month=month) for month in (1, 7))
    found = np.log(winter["dependence_range"])
    assert found.diff("place").mean().item() == pytest.approx(-0.5, abs=0.15)
    assert found.diff("year").mean().item() == pytest.approx(0.4, abs=0.25)
    assert (found - np.log(summer["dependence_range"])).mean().item() == pytest.approx(1.15, abs=0.35)
    assert ((winter["lower"] < winter["dependence_range"]) & (winter["dependence_range"] < winter["upper"])).all()
    own = winter.sel(year=1985).isel(place=1)
    theta = varying.maxid.extremal_coefficient(
        0.9, distance=own["dependence_range"].item(), at=places, year=1985, month=1
    )
    assert theta[1].item() == pytest.approx(own["threshold"].item())
    assert theta[0] < theta[1]


def test_many_distances_agree_with_a_few(varying):
    distances = np.r_[0, np.geomspace(1, 3000, 150)]
    many, few = (
        varying.maxid.extremal_coefficient(0.9, distance=own, year=1990) for own in (distances, distances[::25])
    )
    np.testing.assert_allclose(many[::25], few, atol=1e-5)


def test_one_range_is_left_alone_though_days_warm_faster_than_the_margins():
    data = record(150.0)
    is_peak = data.groupby("time.year").map(lambda year: year == year.max("time"))
    warming = 0.1 * (data["time"].dt.year - 1981 - YEARS)
    model = fit(data.where(is_peak, data + warming).drop_vars("year", errors="ignore"), trend="year")
    assert model.maxid.describe()["Dependence"].endswith("log_range = 1")


@pytest.mark.parametrize("family", ["maxid", "extremal-t"])
def test_a_named_range_gets_nothing_else(family):
    model = fit(record(150.0, WAVE)[:, :6], trend=None, model=family, log_range="season")
    assert model["range_term"].values.tolist() == ["intercept", "season_cos", "season_sin"]
    assert errors_from(model, "season_cos", 0.6) < 3.5
