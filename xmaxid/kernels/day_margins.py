"""The values of whole seasons, from their reduced values. `days/margins.py` describes the bend."""

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import kernel


@kernel
def fill_below_top(
    reduced: Array, origin: Floats, unit: Floats, foot: Floats, slope: Floats, high: Floats, out: Floats
) -> None:
    """As `Bent.values` of days [year, day, site], where the top of the bend has the value `high` [year, site].

    A day's share rises from the `foot` [site] by `slope` [site].
    """
    for year in range(len(reduced)):
        own_origin, own_unit, own_high = origin[year], unit[year], high[year]
        for day in range(reduced.shape[1]):
            today, values = reduced[year, day], out[year, day]
            for site in range(len(today)):
                low = min(own_origin[site] + own_unit[site] * min(today[site], foot[site]), own_high[site])
                share = max(today[site] - foot[site], 0.0) * slope[site]
                values[site] = low + share * (own_high[site] - low)
