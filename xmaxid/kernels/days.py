"""Look-ups in the tables of the model of days."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import kernel

_SITES_AT_ONCE = 256  # Their tables stay in the cache from day to day.


@kernel
def look_up(tables: Array, group: Array, lowest: float, step: float, values: Array) -> None:
    """Replace `values[day, site]` along `tables[group[day], site]`, whose entries belong to evenly spaced values.

    A group with one row serves all sites. Beyond its ends a table is constant, and NaN stays NaN.
    """
    last, stride, density = np.float32(tables.shape[2] - 1), 1 if tables.shape[1] > 1 else 0, np.float32(1 / step)
    entries, shares = np.empty(_SITES_AT_ONCE, np.uint32), np.empty(_SITES_AT_ONCE, np.float32)
    for first in range(0, values.shape[1], _SITES_AT_ONCE):
        for day in range(len(values)):
            table, own = tables[group[day]], values[day, first : first + _SITES_AT_ONCE]
            for site in range(len(own)):  # Apart from the reading of the table, this loop vectorises.
                position = (own[site] - np.float32(lowest)) * density
                position = np.float32(0) if position < 0 else position
                position = last if position > last else position
                below = np.int32(position if position < last else last - np.float32(1))
                entries[site], shares[site] = below, position - np.float32(below)
            for site in range(len(own)):
                row, entry = np.uint64((first + site) * stride), np.uint64(entries[site])
                low, high = table[row, entry], table[row, entry + np.uint64(1)]
                own[site] = low + shares[site] * (high - low)


@kernel
def interpolate_rows(known: Floats, heights: Floats, rows: Array, values: Floats) -> Floats:
    """As `np.interp` of each value, along its own row of `known` and `heights`. Of equal entries, the last counts."""
    found = np.empty(len(values))
    for at in range(len(values)):
        xs, ys = known[rows[at]], heights[rows[at]]
        above = np.searchsorted(xs, values[at], side="right")
        if above == 0 or above == len(xs):
            found[at] = ys[max(above - 1, 0)]
        else:
            share = (values[at] - xs[above - 1]) / (xs[above] - xs[above - 1])
            found[at] = ys[above - 1] + share * (ys[above] - ys[above - 1])
    return found
