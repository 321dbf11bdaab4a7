"""What station lists say, and how it is joined to the data."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.archives.sources import Source
from xmaxid.archives.station_labels import ATTRIBUTES, find_roles, label_key, position_roles, split_units
from xmaxid.archives.text.numerals import parse_angle
from xmaxid.archives.text.services import look_up
from xmaxid.archives.text.table import Table
from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.units.conversion import to_degrees, to_metres, usual_spelling

SITE_ROLES = ("lon", "lat", "alt", "x", "y")
SAME_PLACE = 0.05
"""Two entries of one station may differ by this many degrees, which is the most that rounding to 0.1° moves it."""


@dataclass(frozen=True)
class StationEntry:
    """One row of a station list."""

    station: str
    where: str
    facts: dict[str, Any] | None
    """None if the row is garbled, which matters only if the station is needed."""
    alias: str = ""
    """A second id, by which data may call the station."""


class StationList:
    """Entries by station. A label finds its own spelling first, then another spelling, then a name or alias."""

    def __init__(self, entries: Iterable[StationEntry] = ()) -> None:
        self._exact = defaultdict[str, list[StationEntry]](list)
        self._loose = defaultdict[str, list[StationEntry]](list)
        self._named = defaultdict[str, list[StationEntry]](list)
        for entry in entries:
            self._exact[entry.station].append(entry)
            self._loose[label_key(entry.station)].append(entry)
            if entry.facts and entry.facts.get("station_name"):
                self._named[label_key(entry.facts["station_name"])].append(entry)
            if entry.alias:
                self._named[label_key(entry.alias)].append(entry)

    def entries(self, label: object) -> list[StationEntry]:
        key = label_key(label)
        return self._exact.get(str(label)) or self._loose.get(key) or self._named.get(key, [])

    def facts(self, label: object) -> dict[str, Any]:
        """All that the list knows of a station; nothing if it is not listed."""
        known: dict[str, Any] = {}
        for entry in (entries := self.entries(label)):
            if entry.facts is None:
                cause = f"{entry.where}: the row of station {label} is garbled, so its position is unknown."
                raise InputError(f"{cause} Correct the row, or leave that station out.")
            shifts = (known.get(name, np.nan) - entry.facts.get(name, np.nan) for name in ("lon", "lat"))
            if any(abs(shift) > SAME_PLACE for shift in shifts):
                cause = f"{entries[0].where} and {entry.where} put station {label} in different places."
                raise InputError(f"{cause} Correct one, or give each place its own id.")
            known = {name: fact for name, fact in entry.facts.items() if fact == fact and fact != ""} | known
        return known


def describe_stations(array: xr.DataArray, listed: StationList) -> xr.DataArray:
    """Add a list's facts as coordinates. They replace those that the data has."""
    facts = [listed.facts(label) for label in array["station"].values]
    for name in dict.fromkeys(name for known in facts for name in known if name not in array.dims):
        is_text = any(isinstance(known.get(name), str) for known in facts)
        earlier = array[name].values if name in array.coords else ["" if is_text else np.nan] * len(facts)
        values = np.array([known.get(name, old) for known, old in zip(facts, earlier, strict=True)])
        array = array.assign_coords({name: ("station", values, ATTRIBUTES.get(name, {}))})
    return array


def _unplaced(array: xr.DataArray) -> Array:
    """The stations that lack a possible longitude and latitude or, on a plane, x and y."""
    if "lon" in array.coords and "lat" in array.coords:
        placed = (abs(array["lat"]) <= 90) & (abs(array["lon"]) <= 360)
    elif "x" in array.coords and "y" in array.coords:
        placed = array["x"].notnull() & array["y"].notnull()
    else:
        return array["station"].values
    return array["station"].values[~placed.broadcast_like(array["station"]).values]


def has_no_positions(array: xr.DataArray) -> bool:
    """Whether nothing at all is said of where the stations are."""
    return not any(array[name].notnull().any() for name in ("lon", "lat", "x", "y") if name in array.coords)


def place_stations(
    array: xr.DataArray, listed: StationList, data: Sequence[Source], lists: Sequence[Source], beside: Sequence[Source]
) -> xr.DataArray:
    """Give every station its position, or none. `lists` were given by the user, and those `beside` were only found."""
    if lists or _unplaced(array).size:
        array = describe_stations(array, listed)
    if not lists and has_no_positions(array):  # Series that nothing places get margins alone.
        array = array.drop_vars(["lon", "lat", "x", "y"], errors="ignore")
        if beside:
            stations = listing(array["station"].values)
            warn(f"{listing(beside, 3)} does not place {stations}, so the data has no positions.")
    elif (missing := _unplaced(array)).size:
        consulted = listing(lists or beside or data, 3)
        cause = f"No valid longitude and latitude for station {listing(missing)} in {consulted}."
        remedy = " Name a station list that has them with ", Argument("stations"), ", or leave those stations out."
        raise InputError(cause, *remedy)
    _refuse_respelt(array, data)
    return array


def _refuse_respelt(array: xr.DataArray, data: Sequence[Source]) -> None:
    """Raise if labels such as 007 and 7, or Bern and BERN, have split the record of one place in two."""
    positions = (array[name].broadcast_like(array["station"]).values for name in position_roles(array.coords))
    seen: dict[tuple[object, ...], object] = {}
    for label, *place in zip(array["station"].values, *positions, strict=True):
        if (other := seen.setdefault((label_key(label), *place), label)) != label:
            cause = f"{listing(data, 3)}: '{other}' and '{label}' are one station, spelt in two ways."
            raise InputError(f"{cause} Spell it one way.")


def table_entries(table: Table, labels: Array, extra: Sequence[str] = ()) -> Iterator[StationEntry]:
    """The positions, names and `extra` numeric columns of a table, once for each distinct row."""
    titles = {role: table.roles[role] for role in SITE_ROLES if role in table.roles}
    columns, garbled = {}, np.full(len(labels), "", object)
    for role, title in titles.items():
        if role != "alt":
            columns[role], unreadable = _positions(table, role, title)
            garbled[unreadable] = title
    optional = {name: title for title in extra if not _is_reserved(name := split_units(title)[0], titles)}
    for name, title in (({"alt": titles["alt"]} if "alt" in titles else {}) | optional).items():
        try:
            columns[name] = _optional_numbers(table, name, title)
            titles[name] = title
        except InputError as error:
            warn(f"The column '{title}' is left out. ", error.message)
    if "station_name" in table.roles:
        titles["station_name"] = table.roles["station_name"]
        columns["station_name"] = table.cells[titles["station_name"]].to_numpy()
    aliases = table.cells[table.roles["alias"]].to_numpy() if "alias" in table.roles else [""] * len(labels)
    for row in np.flatnonzero(~table.cells[list(titles.values())].assign(**{" ": labels}).duplicated()).tolist():
        facts = {name: column[row] for name, column in columns.items()}
        if garbled[row]:
            yield StationEntry(labels[row], f"{table.locate(row)}, under '{garbled[row]}'", None, aliases[row])
        else:
            yield StationEntry(labels[row], table.locate(row), facts, aliases[row])


def _is_reserved(name: str, roles: Container[str]) -> bool:
    """Whether a further column would replace one of the data's own coordinates, or pass for a second position."""
    is_position = any(role in roles for role in find_roles([name]).keys() & {"lon", "lat"})
    return is_position or name in roles or name in ("station", "station_name", "time", "year")


def _positions(table: Table, role: str, title: str) -> tuple[Array, Array]:
    """A coordinate of each row, and where it cannot be read."""
    is_angle = role in ("lon", "lat")
    values, unreadable = map(np.ravel, table.try_numbers([title], is_small=is_angle))
    if not is_angle:
        return values, unreadable
    values[unreadable] = np.array([parse_angle(text) for text in table.cells[title][unreadable]], float)
    return to_degrees(values, split_units(title)[1] or "", is_signed=False), unreadable & np.isnan(values)


def _optional_numbers(table: Table, name: str, title: str) -> Array:
    """A column that only a formula would need, with NaN for what is no number."""
    values, _ = map(np.ravel, table.try_numbers([title]))
    if name == "alt":
        units = split_units(title)[1] or look_up(table.service.legend, title)
        return to_metres(values, units and usual_spelling(units), table.where)
    return mask_sentinels(values, f"{table.where} ('{title}')")
