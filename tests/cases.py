"""Data, models and checks that many tests share."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genextreme

import xmaxid

MODEL_6 = {"alpha": 5.5, "beta": 2.4, "nu": 3.2}


def paper_log_range(intercept, per_km, per_t, altitude="alt_paper"):
    """The paper's coefficients, per km and per t = (year - 1917) / 102, in metres and years."""
    return {"intercept": intercept - per_t * 1917 / 102, altitude: per_km / 1000, "year": per_t / 102}


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xmaxid.FitWarning)
        yield


def simulated(sites, *, seed=1, location=30.0, scale=2.0, shape=-0.1, trend=0.03, **dependence):
    """Maxima with known margins and dependence on the coordinates of `sites`, which include `year`."""
    dependence = dependence or {"model": "extremal-t", "alpha": 3, "log_range": np.log(800)}
    model = xmaxid.make_model(sites, **dependence)
    scores = model.maxid.simulate(seed=seed, year=sites["year"].values).squeeze("sample", drop=True)
    values = scores.copy(data=genextreme.ppf(scores.values, -shape, 0, scale))
    values = values + location + trend * (values["year"] - 2000)
    values.attrs = {"units": "degC", "long_name": "annual maximum"}
    return values.rename("txx")


def grid(lon, lat, years=40, **options):
    return simulated(xr.Dataset(coords={"lon": lon, "lat": lat, "year": np.arange(1981, 1981 + years)}), **options)


def global_temperature(shared):
    table = pd.read_csv(shared / "data" / "global_temperature.csv").query("Source == 'GISTEMP'").sort_values("Year")
    return xr.DataArray(table["Mean"].to_numpy(), {"year": table["Year"].to_numpy()}, "year", attrs={"units": "K"})


def reopened(dataset, folder, name="model.nc"):
    dataset.to_netcdf(folder / name)
    return xr.load_dataset(folder / name)


def cf_faults(path):
    """What `compliance-checker -t cf:1.11` holds against a file; empty if it passes."""
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    with contextlib.redirect_stdout(io.StringIO()) as text, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        passed, crashed = ComplianceChecker.run_checker(str(path), ["cf:1.11"], 0, "normal")
    return "" if passed and not crashed else text.getvalue() + " (crashed)" * crashed


def assert_cf(result, folder):
    """A Dataset's own `to_netcdf` writes CF. A DataArray cannot hold global attributes, and needs `save`."""
    path = folder / "result.nc"
    result.to_netcdf(path) if isinstance(result, xr.Dataset) else xmaxid.save(result, path)
    faults = cf_faults(path)
    assert not faults, faults
