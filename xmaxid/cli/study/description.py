"""Read the TOML file that describes a study, and open the files that it names."""

import inspect
import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from xmaxid import catalog
from xmaxid.accessors.data import DataAccessor
from xmaxid.archives.opening import open_archive
from xmaxid.cli.covariate_options import open_covariate
from xmaxid.errors import InputError, listing
from xmaxid.labelled.alignment import time_axis
from xmaxid.maxima.block_maxima import needs_block_maxima
from xmaxid.signatures import check_flag
from xmaxid.studies.daily_sources import Daily, with_covariates
from xmaxid.studies.global_warming import warming
from xmaxid.studies.plan import GMST, fit_keywords
from xmaxid.studies.sources import years_of
from xmaxid.studies.study import study

GROUPS = ("observations", "models")
_READING = tuple(inspect.signature(open_archive).parameters)[1:]
_BLOCKS = tuple(inspect.signature(DataAccessor.block_maxima).parameters)[1:]
_OF_A_SOURCE = ("file", GMST, "smooth", "covariates", *_READING, *_BLOCKS)
_MAY_BE_NONE = ("shape_penalty", "trend", "outliers", "future", "return_period")  # TOML has no None: they take "none".


def _refuse_unknown(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"{where} has the unknown key {unknown[0]!r}. It takes {listing(known, 50)}.")


@dataclass(frozen=True)
class Description:
    """`options` are the arguments of `study`. Each source is its table, with paths that hold from anywhere."""

    title: str
    options: dict[str, Any]
    groups: dict[str, dict[str, dict[str, Any]]]
    inputs: list[str]

    @classmethod
    def read(cls, path: Path) -> "Description":
        try:
            options = tomllib.loads(path.read_text("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
        own = [name for name in inspect.signature(study).parameters if name not in ("progress", "fit_options")]
        _refuse_unknown(options, ["title", *own, *fit_keywords()], str(path))
        if lacking := [key for key in ("year", "warming", "observations") if key not in options]:
            raise InputError(f"{path} lacks {listing(lacking)}. Put single values before the first [table].")
        for flag in ("predictive", "fit_event_year"):
            check_flag(flag, options.get(flag))
        options |= {key: None for key in _MAY_BE_NONE if str(options.get(key, "")).lower() == "none"}
        paths = _Paths(path.parent, [str(path)])
        if "region" in options:
            options["region"] = paths.region(options["region"])
        shared = {"covariates": options.pop("covariates", {})}
        groups = {group: _sources(options.pop(group, {}), group, shared, paths) for group in GROUPS}
        return cls(str(options.pop("title", "Attribution study")), options, groups, paths.found)


@dataclass(frozen=True)
class _Paths:
    """Paths from the folder of the TOML file. It keeps them, so that no result replaces one."""

    folder: Path
    found: list[str]

    def of(self, name: Any, what: str) -> Any:
        if isinstance(name, list) and name:
            return [self.of(each, what) for each in name]
        if not isinstance(name, str):
            raise InputError(f"{what} must be a path in quotes, not {name!r}.")
        path = str(self.folder / os.path.expanduser(name))
        self.found.extend([path, path.rpartition(":")[0]])
        return name if name in catalog.entries() and not os.path.exists(path) else path

    def region(self, region: Any) -> Any:
        """A box, a file of outlines, or a table of these by name."""
        if isinstance(region, dict):
            return {name: self.region(own) for name, own in region.items()}
        return tuple(region) if isinstance(region, list) else Path(self.of(region, "region"))


def _sources(tables: Any, group: str, shared: Mapping[str, Any], paths: _Paths) -> dict[str, dict[str, Any]]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"Give each of the {group} a table of its own, [{group}.NAME], with its file and gmst.")
    for name, table in tables.items():
        where = f"[{group}.{name}]"
        _refuse_unknown(table, _OF_A_SOURCE, where)
        if lacking := [key for key in ("file", GMST) if key not in table]:
            raise InputError(f"{where} lacks {listing(lacking)}. Add the path, as in {lacking[0]} = 'name.nc'.")
        table |= {key: paths.of(table[key], f"{key} of {where}") for key in ("file", "stations") if key in table}
        if "region" in table:
            table["region"] = paths.region(table["region"])
        if not all(isinstance(own.get("covariates", {}), dict) for own in (shared, table)):
            raise InputError("covariates takes paths by name, as in covariates = { nao = 'nao.csv' }.")
        files = {**shared["covariates"], **table.get("covariates", {}), GMST: table.pop(GMST)}
        table["covariates"] = {key: paths.of(file, f"{key} of {where}") for key, file in files.items()}
    return tables


def _covariates(table: Mapping[str, Any], data: xr.DataArray) -> dict[str, xr.DataArray]:
    found = {}
    for name, file in table["covariates"].items():
        values = open_covariate(file, like=data, decimal=table.get("decimal"), encoding=table.get("encoding"))
        values = values.squeeze([dim for dim in values.dims if values.sizes[dim] == 1], drop=True)
        if (axis := time_axis(values)) is None or set(values.dims) - {axis[0], *data.dims}:
            raise InputError(f"{file} must hold one value a year, but it lies on {listing(values.dims) or 'nothing'}.")
        is_smoothed = name == GMST and "smooth" in table
        found[name] = warming(values, smooth=table["smooth"], baseline=None) if is_smoothed else values
    return found


def open_source(table: Mapping[str, Any], year: Any) -> xr.DataArray | Daily:
    """A source's days, or its maxima by year, with its covariates."""
    reading = {key: table[key] for key in _READING if key in table}
    blocks = {key: table[key] for key in _BLOCKS if key in table}
    is_known = isinstance(table["file"], str) and table["file"] in catalog.entries()
    data = catalog.load(table["file"]) if is_known else open_archive(table["file"], **reading)
    if needs_block_maxima(data):
        return Daily(data, _covariates(table, data), blocks)
    if blocks:
        remedy = " For yearly minima, put minima = true at the top of the file." * ("minima" in blocks)
        raise InputError(f"The data has one value a year already. Leave out {listing(blocks)}.{remedy}")
    dim, years = years_of(data)
    if dim != "year":
        data = data.assign_coords(year=(dim, years)).swap_dims({dim: "year"}).drop_vars(dim, errors="ignore")
    return with_covariates(data, _covariates(table, data), year)
