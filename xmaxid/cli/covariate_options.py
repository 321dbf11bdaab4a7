"""Covariates that are named on the command line."""

import os
from typing import Any

import numpy as np
import xarray as xr

from xmaxid import catalog
from xmaxid.archives.covariate_files import read_covariate
from xmaxid.archives.reading_options import Options, SeveralVariables
from xmaxid.archives.sources import PathName
from xmaxid.archives.station_labels import label_key
from xmaxid.errors import InputError


def open_covariate(spec: PathName, *, like: xr.DataArray | None = None, **reading: Any) -> xr.DataArray:
    """Read a covariate from "FILE", from "FILE:NAME" where the file holds several, or from a name in the catalog.

    Stations that the data `like` spells differently ("007" and 7) get the data's spelling. `reading` are `Options`.
    """
    text = os.fspath(spec)
    if text in catalog.entries() and not os.path.isfile(text):
        return catalog.load(text)
    path, colon, name = text.rpartition(":")
    has_name = colon and not os.path.exists(text) and not {"/", "\\"} & set(name)
    options = Options(name if has_name else None, **reading)
    try:
        array = read_covariate(path if has_name else text, options)
    except SeveralVariables as error:
        raise InputError(error.message.spelled(lambda example: f"{text}:{example.value}")) from error
    if like is not None and "station" in like.dims and "station" in array.dims:
        return _respell(array, like["station"].values)
    return array


def _respell(array: xr.DataArray, labels: np.ndarray) -> xr.DataArray:
    """The entries of those stations that the data has, under the data's labels."""
    in_file = array["station"].values
    keys = [label_key(label) for label in in_file]
    exact = {str(label): row for row, label in enumerate(in_file)}
    loose = {key: row for row, key in enumerate(keys)} if len(set(keys)) == len(keys) else {}
    rows = np.array([exact.get(str(label), loose.get(label_key(label), -1)) for label in labels])
    return array.isel(station=rows[rows >= 0]).assign_coords(station=labels[rows >= 0])
