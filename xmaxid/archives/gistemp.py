"""Read the yearly means from GISTEMP's own table of monthly and seasonal global temperatures."""

import io
from pathlib import Path

import pandas as pd
import xarray as xr

from xmaxid.errors import InputError

_YEARLY = "J-D"  # January to December.


def read_gistemp(path: Path) -> xr.DataArray | None:
    """The years that are complete; None if the file is no such table. A title comes first, and a gap is `***`."""
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    headers = [at for at, line in enumerate(lines) if {"Year", _YEARLY} <= set(map(str.strip, line.split(",")))]
    if not headers:
        return None
    if len(headers) > 1:
        raise InputError(f"{path} holds {len(headers)} tables. Use GISTEMP's land-ocean file, which has one.")
    table = pd.read_csv(io.StringIO("\n".join(lines[headers[0] :])), dtype=str, index_col=False)
    table = table.rename(columns=str.strip)[["Year", _YEARLY]].apply(pd.to_numeric, errors="coerce").dropna()
    if table.empty or table["Year"].duplicated().any():
        raise InputError(f"{path} has no yearly means in its column {_YEARLY}, or has a year twice. Fetch it again.")
    return xr.DataArray(table[_YEARLY].to_numpy(), {"year": table["Year"].to_numpy(int)}, "year").sortby("year")
