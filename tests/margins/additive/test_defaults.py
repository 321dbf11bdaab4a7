import numpy as np
import pytest

from tests.margins.additive.cases import network
from xmaxid.margins.gev import Gev

LINE = np.linspace(0, 20, 25)
JITTER = 1e-3 * np.cos(np.arange(25))
SURFACE = "s(lon, lat, k=18)"


@pytest.mark.parametrize(
    ("case", "location", "reason"),
    [
        ({}, f"{SURFACE} + alt + site + s(year)", ""),
        ({"sites": 1}, "s(year)", "one site"),
        ({"sites": 2}, "site + s(year)", "needs 5 sites"),
        ({"sites": 6}, "alt + site + s(year)", "position is left out"),
        ({"sites": 9}, "lon + lat + alt + site + s(year)", "a plane"),
        ({"lon": 5, "lat": 50}, "alt + site + s(year)", "there are 1"),
        ({"lon": LINE, "lat": 40 + LINE / 4}, "s(lon) + alt + site + s(year)", "along one line"),
        ({"lon": 5 + JITTER, "lat": 40 + LINE}, "s(lat) + alt + site + s(year)", "along one line"),
        ({"lon": 17 * LINE - 170, "lat": -70}, f"{SURFACE} + alt + site + s(year)", "on the sphere"),
        ({"alt": 2}, f"{SURFACE} + site + s(year)", "same at every site"),
        ({"lon": LINE, "alt": 50 * LINE}, f"{SURFACE} + site + s(year)", "follows from the position"),
        ({"years": 15}, f"{SURFACE} + alt + site + year", "straight line"),
        ({"years": 6}, f"{SURFACE} + alt + site", "no trend"),
    ],
)
def test_terms_that_the_data_cannot_support_are_left_out_and_recorded(case, location, reason):
    data = network(**case)
    fit = data.fit()
    assert fit.formulas["location"] == location
    assert reason in " ".join(fit.choices)
    assert fit.converged
    assert np.abs(fit.at(data.covariates, data.sites).location - data.truth[0]).mean() < 0.6


def test_without_an_altitude():
    data = network()
    data.covariates["alt"][0, 3] = np.nan
    for fit, reason in ((data.fit(altitude=None), "No altitude"), (data.fit(), "missing at some sites")):
        assert "alt" not in fit.names
        assert reason in " ".join(fit.choices)


def test_empty_sites_do_not_count():
    data = network()
    data.values[:, 3:] = np.nan
    assert data.fit().formulas["location"] == "site + s(year)"


@pytest.mark.parametrize(("trend", "ending"), [(None, "site"), ("year", "site + year"), ("alt", "alt + site")])
def test_the_trend_changes_only_the_time_term(trend, ending):
    location = network().fit(trend=trend).formulas["location"]
    assert location.startswith(SURFACE) and location.endswith(ending) and location.count("alt") == 1


def test_given_formulas_are_kept():
    fit = network(kind="rain").fit(location="site", log_scale="1", shape="alt")
    assert fit.formulas == {"location": "site", "log_scale": "1", "shape": "alt"}
    assert fit.choices == ()


@pytest.mark.parametrize("kind", ["rain", "wind", "heat"])
def test_the_chosen_formulas_find_the_true_levels(kind):
    data = network(kind=kind, years=60)
    chosen = {"log_scale": None, "shape": None, "scale_form": kind != "heat"}
    formulas = data.fit(**chosen).formulas
    assert (formulas["log_scale"], formulas["shape"]) == (f"{SURFACE} + alt", SURFACE)
    assert np.abs(data.levels(**chosen)[0] / Gev(*data.truth).return_level(100) - 1).mean() < 0.07


def test_planar_coordinates_in_any_unit():
    data, levels = network(), []
    for unit, origin in ((100, 0), (1e5, 5e6)):
        data.covariates |= {"x": origin + unit * data.covariates["lon"], "y": origin + unit * data.covariates["lat"]}
        assert data.fit(position=("x", "y")).formulas["location"].startswith("s(x, y")
        levels.append(data.levels(position=("x", "y")))
    np.testing.assert_allclose(*levels, atol=1e-6)
