"""An altitude that no formula of the user's names need not be known at every site, nor at a new place."""

import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import reopened
from xmaxid.errors import FitWarning, InputError

LAPSE = 0.0065
TOP = -np.log(-np.log(0.99))


def heights(lon, lat):
    return xmaxid.catalog.load("elevation").sel(lon=lon, lat=lat, method="nearest").values.astype(float)


@pytest.fixture(scope="module")
def alps():
    random = np.random.default_rng(0)
    lon, lat = (xr.DataArray(random.uniform(*span, 20), dims="station") for span in ((6, 12), (45.6, 48)))
    alt = heights(lon, lat)
    coords = {"year": np.arange(1991, 2021), "lon": lon, "lat": lat, "alt": ("station", alt, {"units": "m"})}
    values = random.gumbel(35 - LAPSE * alt, 1, (30, 20))
    return xr.DataArray(values, coords, ("year", "station"), attrs={"units": "degC"})


def levels(model, **where):
    return model.maxid.return_level(100, year=2020, predictive=False, **where)["return_level"]


@pytest.mark.parametrize(("gap", "factor"), [(np.nan, 1), (-9999, 1), (np.nan, 0.001)])
def test_a_site_with_no_altitude_gets_its_level(alps, gap, factor, tmp_path):
    data = alps.assign_coords(alt=(alps["alt"] * factor).where(np.arange(20) != 4, gap).assign_attrs(units="m"))
    fit = reopened(data.maxid.fit_margins(trend=None), tmp_path)
    assert "location[alt]" in fit.maxid.summary().index and "filled_altitude" in fit.maxid.describe()["Altitude"]
    np.testing.assert_allclose(levels(fit), 35 - LAPSE * alps["alt"] + TOP, atol=1)
    if np.isnan(gap):
        np.testing.assert_allclose(levels(fit, at=fit[["lon", "lat", "alt"]]), levels(fit))


@pytest.mark.filterwarnings("ignore::xmaxid.errors.FitWarning")
def test_a_bare_fit_keeps_the_margins_of_a_site_with_no_altitude(alps):
    data = alps.assign_coords(alt=alps["alt"].where(np.arange(20) != 4))
    np.testing.assert_allclose(levels(data.maxid.fit()), levels(data.maxid.fit_margins()))


def test_an_altitude_that_most_sites_lack_is_passed_over(alps):
    fit = alps.assign_coords(alt=alps["alt"].where(np.arange(20) < 6)).maxid.fit_margins()
    assert "location[alt]" not in fit.maxid.summary().index and levels(fit).notnull().all()


def test_a_new_place_with_no_altitude_takes_the_packaged_one(alps):
    with pytest.warns(FitWarning, match="no 'alt', so it is guessed"):
        found = levels(alps.maxid.fit_margins(trend=None), lon=8.1, lat=46.6)
    assert found.item() == pytest.approx(35 - LAPSE * heights(8.1, 46.6) + TOP, abs=1)
    with pytest.raises(InputError, match="needs the covariate 'alt'"):
        levels(alps.maxid.fit_margins(location="alt"), lon=8.1, lat=46.6)
