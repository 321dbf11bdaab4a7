"""The highest totals over windows of days, for many sites that share their scores."""

import numpy as np

from xmaxid.arrays import Array
from xmaxid.kernels.options import kernel


@kernel
def fill_highest_totals(table: Array, half_month: Array, positions: Array, lengths: Array, out: Array) -> None:
    """Write each year's highest total over so many days as each of the `lengths`, as `out[length, year, site]`.

    A day's values lie at `positions[year, day]` along the levels of `table[half month, level, site]`.
    """
    days, sites = positions.shape[1], table.shape[2]
    totals = np.zeros((days + 1, sites), np.float32)
    for year in range(len(positions)):
        for day in range(days):
            below = min(int(positions[year, day]), table.shape[1] - 2)
            share = np.float32(positions[year, day] - below)
            low, high = table[half_month[day], below], table[half_month[day], below + 1]
            before, after = totals[day], totals[day + 1]
            for site in range(sites):
                after[site] = before[site] + low[site] + share * (high[site] - low[site])
        for index, length in enumerate(lengths):
            highest = out[index, year]
            highest[:] = -np.inf
            for day in range(days + 1 - length):
                before, after = totals[day], totals[day + length]
                for site in range(sites):
                    total = after[site] - before[site]
                    highest[site] = total if total > highest[site] else highest[site]
