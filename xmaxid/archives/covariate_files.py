"""Read a covariate, by year, by station or both, from netCDF or a table."""

from contextlib import ExitStack

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.archives.netcdf import reader as netcdf
from xmaxid.archives.reading_options import Options, choose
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
from xmaxid.units.dates import calendar_years, find_time, is_time, refuse_repeats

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
    refuse_repeats(array[time].values, where)
    years = calendar_years(array[time])
    if np.unique(years).size < years.size:
        raise InputError(f"{where} has several values a year, and a covariate needs one. Average it by year first.")
    return array.rename({} if time == "year" else {time: "year"}).assign_coords(year=years)


def _from_table(table: Table) -> xr.DataArray:
    if {"Year", GISTEMP_YEARLY} <= set(table.titles) and table.options.variable in (None, "GISTEMP"):
        return _from_gistemp(table)
    table.refuse_broken_rows()
    label = table.station_title
    has_times = columns.has_time_column(table) or len(columns.time_titles(table.titles)) > 1
    if label and has_times:
        screen = Screen(table.options.keep_flagged)
        array = spreadsheet.join_contents([spreadsheet.read_content(table, StationList(), screen)])
        screen.report()
        return array
    if has_times:
        time = listing(f"'{title}'" for title in columns.time_columns(table).values())
        table.options.taken.of_data[table.where] = {"time": time}
        title, name = _choose_series(table)
        table.options.taken.of_data[table.where]["value"] = f"'{title}'"
        times = columns.row_times(table)
        return _column(table, title, {"time": times}).rename(name)
    if label is None:
        cause = f"{table.where} has no column of years or stations: its columns are {listing(table.titles, 8)}."
        raise InputError(f"{cause} Call the one that labels the rows 'year' or 'station'.")
    titles = columns.value_titles(table)
    wanted = table.options.variable
    heights = [table.roles["alt"]] if "alt" in table.roles else []
    title = columns.choose_title(table, titles + heights if wanted else titles or heights, wanted)
    labels = table.labels(label)
    if (repeated := table.cells[label].duplicated()).any():
        row = int(repeated.argmax())
        raise InputError(f"{table.locate(row)}: station {labels[row]} occurs more than once. Keep one row for it.")
    return _column(table, title, {"station": typed_labels(labels)})


def _from_gistemp(table: Table) -> xr.DataArray:
    """The complete years of GISTEMP's own table of monthly and seasonal global temperatures."""
    means = table.cells[["Year", GISTEMP_YEARLY]].apply(pd.to_numeric, errors="coerce").dropna()
    if means.empty or means["Year"].duplicated().any():
        raise InputError(f"{table.where} has no yearly means, or several tables. Fetch GISTEMP's land-ocean file.")
    years, values = means.to_numpy().T
    return xr.DataArray(values, {"year": years.astype(int)}, "year", attrs={"units": "K"})


def _choose_series(table: Table) -> tuple[str, str]:
    """The column of values and its name. A table with series below one another is narrowed to the wanted one."""
    wanted = table.options.variable
    titles = columns.value_titles(table) or columns.value_titles(table, numeric_only=False)[-1:]
    keys = [title for title in columns.value_titles(table, numeric_only=False) if title not in titles]
    keys += [table.roles["variable"]] if "variable" in table.roles else []
    is_stacked = not pd.Index(columns.row_times(table)).is_unique
    holding = [key for key in keys if wanted in table.cells[key].to_numpy()]
    varying = [key for key in keys if is_stacked and table.cells[key].nunique() > 1]
    if len(titles) == 1 and (holding or varying):
        names = table.labels((holding or varying)[0])
        name = choose(names, wanted, table.where)
        table.cells = table.cells[names == name]
        return titles[0], name
    title = columns.choose_title(table, titles, wanted)
    return title, split_units(title)[0]


def _column(table: Table, title: str, coords: dict[str, np.ndarray]) -> xr.DataArray:
    name, units = split_units(title)
    values, stated = read_values(table, [title], is_only_quantity=len(columns.value_titles(table)) == 1)
    attrs = {"units": spell_units(units)} if (units := units or stated) else {}
    return xr.DataArray(values.ravel(), coords, list(coords), name, attrs)
