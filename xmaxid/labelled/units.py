"""Units, compared and converted by UDUNITS."""

from typing import Any

import xarray as xr

from xmaxid.errors import InputError


def _parse(text: str) -> Any:
    import cf_units

    try:
        with cf_units.suppress_errors():
            return cf_units.Unit(text)
    except ValueError:
        return None


def same_units(first: str | None, second: str | None) -> bool:
    """Whether two spellings mean one unit. A missing unit is taken on trust."""
    if not first or not second or first == second:
        return True
    unit = _parse(first)
    return unit is not None and bool(unit == _parse(second))


def is_temperature(units: str) -> bool:
    unit = _parse(units)
    return unit is not None and bool(unit.is_convertible("K"))


def is_length(units: str | None) -> bool:
    unit = _parse(units) if units else None
    return unit is not None and bool(unit.is_convertible("m"))


def in_units(values: xr.Variable, units: str | None, name: str) -> xr.Variable:
    """`values` as floats in `units`. A change of origin is refused: it would be wrong for an anomaly."""
    if values.dtype.kind not in "iufb":
        raise InputError(f"The covariate {name!r} must be numeric, but it holds {values.dtype} values.")
    given = values.attrs.get("units")
    converted = xr.Variable(values.dims, values.values.astype(float), values.attrs)
    if same_units(given, units):
        return converted
    source, target = _parse(str(given)), _parse(str(units))
    if source is None or target is None or not source.is_convertible(target) or source.convert(0.0, target) != 0:
        raise InputError(
            f"{name!r} is given in {given!r}, but the model has it in {units!r}. "
            f"Convert it, and set its 'units' attribute to {units!r}."
        )
    return xr.Variable(values.dims, source.convert(converted.values, target), {**values.attrs, "units": units})
