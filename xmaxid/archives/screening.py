"""Leave out the values that an archive marks as not being one day's measurement, and say so once for all its files."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xmaxid.arrays import Array
from xmaxid.errors import Argument, listing, warn
from xmaxid.units.dates import calendar_years

LONGEST_TOTAL = 366  # Days. A gauge is not left unread for longer, so a greater count is a code or a slip.


@dataclass(frozen=True)
class Reason:
    """Why an archive has marked some values."""

    subject: str
    is_left_out: bool = True


FAILED = Reason("Values that failed the archive's quality checks")
PRESUMED = Reason("Values that were presumed to be zero, and not measured,")
NOT_SYSTEMATIC = Reason("Peaks from dam failures or from outside the regular record, which would bias a fit,")
TOTAL = Reason("Totals of several days")
BOUND = Reason("Values that are only bounds on the true ones", is_left_out=False)
UNDATED = Reason("Values that are the extreme of several days, and may belong to an earlier one,", is_left_out=False)


@dataclass(frozen=True)
class Totals:
    """Amounts that gathered over several days."""

    stations: Array
    dates: Array
    """The last day of each."""
    amounts: Array
    days: Array
    """NaN where the number of days is not known."""


class Screen:
    """Counts what is marked, by reason and station."""

    def __init__(self, keep_flagged: bool) -> None:
        self.keep_flagged = keep_flagged
        self.counts: defaultdict[Reason, Counter[str]] = defaultdict(Counter)
        self.years_in_doubt: dict[str, None] = {}

    def apply(self, reason: Reason, stations: Array, values: Array, is_marked: Array) -> Array:
        """The values, with NaN for those that are marked for a reason to leave them out."""
        if self.keep_flagged:
            return values
        is_marked = is_marked & ~np.isnan(values)
        self.counts[reason].update(stations[is_marked].tolist())
        return np.where(is_marked & reason.is_left_out, np.nan, values)

    def without_totals(self, stations: Array, dates: Array, values: Array, totals: Totals) -> Array:
        """The values, with NaN on the last day of each total, and for the zeros that fill its other days."""
        if not totals.amounts.size:
            return values
        self.counts[TOTAL].update(totals.stations.tolist())
        rows = pd.MultiIndex.from_arrays([stations, dates])
        lengths = np.where((totals.days >= 1) & (totals.days <= LONGEST_TOTAL), totals.days, 1).astype(int)
        days_back = np.concatenate([np.arange(length) for length in lengths])
        back = days_back.astype("timedelta64[D]") if dates.dtype.kind == "M" else 0  # Years have no days to step to.
        covered = [np.repeat(totals.stations, lengths), np.repeat(totals.dates, lengths) - back]
        is_last = rows.isin(pd.MultiIndex.from_arrays([totals.stations, totals.dates]))
        values = np.where(is_last | (rows.isin(pd.MultiIndex.from_arrays(covered)) & (values == 0)), np.nan, values)
        greatest = pd.Series(values).groupby([stations, calendar_years(dates)]).max().to_dict()
        for station, year, amount in zip(totals.stations, calendar_years(totals.dates), totals.amounts, strict=True):
            if amount > greatest.get((station, year), np.inf):
                self.years_in_doubt[f"{year} at station {station}"] = None
        return values

    def report(self) -> None:
        """Warn once for each reason."""
        for reason, counts in self.counts.items():
            if not (stations := listing(f"{count} at station {name}" for name, count in counts.items() if count)):
                continue
            if reason == TOTAL:
                years = listing(self.years_in_doubt)
                doubt = f" One exceeds every measured day of {years}: that maximum may be too low." if years else ""
                warn(f"{reason.subject} are left out: {stations}.", doubt)
            elif reason.is_left_out:
                warn(f"{reason.subject} are left out: {stations}. ", Argument("keep_flagged", True), " keeps them.")
            else:
                warn(f"{reason.subject} are read as they stand: {stations}.")
