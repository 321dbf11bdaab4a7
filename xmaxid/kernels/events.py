"""The loop over every day and site that finds events."""

from xmaxid.arrays import Floats
from xmaxid.kernels.options import fast_kernel


@fast_kernel
def fill_tally(values: Floats, levels: Floats, weights: Floats, out: Floats) -> None:
    """Fill the three rows that `maxima.events.tally` describes."""
    for day in range(len(values)):
        today, present, passing, total = values[day], 0.0, 0.0, 0.0
        for site in range(len(today)):
            excess, weight = today[site] - levels[site], weights[site]
            present += weight if excess == excess else 0.0  # Only NaN differs from itself.
            passing += weight if excess > 0 else 0.0
            total += weight * excess if excess == excess else 0.0
        out[0, day], out[1, day], out[2, day] = present, passing, total
