"""Bring the sources of a study to one unit."""

from collections.abc import Mapping
from itertools import product

import xarray as xr

from xmaxid.errors import InputError, listing, warn
from xmaxid.units.conversion import same_units, temperature_scale, usual_spelling
from xmaxid.units.udunits import parse_unit

# Models give rain as a mass, and gauges as a depth: a kilogram of water covers a square metre a millimetre deep.
_AS_WATER = ("", "mm m2 kg-1 ", "kg m-2 mm-1 ")
_BY_DAY = ("", "d ", "d-1 ")  # The wettest day comes as a total in one data set, and as a rate in another.


def _tidy(units: object) -> str | None:
    return (usual_spelling(str(units)) or None) if units is not None else None


def shared_units(stated: Mapping[str, str | None]) -> str | None:
    """The first units that any of the sources states. One that states none is taken to have those."""
    known = {name: _tidy(units) for name, units in stated.items() if _tidy(units)}
    first = next(iter(known.values()), None)
    bare = [name for name in stated if name not in known]
    if bare and not all(same_units(first, other) for other in known.values()):
        warn(
            f"{listing(bare)}: no units are stated, and those of the other sources differ, so {first!r} is assumed. "
            "Set the attribute 'units'."
        )
    if first is None or temperature_scale(first):
        return first  # Some spellings of a temperature mean another unit in a saved file.
    return stated[next(iter(known))]


def degree_of(gmst: xr.DataArray | xr.Variable) -> float:
    """The size in kelvin of one unit of a global temperature. Without units it is one."""
    units = _tidy(gmst.attrs.get("units"))
    if units in (None, "1", "-", "none", "unknown"):
        return 1.0
    if (scale := temperature_scale(units)) is None:
        raise InputError(f"Its gmst is in {units!r}, which is no temperature. Give it in K, degC or degF.")
    return scale.scale


def conversion(units: str | None, wanted: str | None, name: str) -> tuple[float, float]:
    """The factor and then the offset that take the source `name` to the `wanted` units. A change takes the factor."""
    source, target = temperature_scale(units), temperature_scale(wanted)
    if source and target:
        return source.scale / target.scale, (source.offset - target.offset) / target.scale
    if same_units(_tidy(units), _tidy(wanted)):
        return 1.0, 0.0
    target = parse_unit(str(_tidy(wanted)))
    for day, water in product(_BY_DAY, _AS_WATER):
        source = parse_unit(f"{day}{water}{_tidy(units)}")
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
