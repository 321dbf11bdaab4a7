"""Altitude in the automatic range, and a nugget that follows time, against fields drawn without the package."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import expit, logit, ndtr, ndtri

import xmaxid
from tests.cases import assert_cf, quietly, reopened

pytestmark = pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")
CHOICES, YEARS = "Dependence chosen from the data", np.arange(1941, 2021)


def stations(per_km=0.0, noise=0.0, count=30, length=500.0, seed=0):
    """Scores whose log range falls by `per_km` with altitude, and of whose variance the share `noise` is their own."""
    random = np.random.default_rng(seed)
    lon, lat, alt = random.uniform([6, 45, 0], [14, 50, 2500], (count, 3)).T
    ranges = length * np.exp(-per_km * alt / 1000)
    mean = (ranges[:, None] ** 2 + ranges**2) / 2
    apart = np.hypot(75 * (lon[:, None] - lon), 111 * (lat[:, None] - lat)) / np.sqrt(mean)
    root = np.linalg.cholesky(np.outer(ranges, ranges) / mean * np.exp(-apart))
    weather, own = random.standard_normal((2, len(YEARS), count))
    share = np.reshape(noise, (-1, 1))
    scores = ndtr(np.sqrt(1 - share) * weather @ root.T + np.sqrt(share) * own)
    places = {"lon": ("station", lon), "lat": ("station", lat), "alt": ("station", alt, {"units": "m"})}
    return xr.DataArray(scores, {"year": YEARS, "station": np.arange(count), **places}, ("year", "station"))


@pytest.fixture(scope="module")
def mountains():
    data = stations(per_km=0.7)
    with quietly():
        return data.assign_coords(alt=data["alt"].where(data["station"] != 4)).maxid.fit(margins="uniform")


@pytest.fixture(scope="module")
def noisy():
    with quietly():
        return stations(noise=expit(np.linspace(0, -4, len(YEARS)))).maxid.fit(margins="uniform", log_range="year")


def test_altitude_is_kept_where_it_matters_and_only_there(mountains):
    assert mountains.maxid.summary().loc["log_range[alt]", "estimate"] == pytest.approx(-0.7e-3, rel=0.35)
    flat = stations().maxid.fit(margins="uniform")
    assert "log_range[alt]" not in flat.maxid.summary().index
    assert "altitude" in flat.maxid.describe()[CHOICES].partition("Left out")[2]
    for named in ({"model": "maxid"}, {"log_range": "1"}):
        assert mountains.maxid.fit_dependence(**named)["range_term"].values.tolist() == ["intercept"]


def test_a_chosen_altitude_need_not_be_known_anywhere(mountains, tmp_path):
    again = reopened(mountains, tmp_path)
    assert np.isnan(again["alt"][4]) and again.maxid.simulate(2, seed=1).notnull().all()
    own = again.maxid.dependence_range()["dependence_range"]
    for places in (again[["lon", "lat", "alt"]], again[["lon", "lat"]].drop_vars("alt")):
        np.testing.assert_allclose(again.maxid.dependence_range(at=places)["dependence_range"], own)
    assert again.maxid.dependence_range(at="map")["dependence_range"].notnull().any()
    assert again.maxid.dependence_range(lon=10, lat=47)["dependence_range"].notnull()
    typical = float(np.exp(np.log(own).mean()))
    theta = again.maxid.extremal_coefficient(0.9, distance=typical)
    assert float(theta) == pytest.approx(float(again.maxid.dependence_range()["threshold"]), abs=1e-4)
    assert_cf(mountains, tmp_path)


def test_a_grid_with_an_altitude_is_mapped():
    lon, lat = np.linspace(6, 14, 6), np.linspace(45, 50, 6)
    alt = np.random.default_rng(0).uniform(0, 2500, (6, 6))
    alt[0, 0] = np.nan
    grid = xr.Dataset(coords={"lat": lat, "lon": lon, "year": YEARS, "orog": (("lat", "lon"), np.nan_to_num(alt))})
    truth = xmaxid.make_model(grid, model="gaussian", log_range={"intercept": 6.5, "orog": -7e-4})
    scores = truth.maxid.simulate(seed=1, year=YEARS).squeeze("sample", drop=True).drop_vars("orog")
    data = (20 - np.log(-np.log(scores))).assign_coords(alt=(("lat", "lon"), alt, {"units": "m"}))
    fit = data.where(data["alt"].notnull()).maxid.fit()
    assert "log_range[alt]" in fit.maxid.summary().index
    for at in (None, "map", xr.Dataset(coords={"lon": 10.0, "lat": 47.0})):
        assert fit.maxid.dependence_range(at=at)["dependence_range"].notnull().any()
        assert fit.maxid.simulate(seed=1, year=2000, at=at).notnull().any()


def test_bounds_take_in_the_other_sign_where_the_data_do_not_reject_it():
    records = (stations(per_km=0.3, count=12, length=5000, seed=seed)[:30] for seed in range(5))
    fits = [record.maxid.fit(margins="uniform", model="extremal-t", log_range="alt") for record in records]
    close = [fit for fit in fits if "mode_deviance" in fit and fit["mode_deviance"].item() < 3]
    assert close
    for fit in close:
        row = fit.maxid.summary().loc["log_range[alt]"]
        assert row["lower"] < 0 < row["upper"] and row["lower"] < fit["mode_log_range"][0, 1] < row["upper"]


def test_falling_noise_is_no_change_in_range(noisy):
    table = noisy.maxid.summary()
    assert table.loc["log_range[year]", "lower"] < 0 < table.loc["log_range[year]", "upper"]
    assert table.loc["logit_nugget[year]", "estimate"] == pytest.approx(-4 / len(YEARS), rel=0.4)
    constant = noisy.maxid.fit_dependence(model="maxid", log_range="year", free="nugget")
    assert constant.maxid.summary().loc["log_range[year]", "lower"] > 0 and "nugget_slope" not in constant
    ranges = noisy.maxid.dependence_range(year=[1941, 2020]).isel(station=0, missing_dims="ignore")
    change = float(np.log(ranges["dependence_range"]).diff("year").item())
    assert change == pytest.approx(79 * table.loc["log_range[year]", "estimate"])


@pytest.mark.parametrize("year", [1941, 2020])
def test_each_year_answers_as_a_known_model_with_that_years_nugget(noisy, year, tmp_path):
    fit, names = reopened(noisy, tmp_path), ("alpha", "beta", "nu", "smoothness", "anisotropy_ratio")
    nugget = expit(logit(float(fit["nugget"])) + fit["nugget_slope"].item() * (year - YEARS.mean()))
    known = xmaxid.make_model(
        fit["uniform"].isel(year=0, drop=True),
        log_range={"intercept": float(fit["log_range"] @ xr.DataArray([1, year], dims="range_term"))},
        nugget=nugget,
        **{name: float(fit[name]) for name in (*names, "anisotropy_angle")},
    )
    for asked in ({"distance": [0, 100]}, {"sites": [0, 1, 2], "seed": 1, "n": 2000}):
        theta = fit.maxid.extremal_coefficient(0.9, year=year, **asked)
        np.testing.assert_allclose(theta, known.maxid.extremal_coefficient(0.9, **asked), rtol=1e-3)
    ours, theirs = (own.maxid.dependence_range(threshold=1.8, year=year) for own in (fit, known))
    np.testing.assert_allclose(ours["dependence_range"], theirs["dependence_range"], rtol=1e-4)
    default = fit.maxid.dependence_range(year=year)
    theta = fit.maxid.extremal_coefficient(0.9, distance=float(default["dependence_range"].mean()), year=year)
    assert float(theta) == pytest.approx(float(default["threshold"]), abs=1e-4)
    event = fit["uniform"].sel(year=2000, drop=True) * 0 + 0.7
    periods = [own.maxid.event_return_period(event, statistic="min", n=4000, seed=1, year=year) for own in (fit, known)]
    assert float(periods[0]["return_period"]) == pytest.approx(float(periods[1]["return_period"]), rel=0.05)


@pytest.mark.parametrize("neighbours", [None, 10])
def test_simulated_records_lose_their_noise_as_the_data_did(noisy, neighbours):
    def roughness(scores):
        variance = ndtri(scores).var("station")
        return float(variance[..., :20].mean() / variance[..., -20:].mean())

    drawn = noisy.maxid.simulate(10, seed=1, neighbours=neighbours)
    assert roughness(drawn) == pytest.approx(roughness(noisy["uniform"]), rel=0.2)
    np.testing.assert_array_equal(drawn[:3], noisy.maxid.simulate(3, seed=1, neighbours=neighbours, chunks=2))


def test_a_bootstrap_refits_the_nuggets_slope(noisy, tmp_path):
    fit = reopened(noisy.maxid.bootstrap(8, seed=1), tmp_path)
    slope = noisy.maxid.summary().loc["logit_nugget[year]"]
    assert slope["lower"] < float(fit["bootstrap_nugget_slope"].median()) < slope["upper"]
    theta = fit.maxid.extremal_coefficient(0.9, distance=0, year=[1941, 2020], bounds=True)
    assert theta["upper"][1] < theta["lower"][0]
    assert fit.maxid.log_likelihood(fit["uniform"]) == pytest.approx(float(fit["log_likelihood"]), abs=0.1)


def test_a_range_far_beyond_the_network_is_shown_as_over():
    fit = stations(length=20_000, count=12).maxid.fit(margins="uniform", model="gaussian")
    assert float(fit.maxid.dependence_range()["dependence_range"].min()) > 20_000
    assert "The dependence range is over 1" in " ".join(repr(fit.maxid).split())
    figure = fit.maxid.plot.dependence_range()
    assert any("ver 1" in text.get_text() for text in figure.findobj(lambda one: hasattr(one, "get_text")))
