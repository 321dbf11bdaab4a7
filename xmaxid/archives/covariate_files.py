"""Read a covariate, by year, by station or both, from netCDF or a table."""

from contextlib import ExitStack

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.netcdf import reader as netcdf
from xmaxid.archives.reading_options import Options
from xmaxid.archives.screening import Screen
from xmaxid.archives.sources import PathName, find_sources, with_encodings
from xmaxid.archives.station_labels import split_units, typed_labels
from xmaxid.archives.stations import StationList
from xmaxid.archives.text import columns, spreadsheet
from xmaxid.archives.text.preamble import spell_units
from xmaxid.archives.text.table import Table, read_table
from xmaxid.archives.text.values import read_values
from xmaxid.errors import InputError, listing
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.units.dates import calendar_years, find_time, is_time

GISTEMP_YEARLY = "J-D"  # January to December.


def read_covariate(path: PathName, options: Options) -> xr.DataArray:
    """The variable, column or series of a file, in memory, with any time as an integer `year`."""
    with ExitStack() as stack, options.taken.named_in_errors():
        sources = find_sources(path, stack, options.encoding)
        if len(sources) != 1:
            raise InputError(f"A covariate comes from one file, but {path} stands for {len(sources)}. Name one.")
        (source,) = sources
        if netcdf.recognises(source):
            array = netcdf.read(sources, options, StationList()).load()
        else:
            array = _from_table(read_table(source, options)).load()
    array = with_encodings(array.copy(data=mask_sentinels(array.values, str(path))), sources)
    has_time = any(dim in array.coords and is_time(dim, array[dim].variable) for dim in array.dims)
    return _by_year(array, str(path)) if has_time else array


def _by_year(array: xr.DataArray, where: str) -> xr.DataArray:
    time = find_time(array)
    array = array.sortby(time)
    years = calendar_years(array[time])
    if np.unique(years).size < years.size:
        raise InputError(f"{where} has several values a year, and a covariate needs one. Average it by year first.")
    return array.rename({} if time == "year" else {time: "year"}).assign_coords(year=years)


def _from_table(table: Table) -> xr.DataArray:
    if {"Year", GISTEMP_YEARLY} <= set(table.titles) and table.options.variable in (None, "GISTEMP"):
        return _from_gistemp(table)
    table.refuse_broken_rows()
    label = table.station_title
    if columns.has_times(table):
        screen = Screen(table.options.keep_flagged)
        content = spreadsheet.read_content(table, StationList(), screen, is_one_series=label is None)
        screen.report()
        array = spreadsheet.join_contents([content])
        return array if label or array.sizes["station"] > 1 else array.squeeze("station", drop=True)
    if label is None:
        cause = f"{table.where} has no column of years or stations: its columns are {listing(table.titles, 8)}."
        raise InputError(f"{cause} Call the one that labels the rows 'year' or 'station'.")
    titles, wanted = columns.value_titles(table), table.options.variable
    heights = [table.roles["alt"]] if "alt" in table.roles else []
    title = columns.choose_title(table, titles + heights if wanted else titles or heights, wanted)
    labels = table.labels(label)
    if (repeated := table.cells[label].duplicated()).any():
        row = int(repeated.argmax())
        raise InputError(f"{table.locate(row)}: station {labels[row]} has several rows, and a covariate needs one.")
    values, stated = read_values(table, [title], is_only_quantity=len(titles) == 1)
    name, units = split_units(title)
    attrs = {"units": spell_units(units)} if (units := units or stated) else {}
    return xr.DataArray(values.ravel(), {"station": typed_labels(labels)}, "station", name, attrs)


def _from_gistemp(table: Table) -> xr.DataArray:
    """The complete years of GISTEMP's own table of monthly and seasonal global temperatures."""
    means = table.cells[["Year", GISTEMP_YEARLY]].apply(pd.to_numeric, errors="coerce").dropna()
    if means.empty or means["Year"].duplicated().any():
        raise InputError(f"{table.where} has no yearly means, or several tables. Fetch GISTEMP's land-ocean file.")
    years, values = means.to_numpy().T
    return xr.DataArray(values, {"year": years.astype(int)}, "year", attrs={"units": "K"})
