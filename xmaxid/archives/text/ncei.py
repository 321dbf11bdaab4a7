"""GHCN-Daily in NCEI's CSV forms: a row for each value (by_station, by_year), or a row for each day."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmaxid.archives.reading_options import Options
from xmaxid.archives.sources import Source
from xmaxid.archives.stations import StationEntry, StationList, describe_stations, table_entries
from xmaxid.archives.text.delimited import Header
from xmaxid.archives.text.ghcn import MISSING, STATION, TOTALS, Days, ElementCollector, element_units
from xmaxid.archives.text.table import Table, header_titles, read_table
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled.sentinels import mask_sentinels

ELEMENT = "[A-Z][A-Z0-9]{3}"
VALUE_ROW = re.compile(
    rf'^[ "]*{STATION}[ "]*([,;\t])[ "]*\d{{8}}(\.0)?[ "]*\1[ "]*{ELEMENT}[ "]*(\1[^,;\t\n]*){{5}}\1*$', re.MULTILINE
)
VALUE_TITLES = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
ARCHIVE_TITLES = ["STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"]
EXPORT_TITLES = ["STATION", "NAME", "LATITUDE", "LONGITUDE", "ELEVATION", "DATE"]
HOTTEST_CELSIUS, HOTTEST_FAHRENHEIT = 60, 140  # One temperature, a little above the hottest air on record.
STRAY_SHARE = 0.01  # So few values above that are slips. In tenths of °C it is 14 °C, which a summer passes more often.


def recognises(source: Source) -> bool:
    """Whether a file is one of NCEI's tables of GHCN-Daily."""
    written = header_titles(source)
    titles = list(map(_plain, written))
    if not titles or tuple(titles[:6]) == VALUE_TITLES[:6]:
        return bool(titles) or VALUE_ROW.search(source.head_text) is not None
    is_daily = "STATION" in titles and "DATE" in titles and any(element_units(title)[1] for title in titles)
    is_ncei = "STATION" in written or titles[:6] in (ARCHIVE_TITLES, EXPORT_TITLES) or _has_flags(titles)
    return is_daily and is_ncei and re.search(rf"\b(?=[\w-]{{3,10}}\d){STATION}\b", source.head_text) is not None


def read(sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
    """One element of many tables."""
    collector, files_by_units = ElementCollector(options), {}
    entries: list[StationEntry] = []
    for source in sources:
        table = _read_table(source, options)
        elements = _elements(table)
        if element := collector.element_in(source, elements):
            days = _read_days(table, element)
            is_long = "ELEMENT" in table.titles
            divisor, units = element_units(element) if is_long else _units_of_export(table, element, days)
            files_by_units[units] = source
            related = [_read_days(table, name) if name in elements else None for name in TOTALS.get(element, ())]
            collector.add(source, divisor, days, *related)
            entries += table_entries(table, table.cells[table.roles["station"]].to_numpy())
    if len(files_by_units) > 1:
        files = listing(files_by_units.values())
        raise InputError(f"{files} differ in their units: {listing(files_by_units)}. Export them alike.")
    return describe_stations(collector.to_array(sources, next(iter(files_by_units), None)), StationList(entries))


def _plain(title: str) -> str:
    return re.sub(r"[ .-]", "_", title.upper())


def _has_flags(titles: Sequence[str]) -> bool:
    return any(title.endswith("_ATTRIBUTES") for title in titles)


def _read_table(source: Source, options: Options) -> Table:
    first = None if header_titles(source) else VALUE_ROW.search(source.head_text)
    known = None
    if first:  # The rows begin with the first station's id, even if the rest of that row is garbled.
        start = re.search(rf'^[ "]*{STATION}[ "]*{first[1]}', source.head_text, re.MULTILINE) or first
        known = Header(first[1], source.head_text.count("\n", 0, start.start()), VALUE_TITLES)
    table = read_table(source, options, known)
    table.refuse_broken_rows()
    table.cells.columns = list(map(_plain, table.titles))
    if "ELEMENT" in table.titles:
        table.cells["ELEMENT"] = elements = table.cells["ELEMENT"].str.upper()
        if odd := [name for name in elements.unique() if not re.fullmatch(ELEMENT, name)]:
            where = table.locate(int(np.argmax(elements == odd[0])))
            raise InputError(f"{where}: '{odd[0][:20]}' is not an element such as TMAX. Correct the line.")
    return table


def _elements(table: Table) -> list[str]:
    if "ELEMENT" in table.titles:
        return list(table.cells["ELEMENT"].unique())
    return [title for title in table.titles if len(title) == 4 and title not in table.roles.values()]


def _read_days(table: Table, element: str) -> Days:
    """One element as it is stored, from a table with a row for each value or for each day."""
    has_failed = is_presumed = np.zeros(len(table.cells), bool)
    if is_long := "ELEMENT" in table.titles:
        table = replace(table, cells=table.cells[table.cells["ELEMENT"] == element])
        has_failed = (table.cells["Q_FLAG"] != "").to_numpy()
        is_presumed = (table.cells["M_FLAG"] == "P").to_numpy()
    elif (flags := table.cells.get(f"{element}_ATTRIBUTES")) is not None:  # Of measurement, quality and source.
        has_failed = flags.str.match(r"[^,]*, *[^, ]").to_numpy(bool)
        is_presumed = flags.str.match(r"P *(?:,|$)").to_numpy(bool)
    stations, dates = table.labels(table.roles["station"]), table.times(table.cells["DATE"])
    values = table.numbers(["DATA_VALUE" if is_long else element]).ravel()
    values = mask_sentinels(np.where(values == MISSING, np.nan, values), table.where)
    return Days(stations, dates, values, has_failed, is_presumed)


def _units_of_export(table: Table, element: str, days: Days) -> tuple[int, str | None]:
    """The archive holds tenths, but Climate Data Online exports metric or US units under the same titles."""
    stored = divisor, metric = element_units(element)
    if table.options.units:
        return stored if table.options.units == "tenths" else (1, table.options.units)
    is_sound = ~days.has_failed & ~np.isnan(days.values)
    is_sound = is_sound if is_sound.any() else np.ones_like(is_sound)
    values, texts = days.values[is_sound & ~np.isnan(days.values)], table.cells[element][is_sound]
    # A table that was saved again may write 284 as 284.0, but a month of true tenths is never all whole.
    is_whole = not texts.str.contains(r"[.,]\d").any() or (np.unique(values).size > 10 and not np.any(values % 1))
    is_export = table.titles[:2] == ["STATION", "NAME"]
    if metric is None or (is_whole and table.titles[:6] == ARCHIVE_TITLES):
        return stored
    hottest = values.max(initial=0)
    if metric == "degC" and not is_whole and hottest <= HOTTEST_CELSIUS:
        return 1, metric
    if metric == "degC" and is_whole and np.sum(values > HOTTEST_FAHRENHEIT) > STRAY_SHARE * values.size * is_export:
        return stored
    if metric == "degC" and is_whole and is_export:
        return _us_units(table, element, "degF", "whole numbers")
    if element == "PRCP" and is_export and not is_whole:
        if not np.allclose(values, values.round(1)):
            return _us_units(table, element, "inch", "hundredths")
        if not texts.str.fullmatch(r".*[.,]\d\d").any():
            return 1, metric
    if metric != "degC" and is_whole and not is_export and _has_flags(table.titles):
        return stored
    integers = "tenths" if divisor > 1 else "integers"
    cause = f"{table.where} does not show whether {element} is in metric units, US units or the archive's {integers}."
    raise InputError(cause, " Say which, such as ", Argument("units", metric), " or ", Argument("units", "tenths"), ".")


def _us_units(table: Table, element: str, units: str, evidence: str) -> tuple[int, str]:
    cause = f"{table.where} does not state its units. {element} is in {evidence}, as in NCEI's exports in US units,"
    remedy = " Confirm with ", Argument("units", units), ", or give the true ones."
    warn(f"{cause} so it is taken to be in {units}.", *remedy)
    return 1, units
