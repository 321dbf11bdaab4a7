"""Draw sample.nc: synthetic annual maximum temperatures at made-up European stations.

Run it from the root of the repository: python data_catalog/make_sample.py
"""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.stats import genextreme

import xmaxid

SEED = 2006_01569
STATIONS = 48
YEARS = np.arange(1941, 2021)
SCALE, SHAPE = 1.8, -0.2
ALPHA, BETA, NU = 5.5, 2.4, 3.2
ALTITUDE_EFFECT, YEAR_EFFECT = -2e-4, 2e-3  # On the log range, per m and per year.
LOG_RANGE_1980 = np.log(7000)


def network(rng: np.random.Generator) -> xr.Dataset:
    """Stations spread over the land: each is the best of a few candidates, far from the others or high."""
    land = xmaxid.catalog.load("elevation").sortby("lat").sel(lon=slice(-4, 22), lat=slice(41, 53))
    cells = land.stack(cell=("lat", "lon")).dropna("cell")
    points = np.column_stack([cells["lon"] * 0.7, cells["lat"], cells / 700])
    chosen = [int(rng.integers(len(points)))]
    while len(chosen) < STATIONS:
        candidates = rng.integers(len(points), size=2)
        gaps = np.linalg.norm(points[candidates, None] - points[chosen], axis=2).min(axis=1)
        chosen.append(int(candidates[gaps.argmax()]))
    picked = cells.isel(cell=sorted(chosen))
    lon, lat = (picked[name].values + rng.uniform(-0.1, 0.1, STATIONS) for name in ("lon", "lat"))
    coords = {
        "station": ("station", np.arange(1, STATIONS + 1, dtype="int32"), {"long_name": "number of the station"}),
        "station_name": ("station", [f"Synthetic {n}" for n in range(1, STATIONS + 1)], {"long_name": "name"}),
        "lon": ("station", lon.round(2), {"standard_name": "longitude", "units": "degrees_east"}),
        "lat": ("station", lat.round(2), {"standard_name": "latitude", "units": "degrees_north"}),
        "alt": ("station", picked.values.round().astype(float), {"standard_name": "surface_altitude", "units": "m"}),
        "year": ("year", YEARS.astype("int32"), {"long_name": "year"}),
    }
    return xr.Dataset(coords=coords)


def draw() -> xr.DataArray:
    rng = np.random.default_rng(SEED)
    sites = network(rng)
    log_range = {"intercept": LOG_RANGE_1980 - 1980 * YEAR_EFFECT, "alt": ALTITUDE_EFFECT, "year": YEAR_EFFECT}
    model = xmaxid.make_model(sites, log_range=log_range, alpha=ALPHA, beta=BETA, nu=NU)
    scores = model.maxid.simulate(seed=SEED).squeeze("sample", drop=True).transpose("station", "year")

    warming = 2.2 * ((sites["year"] - 1970).clip(min=0) / 50) ** 1.5
    offset = xr.DataArray(rng.normal(0, 0.6, STATIONS), dims="station")
    surface = 35 - 0.5 * (sites["lat"] - 46) + 1.5 * np.sin((sites["lon"] - 5) / 8) - 0.0065 * sites["alt"]
    location = (surface + offset + warming).transpose("station", "year")
    values = genextreme.ppf(scores.values, -SHAPE, location.values, SCALE).round(1)
    opened = np.where(rng.random(STATIONS) < 0.3, rng.integers(1945, 1975, STATIONS), 0)
    values[(opened[:, None] > YEARS) | (rng.random(values.shape) < 0.02)] = np.nan
    attrs = {"long_name": "synthetic annual maximum temperature", "units": "degC"}
    return xr.DataArray(values, sites.coords, ("station", "year"), "txx", attrs)


if __name__ == "__main__":
    sample = draw().assign_attrs(source=xmaxid.catalog.entries()["sample"].source)
    xmaxid.save(sample, Path(__file__).with_name("sample.nc"))
