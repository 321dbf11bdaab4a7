"""A table's numbers as what they stand for: scaled, in their units, and without codes and condemned values."""

import re
from collections.abc import Sequence

import numpy as np

from xmaxid.archives.screening import TOTAL, Screen, Totals
from xmaxid.archives.station_labels import split_units
from xmaxid.archives.text.preamble import Legend, column_legend, general_scale, read_legend, spell_units
from xmaxid.archives.text.services import key, look_up
from xmaxid.archives.text.table import Table
from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, warn
from xmaxid.labelled.sentinels import mask_sentinels


def read_values(table: Table, titles: Sequence[str], is_only_quantity: bool = True) -> tuple[Floats, str | None]:
    """Columns of one quantity, [row, column], and their units if the preamble or the service gives them.

    `is_only_quantity` says that the table holds no other, so that a scale which names no column is meant for these.
    """
    values = table.numbers(titles)
    if codes := look_up(table.service.missing, titles[0]):
        values = np.where(np.isin(values, codes), np.nan, values)
    legend = _legend(table, titles, values, is_only_quantity)
    if legend.has_trace_code:
        values = np.where(values == -1, 0.0, values)
    return mask_sentinels(values / legend.divisor, table.where), legend.units


def _legend(table: Table, titles: Sequence[str], values: Floats, is_only_quantity: bool) -> Legend:
    """What applies to these columns. Where that is in doubt, a warning says what was done."""
    title, given = titles[0], table.options.units
    in_title = split_units(title)[1] or ""
    if re.match(r"0?\.\d|1e-", given or in_title):
        return Legend()  # Units such as "0.1 mm" hold the scale themselves.
    own = column_legend(table.preamble, title) if len(titles) == 1 else None
    stated = own or general_scale(table.preamble, table.titles)
    usual = None if given or in_title else look_up(table.service.legend, title)
    legend = stated or (read_legend(usual) or Legend(1, usual) if usual else Legend())
    if legend.divisor == 1:
        return Legend() if given and legend.units != spell_units(given) and not own else legend
    step = f"steps of {1 / legend.divisor:g} {legend.units or ''}".strip()
    is_whole = not np.any(values % 1 > 0)
    if stated and not (is_whole and stated.is_sure and (own or is_only_quantity)):
        doubt = "may not be this column's" if is_whole else "cannot be that of numbers with decimals"
        if not given:
            cause = f"{table.where}: the lines above the header speak of {step}, a scale that {doubt}."
            warn(f"{cause} '{title}' is read as it stands. Confirm its units with ", Argument("units"), ".")
        return Legend()
    if stated and not own and not given:
        cause = f"{table.where}: the lines above the header speak of {step}, so '{title}' is divided by"
        warn(f"{cause} {legend.divisor}. Confirm that with ", Argument("units"), ", or else delete those lines.")
    if not stated and is_whole:
        cause = f"{table.where} does not state its units. '{title}' is taken to be in {step}, as {table.service.name}"
        warn(f"{cause} writes it, and divided by {legend.divisor}. If it is not, give its ", Argument("units"), ".")
    return legend if is_whole else Legend()


def screen_values(table: Table, title: str, stations: Array, times: Array, values: Floats, screen: Screen) -> Floats:
    """A column's values, less those that the service's flags, or a column that counts days, speak against."""
    days = table.numbers([table.roles["days"]]).ravel() if "days" in table.roles else np.full(len(values), np.nan)
    is_total = days > 1
    meanings = {pattern.format(key(title)): reasons for pattern, reasons in table.service.flags.items()}
    for other in (other for other in table.titles if key(other) in meanings):
        flags, reasons = table.cells[other], meanings[key(other)]
        # A cell may hold several, as in "2,7". A table that was saved again may write 2 as 2.0.
        given = {text: set(map(reasons.get, re.split(r" *, *|\.0$", text.upper()))) for text in flags.unique()}
        for reason in dict.fromkeys(reasons.values()):
            is_marked = flags.isin([text for text in given if reason in given[text]]).to_numpy()
            if reason == TOTAL:
                is_total = is_total | is_marked
            else:
                values = screen.apply(reason, stations, values, is_marked)
    is_total &= values > 0  # If nothing fell in several days, then nothing fell on the last.
    totals = Totals(stations[is_total], times[is_total], values[is_total], days[is_total])
    return screen.without_totals(stations, times, values, totals)
