"""The data sets that xmaxid knows by name. data_catalog/catalog.toml declares them."""

import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import pandas as pd
import xarray as xr

from xmaxid.archives.covariate_files import read_covariate
from xmaxid.archives.reading_options import Options
from xmaxid.catalog import daily_sample, downloads, paper
from xmaxid.errors import InputError, listing, warn
from xmaxid.saving.netcdf_lock import NETCDF_LOCK
from xmaxid.saving.results import write
from xmaxid.saving.whole_files import writing
from xmaxid.signatures import checks_arguments

FOLDER = Path(str(files("xmaxid.data_catalog")))
_COPY = "_copy"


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
    path = downloads.cache_folder().resolve() / entry.file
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
        return entry, _download(entry, progress)
    except InputError as error:
        if copy is None:
            raise
        try:
            path = _download(copy, progress)
        except InputError:
            raise InputError(f"{error} {copy.file}, from {copy.url}, would also serve.") from error
        warn(f"{error} Meanwhile {copy.file} is used, a copy that may lack the last years.")
        return copy, path


def _at_hand(entry: Entry) -> Path | None:
    if entry.url is None:
        return FOLDER / entry.file
    folder = os.environ.get("XMAXID_DATA")
    if folder and (path := Path(folder, entry.file).expanduser()).is_file():
        if not downloads.has_checksum(path, entry.sha256):
            raise InputError(f"{path} is not the published file: its checksum differs. Replace it from {entry.url}")
        return path
    return None


def _entry(name: str) -> Entry:
    if not isinstance(name, str) or name not in entries():
        raise InputError(f"The catalog has no data set '{name}'. Choose one of {listing(table().index, 20)}.")
    return entries()[name]


def _download(entry: Entry, progress: bool | None) -> Path:
    def read(path: Path) -> xr.DataArray:
        return READERS[entry.reader](path, entry.variable)

    return downloads.download(str(entry.url), entry.file, entry.sha256, read, progress)


def _packaged(path: Path, variable: str) -> xr.DataArray:
    with NETCDF_LOCK:
        return xr.load_dataset(path, engine="netcdf4", lock=NETCDF_LOCK)[variable]


READERS: dict[str, Callable[[Path, str], xr.DataArray]] = {
    "packaged": _packaged,
    "yearly": lambda path, variable: read_covariate(path, Options(variable)),
    "paper": lambda path, variable: paper.paper_stations(path, variable, FOLDER / "ecad_heights.csv"),
}
MAKERS: dict[str, Callable[[], xr.DataArray]] = {"daily_sample": lambda: daily_sample.daily_sample(load("elevation"))}
"""The data sets that are made, and not read."""
