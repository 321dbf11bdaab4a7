"""Bring the sources of a study to one unit."""

from itertools import product

from xmaxid.errors import InputError, warn
from xmaxid.units.conversion import same_units
from xmaxid.units.udunits import parse_unit

# Models give rain as a mass, and gauges as a depth: a kilogram of water covers a square metre a millimetre deep.
_AS_WATER = ("", "mm m2 kg-1 ", "kg m-2 mm-1 ")
_BY_DAY = ("", "d ", "d-1 ")  # The wettest day comes as a total in one data set, and as a rate in another.


def conversion(units: str | None, wanted: str | None, name: str) -> tuple[float, float]:
    """The factor and then the offset that take the source `name` to the `wanted` units. A change takes the factor."""
    if same_units(units, wanted):
        return 1.0, 0.0
    target = parse_unit(str(wanted))
    for day, water in product(_BY_DAY, _AS_WATER):
        source = parse_unit(f"{day}{water}{units}")
        if source is not None and target is not None and source.powers == target.powers:
            if day:
                warn(
                    f"{name} is in {units!r}, and is converted to {wanted!r} as if each value were of one day. For "
                    "another duration convert it yourself, or its event and its change in intensity are wrong."
                )
            return source.scale / target.scale, (source.offset - target.offset) / target.scale
    raise InputError(
        f"{name} is in {units!r}, which cannot be converted to the {wanted!r} of the first source. Convert it, or, if "
        f"they mean the same, set its 'units' attribute to {wanted!r}."
    )
