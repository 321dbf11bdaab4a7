"""The annual maxima of Zhong, Huser and Opitz, from the R workspace that they published."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.station_labels import ATTRIBUTES

YEARS = np.arange(1918, 2020, dtype=np.int32)
TXX = {
    "standard_name": "air_temperature",
    "long_name": "annual maximum of daily maximum temperature",
    "units": "degC",
    "comment": "As given by the authors, whose fit leaves out 2019. Its value at Sion 1 (10.0) cannot be right.",
}
PAPER_ALTITUDE = {
    "long_name": "covariate used as altitude in the authors' data",
    "units": "1",
    "comment": "Not heights: they follow the alphabetical order of the true ones. Use only to reproduce the paper.",
}


def read_paper_stations(workspace: Path, heights: Path) -> xr.DataArray:
    """The maxima on (station, year), with true heights as `alt` and the authors' column as `alt_paper`."""
    import rdata

    objects = rdata.read_rda(workspace)
    tenths, info = objects["data"], objects["data.info"]
    ids = tenths[tenths.dims[1]].values.astype(np.int32)
    described = {
        "station": ids,
        "lon": info["LON"].to_numpy(float),
        "lat": info["LAT"].to_numpy(float),
        "alt": pd.read_csv(heights, comment="#", index_col="station").loc[ids, "alt"].to_numpy(float),
        "station_name": np.array([name.strip() for name in info["SOUNAME"]]),
    }
    coords = {name: ("station", values, ATTRIBUTES[name]) for name, values in described.items()}
    coords["country"] = ("station", np.array(list(info["CN"])), {"long_name": "country code"})
    coords["alt_paper"] = ("station", info["HGHT"].to_numpy(float), PAPER_ALTITUDE)
    coords["year"] = ("year", YEARS, {"long_name": "year"})
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN.
        values = np.column_stack([tenths.values.T, objects["data.2019"]]) / 10
    return xr.DataArray(values, coords, ("station", "year"), attrs=TXX)
