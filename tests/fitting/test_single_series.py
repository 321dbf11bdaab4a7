"""Published fits of single series, and the defaults for one short record."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.cases import quietly


def column(path, name=None):
    options = {"sep": r"\s+", "comment": "#", "header": None} if path.suffix == ".dat" else {"encoding": "utf-8-sig"}
    table = pd.read_csv(path, index_col=0, **options)
    return xr.DataArray(
        (table.iloc[:, 0] if name is None else table[name]).to_numpy(), {"year": table.index.astype(int).to_numpy()}
    )


def log_likelihood(model, parameters):
    return parameters - float(model["aic"]) / 2


def test_port_pirie(shared):
    model = column(shared / "data/series/textbook/portpirie.csv").maxid.fit(trend=None)
    found = [
        round(model[f"gev_{name}"].item(), digits) for name, digits in (("location", 2), ("scale", 3), ("shape", 3))
    ]
    assert found == [3.87, 0.198, -0.050] and round(log_likelihood(model, 3), 2) == 4.34
    level = model.maxid.return_level(100, predictive=False).squeeze()
    assert round(float(level["return_level"]), 2) == 4.69
    assert [level["lower"], level["upper"]] == pytest.approx([4.5, 5.27], abs=0.03)
    assert list(model.maxid.summary().index) == ["location[intercept]", "scale", "shape"]


def test_fremantle(shared):
    sea, soi = (column(shared / "data/series/textbook/fremantle.csv", name) for name in ("SeaLevel", "SOI"))
    assert round(log_likelihood(sea.maxid.fit(trend="year"), 4), 1) == 49.9
    assert round(log_likelihood(sea.maxid.fit(trend="year + soi", covariates={"soi": soi}), 5), 1) == 53.9


def test_the_rain_study(shared):
    folder = shared / "data/series/rain_study"
    rain = column(folder / "rx5day-OND_chirps.csv")
    covariates = {"gmst": column(folder / "gmst_giss.csv"), "nino": column(folder / "nino34rel-djf_iersst.csv")}
    model = rain.maxid.fit(trend="gmst + nino", form="scale", shape_penalty=None, covariates=covariates)
    rows = model.maxid.summary()["estimate"]
    location = np.exp(rows["log_location[intercept]"])
    slopes = [location * rows[f"log_location[{name}]"] for name in covariates]
    found = [location, location * rows["dispersion"], *slopes, rows["shape"]]
    assert found == pytest.approx([20.7407, 8.5396, 14.1416, 3.6183, -0.28583], rel=2e-3)
    assert float(model["aic"]) == pytest.approx(355.657, abs=0.01)
    assert model.maxid.return_period(rain.sel(year=[2023]), predictive=False)["return_period"].item() == pytest.approx(
        6.225, rel=5e-3
    )


def test_the_storms_study(shared):
    folder = shared / "data/series/storms_study/observations"
    rain = column(folder / "rx1day-ondjfm_s_era5.dat").rename("rx1day")
    covariates = {"gmst": column(folder / "gmst.dat"), "nao": column(folder / "nao-djf_era5-stn.dat")}
    found = [float(rain.maxid.fit(trend=trend, covariates=covariates)["aic"]) for trend in ("gmst", "gmst + nao")]
    assert found == pytest.approx([482.330, 478.278], abs=0.01)


def test_one_short_record_gets_sane_levels():
    truth, errors = 40 - 10 * np.log(-np.log(0.99)), []
    for values in np.random.default_rng(1).gumbel(40, 10, (40, 30)):
        record = xr.DataArray(values, {"year": np.arange(1991, 2021)}).assign_coords(lon=8.0, lat=50.0)
        with quietly():
            level = record.maxid.fit().maxid.return_level(100, year=2020, predictive=False).squeeze()
        assert level["lower"] > np.median(values)
        errors.append(float(level["return_level"]) / truth)
    assert 0.9 < np.median(errors) < 1.1 and np.quantile(errors, 0.9) < 1.5
