"""Low values must not set the upper tail. Before a fit, this finds those to leave out and those to censor."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.dry_years import censoring_limits, dead_values
from xmaxid.margins.screening import DRIZZLE
from xmaxid.margins.stumps import find_stumps
from xmaxid.parallel.chunked import Values, blanked, by_site

# One series of rain has no neighbour to tell a stump from a drought, and published studies fit such years. So there a
# stump is left out only if it is under this share of the median, or as unlikely as this, at six standard deviations.
_GROSS_SHARE = 0.25
_GROSS_CHANCE = 1e-7


class Zero(Enum):
    """What zero means for a quantity."""

    NOTHING = auto()  # As for a temperature: it is a value like any other.
    DATUM = auto()  # As for a river's stage: a dead or a dry gauge shows it, but values near it are ordinary.
    FLOOR = auto()  # As for rain.


class LowValues(NamedTuple):
    dead: Array
    """[record, site]: a zero, or next to it, at a site that is never dry."""
    stumps: Array
    """[record, site]: of a year that is far too mild."""
    doubtful: Array
    """[record, site]: like a stump, but to be kept."""
    limits: Floats | None
    """As in `Recording`."""

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "LowValues":
        return cls(np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape, bool), None)

    @property
    def left_out(self) -> Array:
        return np.asarray(self.dead | self.stumps)


def find_low_values(values: Values, years: Floats, zero: Zero) -> LowValues:
    """Of `values` [record, site], which are higher when rarer, in `years` [record, 1]."""
    dead, limits = np.zeros(values.shape, bool), np.full(values.shape[1], np.nan)
    if zero is not Zero.NOTHING:
        dead = by_site(dead_values, values, zero is Zero.DATUM)
        values = blanked(values, dead) if dead.any() else values
        limits = by_site(censoring_limits, values, zero is Zero.DATUM, values.shape[1] > 1)
    if np.isfinite(limits).any():  # A cell of nothing but drizzle has no wet years, though its own values vary.
        highest = by_site(np.fmax.reduce, values)
        limits[highest < DRIZZLE * np.nanmedian(highest)] = np.nan
    is_dry = np.isfinite(limits)  # There a stump looks like a dry year, and is censored like one.
    stumps = find_stumps(blanked(values, is_dry) if is_dry.any() else values, years, zero is not Zero.NOTHING)
    doubtful = np.zeros(values.shape, bool)
    if zero is Zero.FLOOR and values.shape[1] == 1 and stumps.any():
        series = np.asarray(values)
        is_gross = (series < _GROSS_SHARE * np.nanmedian(series)) | find_stumps(series, years, True, _GROSS_CHANCE)
        stumps, doubtful = stumps & is_gross, stumps & ~is_gross
    return LowValues(dead, stumps, doubtful, limits if is_dry.any() else None)
