"""The places of `--at FILE`."""

from contextlib import ExitStack

import numpy as np
import xarray as xr

from xmaxid.archives.readers import FORMATS, fixed_list_row, format_of, read_station_list
from xmaxid.archives.reading_options import Options
from xmaxid.archives.sources import Source, find_sources
from xmaxid.archives.station_labels import ATTRIBUTES
from xmaxid.archives.text.spreadsheet import is_station_list
from xmaxid.errors import Argument, InputError
from xmaxid.labelled.layout import find_position


def open_places(path: str, options: Options) -> xr.Dataset:
    """The rows of a table of places, on the dimension `place`; or a netCDF file or Zarr store as it is."""
    with ExitStack() as stack:
        sources = find_sources(path, stack, options.encoding)
        if len(sources) != 1:
            raise InputError(Argument("at", path), f" stands for {len(sources)} files. Name one.")
        (source,) = sources
        if (name := format_of(source)) and FORMATS[name].is_self_describing:
            try:
                places = xr.load_dataset(source.path, decode_coords="all")
            except (OSError, ValueError) as error:
                raise InputError(f"{source} cannot be opened ({error}). If it is packed, unpack it first.") from None
        else:
            places = _from_table(source, options)
    if find_position(places)[1] is None:
        raise InputError(
            Argument("at", path), " holds no places: it needs 'lon' and 'lat', or 'x' and 'y', and no times."
        )
    return places


def _from_table(source: Source, options: Options) -> xr.Dataset:
    is_list = fixed_list_row(source) or is_station_list(source)
    entries = list(read_station_list(source, options)) if is_list else []
    if garbled := next((entry for entry in entries if entry.facts is None), None):
        raise InputError(f"{garbled.where}: the row is garbled, so its place is unknown. Correct it.")
    rows = [entry.facts or {} for entry in entries]
    columns = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    coords = {name: ("place", values, ATTRIBUTES.get(name, {})) for name, values in columns.items() if name != "place"}
    labels = [entry.station for entry in entries]
    # A table without labels has a position in its first column.
    is_position = any(_reads_as(labels, columns[name]) for name in ("lon", "lat", "x", "y") if name in columns)
    has_labels = labels and not is_position and len(set(labels)) == len(labels)
    return xr.Dataset(coords=coords | ({"place": ("place", np.array(labels), {})} if has_labels else {}))


def _reads_as(texts: list[str], numbers: np.ndarray) -> bool:
    try:
        return np.array_equal([float(text.replace(",", ".")) for text in texts], numbers)
    except ValueError:
        return False
