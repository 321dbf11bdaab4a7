"""Recognise a number that is given in other units than the data it is compared with."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.units.conversion import is_convertible, is_temperature, same_units, usual_spelling
from xmaxid.units.udunits import Unit, parse_unit

USUAL = (
    *("K", "degC", "degF", "mm", "inch", "m", "cm", "ft", "hPa", "Pa", "m s-1", "km h-1", "knot", "mi h-1"),
    *("mm d-1", "mm h-1", "kg m-2 s-1", "kg m-2 d-1", "kg m-2 h-1", "m3 s-1", "ft3 s-1", "L s-1"),
)
COLDEST, HOTTEST = 200, 340  # Data without units that stay between these are taken to be in kelvin.
FAR_DEGREES = 20  # Kelvin. No heat wave has passed a record by half of this.
FAR_ABOVE, FAR_BELOW = 3, 5
"""No storm is expected at three times the record. A fifth of the mildest yearly extreme is nothing to ask about."""


def likely_units(values: Floats, usual: Floats, units: str | None, *, is_labelled: bool, of_minima: bool) -> str | None:
    """The units that `values` seem to be in: all are far from the `usual` extremes in `units`, but not in those.

    Values that are labelled with `units` are doubted only between kelvin and degrees, since arithmetic keeps a label.
    """
    values, low, high = values[np.isfinite(values)], np.fmin.reduce(usual, None), np.fmax.reduce(usual, None)
    if units is None and COLDEST < low < high < HOTTEST:
        units, is_labelled = "K", True
    units = usual_spelling(units or "")
    own = parse_unit(units)
    if not (own and values.size and low < high and _are_far(values, low, high, units, own).all()):
        return None
    rarest, reach = values.min() if of_minima else values.max(), (high - low) / 2
    mild, *_ = np.nanquantile(usual, [0.75 if of_minima else 0.25])
    for other in USUAL:
        unit = parse_unit(other)
        if unit is None or not is_convertible(other, units) or same_units(other, units):
            continue
        converted = (unit.scale * rarest + unit.offset - own.offset) / own.scale
        is_near = low - reach <= converted <= high + reach
        is_extreme = converted <= mild if of_minima else converted >= mild
        is_kelvin = is_temperature(units) and (unit.offset == 0) != (own.offset == 0)
        if is_near and (is_kelvin or (is_extreme and not is_labelled)):
            return other
    return None


def _are_far(values: Floats, low: float, high: float, units: str, unit: Unit) -> Array:
    if is_temperature(units):
        reach = max(FAR_DEGREES / unit.scale, (high - low) / 2)
        return (values < low - reach) | (values > high + reach)
    return (values > FAR_ABOVE * max(high, high - low)) | ((values > 0) & (values < low / FAR_BELOW))
