"""The data of the paper that introduced the max-id model."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.station_labels import ATTRIBUTES

_PAPER_TXX = {
    "standard_name": "air_temperature",
    "long_name": "annual maximum of daily maximum temperature",
    "units": "degC",
    "comment": "As given by the authors, whose fit leaves out 2019. Its value at Sion 1 (10.0) cannot be right.",
}
_PAPER_ALTITUDE = {
    "long_name": "covariate used as altitude in the authors' data",
    "units": "1",
    "comment": "Not heights: they follow the alphabetical order of the true ones. Use only to reproduce the paper.",
}


def paper_stations(workspace: Path, variable: str, heights_file: Path) -> xr.DataArray:
    """The maxima in the R workspace of Zhong, Huser and Opitz, with true heights as `alt` and theirs as `alt_paper`."""
    import rdata

    objects = rdata.read_rda(workspace)
    tenths, info = objects["data"], objects["data.info"]
    ids = tenths[tenths.dims[1]].values.astype(np.int32)
    heights = pd.read_csv(heights_file, comment="#", index_col="station")
    described = {
        "station": ids,
        "lon": info["LON"].to_numpy(float),
        "lat": info["LAT"].to_numpy(float),
        "alt": heights.loc[ids, "alt"].to_numpy(float),
        "station_name": np.array([name.strip() for name in info["SOUNAME"]]),
    }
    coords = {name: ("station", values, ATTRIBUTES[name]) for name, values in described.items()}
    coords["country"] = ("station", np.array(list(info["CN"])), {"long_name": "country code"})
    coords["alt_paper"] = ("station", info["HGHT"].to_numpy(float), _PAPER_ALTITUDE)
    coords["year"] = ("year", np.arange(1918, 2020, dtype=np.int32), {"long_name": "year"})
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN.
        values = np.column_stack([tenths.values.T, objects["data.2019"]]) / 10
    return xr.DataArray(values, coords, ("station", "year"), variable, _PAPER_TXX)
