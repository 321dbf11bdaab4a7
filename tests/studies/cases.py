"""Made-up sources whose answers are known, and the real ones of the storms study."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import genextreme


def series(seed, first=1950, last=2025, *, slope=1.5, scale=1.5, shape=-0.1, location=30.0):
    """Temperatures that rise by `slope` for each degree of a warming that is 1.2 in 2025."""
    years = np.arange(first, last + 1)
    gmst = 1.2 * ((years - 1850) / 175) ** 3
    values = genextreme.rvs(-shape, location + slope * gmst, scale, random_state=seed)
    attrs = {"units": "degC", "source": "Synthetic"}
    return xr.DataArray(values, {"year": years, "gmst": ("year", gmst)}, "year", "txx", attrs)


def daily_rain(seed, lon):
    """Its last year ends in July."""
    time = pd.date_range("1986", "2025-07-15")
    gmst = xr.DataArray(0.03 * (time.year - 1985), {"time": time})
    noise = np.random.default_rng(seed).gamma(0.5, 8, (len(time), 2, len(lon)))
    rain = xr.DataArray(noise, {"time": time, "lat": [0.0, 1.0], "lon": lon}, name="pr") * np.exp(0.07 * gmst)
    return rain.rename("pr").assign_coords(gmst=gmst).assign_attrs(units="mm/day")


def _column(path):
    table = pd.read_csv(path, sep=r"\s+", comment="#", header=None, index_col=0)
    return xr.DataArray(table.iloc[:, 0].to_numpy(), {"year": table.index.to_numpy(int)})


def storms(shared):
    """The observations and the models."""
    groups = []
    for folder in (shared / "data/series/storms_study" / name for name in ("observations", "models")):
        groups.append({})
        for path in sorted(folder.glob("rx1day*")):
            name, rain = path.stem.partition("_s_")[2], _column(path)
            gmst = _column(folder / ("gmst.dat" if folder.name == "observations" else f"gmst_{name}.dat"))
            groups[-1][name] = rain.assign_coords(gmst=gmst.reindex_like(rain)).assign_attrs(units="mm/day")
    return groups
