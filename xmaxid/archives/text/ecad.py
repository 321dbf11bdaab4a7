"""ECA&D daily series, with or without a STAID column."""

import html
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from xmaxid.archives.reading_options import Options, choose
from xmaxid.archives.screening import FAILED, Screen
from xmaxid.archives.sources import Source
from xmaxid.archives.station_series import Series, assemble, split_by_station
from xmaxid.archives.stations import StationList
from xmaxid.archives.text.date_cells import make_dates
from xmaxid.arrays import Array
from xmaxid.errors import InputError, listing
from xmaxid.units.conversion import usual_spelling

MISSING, VALID, SUSPECT, ABSENT = -9999, 0, 1, 9  # The value and the quality codes that each file's preamble defines.
AS_SPACES = str.maketrans(',;"', "   ")
GAP = r'[ "]*[,;\t][ "]*'
SERIES_HEADER = re.compile(
    rf'^[ "]*(STAID{GAP})?(SOUID{GAP})?DATE{GAP}(\w\w){GAP}Q_\3\b.*', re.IGNORECASE | re.MULTILINE
)
ELEMENTS = {
    "TX": ("maximum temperature", "0.1 degC", "air_temperature"),
    "TN": ("minimum temperature", "0.1 degC", "air_temperature"),
    "TG": ("mean temperature", "0.1 degC", "air_temperature"),
    "RR": ("precipitation amount", "0.1 mm", "lwe_thickness_of_precipitation_amount"),
    "PP": ("sea level pressure", "0.1 hPa", "air_pressure_at_mean_sea_level"),
    "FG": ("wind speed", "0.1 m/s", "wind_speed"),
    "FX": ("wind gust", "0.1 m/s", "wind_speed_of_gust"),
    "SD": ("snow depth", "1 cm", "surface_snow_thickness"),
}
"""Description, units and standard name. The units serve only for a file whose own header does not give them."""


def recognises(source: Source) -> bool:
    """Whether a file is an ECA&D series."""
    return SERIES_HEADER.search(source.head_text) is not None


def read(sources: Sequence[Source], options: Options, listed: StationList) -> xr.DataArray:
    """One element of many series. Values flagged as suspect or missing become NaN."""
    files = [(source, header) for source in sources if (header := SERIES_HEADER.search(source.head_text))]
    element = choose((header[3].upper() for _, header in files), options.variable, "The set of ECA&D files")
    chosen = [(source, *_read_scale(source, header)) for source, header in files if header[3].upper() == element]
    by_units = {units: source for source, _, units in chosen}
    if len(by_units) > 1:
        raise InputError(f"{listing(by_units.values())} differ in their units. Open them separately.")
    screen = Screen(options.keep_flagged)
    series = [part for source, divisor, _ in chosen for part in _read_series(source, divisor, screen)]
    screen.report()
    attrs = {"units": next(iter(by_units)), "source": "ECA&D, https://www.ecad.eu"}
    attrs["references"] = "Klein Tank et al. (2002), Int. J. Climatol. 22, 1441-1453"
    if element in ELEMENTS:
        description, _, standard_name = ELEMENTS[element]
        attrs |= {"long_name": f"daily {description}", "standard_name": standard_name}
    return assemble(series, element.lower(), attrs)


def _read_scale(source: Source, header: re.Match[str]) -> tuple[float, str]:
    """What the numbers are divided by, and the units that result."""
    above, element = source.head_text[: header.start()], header[3].upper()
    stated = re.search(rf"\b{element} *:.* in +(.+)", above, re.IGNORECASE)
    if stated is None and element not in ELEMENTS:
        raise InputError(f"{source} does not state the units of {element}. Keep the lines above its header.")
    phrase = html.unescape(stated[1]).strip('",; \t') if stated else ELEMENTS[element][1]
    step, units = re.findall(r"(\d*[.,]?\d+)? *(.*)", phrase)[0]
    divisor = 1 / (float(step.replace(",", ".") or 1) or 1)
    return divisor, "degC" if re.fullmatch(r"\W*.?°?C", units, re.IGNORECASE) else usual_spelling(units)


def _read_series(source: Source, divisor: float, screen: Screen) -> Iterator[Series]:
    text = source.text()
    header = SERIES_HEADER.search(text)
    assert header is not None
    above = text[: header.start()]
    named = re.search(r"STAID:? *0*(\d+)\)", above, re.IGNORECASE) or re.search(r"STAID0*(\d+)", source.name.upper())
    if not header[1] and named is None:
        raise InputError(f"{source} does not say which station it is. Give it back its name, like TX_STAID000031.txt.")

    def lines() -> Iterator[tuple[int, str]]:
        numbered = enumerate(text[header.end() :].split("\n"), text.count("\n", 0, header.end()) + 1)
        yield from ((number, line) for number, line in numbered if line.translate(AS_SPACES).strip())

    def locate(row: int) -> str:
        return f"{source}, line {[number for number, _ in lines()][row]}"

    rows = _read_rows(text[header.end() :], lines(), 3 + bool(header[1]) + bool(header[2]), source)
    stamps, values, flags = rows[:, -3:].T
    wrong = ~np.isin(flags, (VALID, SUSPECT, ABSENT)) | (stamps < 10**7) | (stamps >= 10**8)
    if wrong.any():
        raise InputError(f"{locate(int(wrong.argmax()))}: the date or the quality code is garbled. Correct the line.")
    dates = make_dates(stamps // 10_000, stamps // 100 % 100, stamps % 100, locate)
    stations = np.full(len(rows), int(named[1])) if named and not header[1] else rows[:, 0]
    values = np.where((values == MISSING) | (flags == ABSENT), np.nan, values / divisor)
    values = screen.apply(FAILED, stations, values, flags == SUSPECT)
    return split_by_station(stations, dates, values, str(source))


def _read_rows(body: str, lines: Iterator[tuple[int, str]], width: int, source: Source) -> Array:
    """The integers of the data. The `lines` are looked at only to name the one that is wrong."""
    if not re.search(r"\d", body):
        raise InputError(f"{source} has a header but no data. Leave it out, or fetch it again.")
    with suppress(ValueError):
        rows = np.loadtxt(io.StringIO(body.translate(AS_SPACES)), np.int32, comments=None, ndmin=2)
        if rows.shape[1] == width:
            return rows
    whole = re.compile(rf"\s*(-?[0-9]{{1,9}}(\s+|$)){{{width}}}")
    number, line = next((number, line) for number, line in lines if not whole.fullmatch(line.translate(AS_SPACES)))
    cause = f"{source}, line {number}: '{line.strip()[:60]}' is not {width} whole numbers."
    raise InputError(f"{cause} Correct the line, or use the file as ECA&D gives it.")
