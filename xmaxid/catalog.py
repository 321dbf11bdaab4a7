"""The data sets that xmaxid knows by name. data_catalog/catalog.toml declares them."""

import errno
import hashlib
import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.covariate_files import read_covariate
from xmaxid.archives.reading_options import Options
from xmaxid.archives.station_labels import ATTRIBUTES
from xmaxid.daily_sample import daily_sample
from xmaxid.errors import InputError, listing, warn
from xmaxid.progress import is_watched
from xmaxid.saving.netcdf_lock import NETCDF_LOCK
from xmaxid.saving.results import write
from xmaxid.saving.whole_files import scratch_folder, writing
from xmaxid.signatures import checks_arguments

FOLDER = Path(str(files("xmaxid.data_catalog")))
_COPY = "_copy"
TIMEOUT = 20
"""A server may stay silent for this many seconds, so that a machine without a network fails soon."""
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


@dataclass(frozen=True)
class Entry:
    """One data set. Without a `url` it comes with the package; without a `sha256` its makers keep updating it."""

    description: str
    file: str
    reader: str
    variable: str
    source: str
    licence: str
    citation: str
    url: str | None = None
    sha256: str | None = None
    units: str | None = None
    rename: str | None = None


@cache
def entries() -> dict[str, Entry]:
    """The entries by name."""
    declared = tomllib.loads((FOLDER / "catalog.toml").read_text(encoding="utf-8"))
    return {name: Entry(**fields) for name, fields in declared.items()}


def table() -> pd.DataFrame:
    """List the data sets.

    Returns
    -------
    DataFrame
        By name: ``description``, ``source``, ``licence``, ``citation``, ``file``, ``url`` and ``sha256``.
    """
    columns = ["description", "source", "licence", "citation", "file", "url", "sha256"]
    rows = {name: [getattr(entry, column) or "" for column in columns] for name, entry in entries().items()}
    rows = {name: row for name, row in rows.items() if not name.endswith(_COPY)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("name")


def citation(name: str) -> str:
    """How to credit a data set, and the terms of its use."""
    entry = _entry(name)
    return f"{entry.citation} Licence: {entry.licence}"


@checks_arguments
def load(name: str, *, progress: bool | None = None) -> xr.DataArray:
    """Load a data set, downloading it the first time if it does not come with the package.

    Parameters
    ----------
    name : str
        A name from `table`.
    progress : bool, optional
        Whether a download shows a progress bar. By default it does in a terminal or a notebook.

    Returns
    -------
    DataArray
        In memory, with the attributes ``source``, ``references`` and ``license``.
    """
    entry = _entry(name)
    if entry.reader in MAKERS:
        array = MAKERS[entry.reader]()
    else:
        entry, path = _find(name, progress)
        array = READERS[entry.reader](path, entry.variable)
    array.encoding = {}
    units = {"units": entry.units} if entry.units else {}
    array.name = entry.rename or array.name
    return array.assign_attrs(units, source=entry.source, references=entry.citation, license=entry.licence)


@checks_arguments
def fetch(name: str, *, progress: bool | None = None) -> Path:
    """The file of a data set: in the package, in the folder XMAXID_DATA, or else downloaded or made in the cache."""
    entry = _entry(name)
    if entry.reader not in MAKERS:
        return _find(name, progress)[1]
    path = _cache_folder().resolve() / entry.file
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write(load(name), path)
    return path


def _find(name: str, progress: bool | None) -> tuple[Entry, Path]:
    """The file with its entry, which is the copy's if only that can be had."""
    entry, copy = _entry(name), entries().get(name + _COPY)
    for own in filter(None, (entry, copy)):
        if path := _at_hand(own):
            return own, path
    try:
        return entry, _download(entry, str(entry.url), progress)
    except InputError as error:
        if copy is None:
            raise
        try:
            path = _download(copy, str(copy.url), progress)
        except InputError:
            raise InputError(f"{error} {copy.file}, from {copy.url}, would also serve.") from error
        warn(f"{error} Meanwhile {copy.file} is used, a copy that may lack the last years.")
        return copy, path


def _at_hand(entry: Entry) -> Path | None:
    if entry.url is None:
        return FOLDER / entry.file
    folder = os.environ.get("XMAXID_DATA")
    if folder and (path := Path(folder, entry.file).expanduser()).is_file():
        if not _has_checksum(path, entry):
            raise InputError(f"{path} is not the published file: its checksum differs. Replace it from {entry.url}")
        return path
    return None


def _entry(name: str) -> Entry:
    if not isinstance(name, str) or name not in entries():
        raise InputError(f"The catalog has no data set '{name}'. Choose one of {listing(table().index, 20)}.")
    return entries()[name]


def _cache_folder() -> Path:
    import pooch

    return Path(os.environ.get("XMAXID_CACHE") or pooch.os_cache("xmaxid")).expanduser()


def _download(entry: Entry, url: str, progress: bool | None) -> Path:
    folder = _cache_folder()
    if (path := folder.resolve() / entry.file).is_file() and _has_checksum(path, entry):
        return path
    remedy = f"Fetch it yourself and put it in {folder}, or in a folder that the variable XMAXID_DATA names."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as scratch:
            _fetch_whole(url, new := scratch / entry.file, is_watched() if progress is None else progress)
            if not _has_checksum(new, entry):
                raise ValueError(entry.sha256)
            if entry.sha256 is None:  # Keep what cannot be read, such as a login page, out of the cache.
                READERS[entry.reader](new, entry.variable)
            os.replace(new, path)
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"status {status}" if status else error.strerror or "no connection, or a lost one"
        raise InputError(f"{entry.file} could not be downloaded from {url} ({cause}). {remedy}") from error
    except ValueError as error:
        fault = "has the wrong checksum" if entry.sha256 else "cannot be read"
        raise InputError(f"{entry.file} as downloaded from {url} {fault}, and was discarded. {remedy}") from error
    return path


def _has_checksum(path: Path, entry: Entry) -> bool:
    return entry.sha256 is None or hashlib.sha256(path.read_bytes()).hexdigest() == entry.sha256


def _fetch_whole(url: str, path: Path, progress: bool) -> None:
    """A reply that states no length ends alike whether it is whole or cut.

    So it is asked for twice, the longer is kept, and a table must end with a whole line.
    """
    import pooch

    if os.environ.get("XMAXID_OFFLINE"):
        raise OSError(errno.ENETDOWN, "XMAXID_OFFLINE is set")
    replies = []

    def note(reply: Any, **_: Any) -> None:
        reply.raw.enforce_content_length = True  # Only urllib3 2 does so unasked.
        replies.append(reply)

    download = pooch.HTTPDownloader(progressbar=progress, timeout=TIMEOUT, hooks={"response": note})
    download(url, str(path), None)
    if replies[-1].raw.chunked or "Content-Length" in replies[-1].headers:
        return
    first = path.read_bytes()
    download(url, str(path), None)
    path.write_bytes(content := max(first, path.read_bytes(), key=len))
    if path.suffix == ".csv" and not content.endswith(b"\n"):
        raise OSError(errno.EIO, "the reply was cut short")


def _packaged(path: Path, variable: str) -> xr.DataArray:
    with NETCDF_LOCK:
        return xr.load_dataset(path, engine="netcdf4", lock=NETCDF_LOCK)[variable]


def _paper_stations(workspace: Path, variable: str) -> xr.DataArray:
    """The maxima in the R workspace of Zhong, Huser and Opitz, with true heights as `alt` and theirs as `alt_paper`."""
    import rdata

    objects = rdata.read_rda(workspace)
    tenths, info = objects["data"], objects["data.info"]
    ids = tenths[tenths.dims[1]].values.astype(np.int32)
    heights = pd.read_csv(FOLDER / "ecad_heights.csv", comment="#", index_col="station")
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


READERS: dict[str, Callable[[Path, str], xr.DataArray]] = {
    "packaged": _packaged,
    "yearly": lambda path, variable: read_covariate(path, Options(variable)),
    "paper": _paper_stations,
}
MAKERS: dict[str, Callable[[], xr.DataArray]] = {"daily_sample": lambda: daily_sample(load("elevation"))}
"""The data sets that are made, and not read."""
