"""Synthetic daily rain at made-up gauges. It is drawn when it is asked for, so the package need not carry it."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmaxid.archives.station_labels import ATTRIBUTES
from xmaxid.arrays import Floats

SEED = 1966
SIDE = 6  # One gauge lies in each box of a square of this many boxes a side.
WEST, EAST, SOUTH, NORTH = 8.0, 12.0, 47.0, 49.4  # From the Alps to the lowland north of them.
FIRST_YEAR, LAST_YEAR = 1981, 2020
RANGE = 300.0  # In km. The correlation of a day's pattern is exp(-distance / RANGE).
PERSISTENCE = 0.45  # The correlation of one day's pattern with the next one's.
DRY = 0.2  # Storms are weaker than this on three days in five.
SCALE, POWER = 5.0, 1.2  # These give yearly maxima of about 50 mm, with a slightly heavy tail.
SUMMER, PER_KM, PER_YEAR = 0.25, 0.3, 0.004  # The effects of mid-July, of altitude and of time on the log of the rain.


def daily_sample(elevation: xr.DataArray) -> xr.DataArray:
    """Each day is a storm: a Gaussian pattern times a strength, both of which persist from day to day."""
    bits = np.random.PCG64(SEED)
    time = pd.date_range(f"{FIRST_YEAR}-01-01", f"{LAST_YEAR}-12-31").as_unit("ns")
    count = SIDE**2
    row, column = np.divmod(np.arange(count), SIDE)
    lon = (WEST + (EAST - WEST) * (column + _uniform(bits, count)) / SIDE).round(3)
    lat = (SOUTH + (NORTH - SOUTH) * (row + _uniform(bits, count)) / SIDE).round(3)
    cells = elevation.sel(lon=xr.DataArray(lon), lat=xr.DataArray(lat), method="nearest")
    alt = cells.values.astype(float).round()

    km_per_degree_north, km_per_degree_east = 111, 74
    distances = np.hypot(km_per_degree_east * (lon - lon[:, None]), km_per_degree_north * (lat - lat[:, None]))
    pattern = np.linalg.cholesky(np.exp(-distances / RANGE)) @ _persistent_noise(bits, count, len(time))
    strength = np.hypot(*_persistent_noise(bits, 2, len(time)))
    season = np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 196) / 365.25)
    years = time.year.to_numpy()
    log_factor = SUMMER * season + PER_YEAR * (years - 2000) + PER_KM * alt[:, None] / 1000
    rain = (SCALE * np.exp(log_factor) * np.maximum(strength * pattern - DRY, 0) ** POWER).round(1)

    # Every sixth gauge opens up to 15 years late, and each loses one month in a hundred.
    opened = FIRST_YEAR + 15 * _uniform(bits, count) * (np.arange(count) % 6 == 3)
    months = 12 * (years - FIRST_YEAR) + time.month.to_numpy() - 1
    is_lost = _uniform(bits, count, months[-1] + 1) < 0.01
    rain[(years < opened[:, None]) | is_lost[:, months]] = np.nan

    numbers = np.arange(1, count + 1, dtype=np.int32)
    names = np.array([f"Synthetic {number}" for number in numbers])
    labels = {"station": numbers, "station_name": names, "lon": lon, "lat": lat, "alt": alt}
    coords = {name: xr.Variable("station", values, ATTRIBUTES[name]) for name, values in labels.items()}
    attrs = {
        "standard_name": "lwe_thickness_of_precipitation_amount",
        "long_name": "synthetic daily precipitation",
        "units": "mm",
    }
    return xr.DataArray(rain, {**coords, "time": time}, ("station", "time"), "pr", attrs)


def _uniform(bits: np.random.PCG64, *shape: int) -> Floats:
    """From the raw bits, since NumPy promises the same stream in every release only for those."""
    return np.asarray(((bits.random_raw(shape) >> np.uint64(12)) + 0.5) / 2**52)


def _persistent_noise(bits: np.random.PCG64, series: int, days: int) -> Floats:
    """Standard normal autoregressions [series, day]. Each step doubles the number of earlier days that count."""
    lags = (1, 2, 4, 8, 16)
    noise = ndtri(_uniform(bits, series, days + sum(lags)))
    for lag in lags:
        noise = noise[:, lag:] + PERSISTENCE**lag * noise[:, :-lag]
    return np.asarray(np.sqrt(1 - PERSISTENCE**2) * noise)
