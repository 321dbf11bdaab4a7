"""The values that a netCDF variable declares invalid, and that xarray leaves in: by range, or as never written.

Each function takes unpacked values, and reads the packing from the variable's encoding.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import warn

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
FAR_BEYOND = 10
"""A limit this many times the greatest value that a packing can hold is no physical limit, and so is a packed one."""
MOST_CODES = 10
"""Values outside the valid range are codes for land, cloud and the like, of which a file has no more than this."""


@dataclass(frozen=True)
class Packing:
    """How a file stores the values."""

    on_disk: np.dtype
    meant: np.dtype
    """The type on disk as the attribute `_Unsigned` has it read."""
    scale: float
    offset: float

    @classmethod
    def of(cls, variable: xr.Variable) -> "Packing":
        encoding = variable.encoding
        on_disk = meant = np.dtype(encoding.get("dtype", variable.dtype)).newbyteorder("=")
        if on_disk.kind in "iu" and encoding.get("_Unsigned") in ("true", "false"):
            meant = np.dtype(f"{'u' if encoding['_Unsigned'] == 'true' else 'i'}{on_disk.itemsize}")
        scale = np.ravel(encoding.get("scale_factor", 1))[0]
        offset = np.ravel(encoding.get("add_offset", 0))[0]
        return cls(on_disk, meant, float(scale), float(offset))

    @property
    def is_packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def as_meant(self, number: Any) -> float:
        """A stored number with the sign that is meant: -1 in an unsigned byte is 255."""
        if self.meant == self.on_disk or not math.isfinite(number := float(number)):
            return float(number)
        span = 2.0 ** (8 * self.meant.itemsize)
        return number + span * (number < np.iinfo(self.meant).min) - span * (number > np.iinfo(self.meant).max)

    def unpack(self, number: float) -> float:
        return number * self.scale + self.offset


@dataclass(frozen=True)
class Validity:
    """The limits of a variable and its codes for a gap, in unpacked units."""

    low: float
    high: float
    codes: tuple[float, ...]
    packing: Packing

    @classmethod
    def of(cls, variable: xr.Variable) -> "Validity":
        packing, attrs = Packing.of(variable), variable.attrs
        limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
        limits = [np.asarray(limit).squeeze() for limit in limits] if np.iterable(limits) else []
        low, high = _valid_range(limits, packing) if len(limits) == 2 else (-np.inf, np.inf)
        codes = []
        if packing.on_disk.kind in "iu" and variable.encoding.get("_FillValue") is None:
            from netCDF4 import default_fillvals  # What the library stores where nothing was written.

            fill = packing.unpack(packing.as_meant(default_fillvals[packing.on_disk.str[1:]]))
            is_byte = packing.on_disk.itemsize == 1
            # The default is an unsigned type's greatest value, or one of a byte's few, so a file may declare it valid.
            is_ranged = all(limit.dtype == packing.on_disk for limit in limits) and len(limits) == 2
            is_valid = (is_byte or packing.on_disk.kind == "u") and is_ranged and low <= fill <= high
            if not is_valid and not (is_byte and packing.meant != packing.on_disk):
                codes.append(fill)
        if packing.meant != packing.on_disk:  # xarray gives the right sign to `_FillValue` alone.
            declared = np.ravel(variable.encoding.get("missing_value", []))
            codes += [packing.unpack(packing.as_meant(code)) for code in declared if declared.dtype.kind in "iuf"]
        return cls(low, high, tuple(codes), packing)

    def __bool__(self) -> bool:
        """Whether any value can be invalid."""
        return bool(self.codes) or bool(np.isfinite([self.low, self.high]).any())

    def without_codes(self, values: Array, where: str) -> Array:
        for code in self.codes:
            half_step = abs(self.packing.scale) / 2
            found = (values >= code - half_step) & (values <= code + half_step)
            if found.any():
                values = np.where(found, np.nan, values)
                if self.packing.on_disk.itemsize == 1 and self.packing.meant == self.packing.on_disk:
                    warn(  # A byte has so few values that a file may use them all.
                        f"{where} holds {code:g}, which is netCDF's mark of a byte that was never written, so it is "
                        "left out. If it is a measurement, give the variable a valid_range or another _FillValue."
                    )
        return values

    def mask(self, values: Array, where: str, may_be_converted: bool = False) -> Array:
        """The values as floats, with NaN for the invalid ones. Those outside the range come with a warning.

        Values that `may_be_converted` since they were read, as by `da -= 273.15`, stay if the range misses most.
        """
        if not self:
            return values
        values = self.without_codes(values if values.dtype.kind == "f" else values.astype(float), where)
        if not (outside := (values < self.low) | (values > self.high)).any():
            return values
        declared = f"{where} declares that only values from {self.low:g} to {self.high:g} are valid"
        remedy = "remove its attributes valid_range, valid_min and valid_max."
        is_most = may_be_converted and 2 * outside.sum() > np.count_nonzero(np.abs(values) > 0)  # 0 mm is 0 inches.
        if is_most and np.unique(values[outside]).size > MOST_CODES:
            warn(f"{declared}, but most are not, so all are kept. If its units were converted, {remedy}")
            return values
        warn(f"{declared}, so others are left out. If that is wrong, {remedy}")
        return np.where(outside, np.nan, values)


def _valid_range(limits: list[Array], packing: Packing) -> tuple[float, float]:
    """The limits in unpacked units.

    CF gives those of packed values in the packed type. Files that use another type mean either units, so unless
    the size of a limit tells which, a value is invalid only if it is so in both.
    """
    given = [limit for limit in limits if limit.dtype.kind in "iuf" and limit.ndim == 0]
    as_packed, as_unpacked = [-np.inf, np.inf], [-np.inf, np.inf]
    for end, (limit, side) in enumerate(zip(limits, (-1, 1), strict=True)):
        if any(limit is each for each in given):
            # A value on the limit stays valid: allow half a step of packing, or the rounding of single precision.
            stored = packing.as_meant(limit) if limit.dtype == packing.on_disk else float(limit)
            as_packed[end] = stored + side * (0.5 if packing.on_disk.kind in "iu" else 1e-6 * abs(stored))
            as_unpacked[end] = stored + side * max(1e-6 * abs(stored), packing.is_packed * abs(packing.scale) / 2)
    low, high = sorted(map(packing.unpack, as_packed))
    if not packing.is_packed:
        return min(as_unpacked), max(as_unpacked)
    if all(limit.dtype in (packing.on_disk, packing.meant) for limit in given):
        return low, high
    if packing.meant.kind in "iu" and all(limit.dtype.kind in "iu" for limit in given):
        storable = np.iinfo(packing.meant)
        greatest = max(abs(packing.unpack(end)) for end in (storable.min, storable.max))
        if packing.meant != packing.on_disk or max(abs(float(limit)) for limit in given) > FAR_BEYOND * greatest:
            return low, high
    return min(low, *as_unpacked), max(high, *as_unpacked)


def without_invalid(data: xr.DataArray, what: str) -> xr.DataArray:
    """Data that xarray read from a file, less what the file declares invalid. Lazy data stay lazy.

    Arithmetic drops the encoding, and with it the certainty that the attributes still describe the values.
    """
    if "source" not in data.encoding or data.dtype.kind not in "iuf" or "scale_factor" in data.attrs:
        return data
    validity, stored_shape = Validity.of(data.variable), data.encoding.get("original_shape") or data.shape
    is_joined = data.size > math.prod(stored_shape) or max(data.shape, default=0) > max(stored_shape, default=0)
    if not validity or (is_joined and validity.packing.is_packed):  # Each file may have had its own packing.
        return data
    mask = partial(validity.mask, where=what, may_be_converted=True)
    if data.chunks is None:
        return data.copy(deep=False, data=mask(data.values))
    meta = np.empty((0,) * data.ndim, data.dtype if data.dtype.kind == "f" else float)
    return data.copy(deep=False, data=data.data.map_blocks(mask, meta=meta))


def without_valid_range(data: xr.DataArray) -> xr.DataArray:
    """For data to which their declared range has been applied, and which were changed since, so may lie beyond it."""
    attrs = {name: value for name, value in data.attrs.items() if name not in RANGE_ATTRIBUTES}
    return data.drop_attrs(deep=False).assign_attrs(attrs)
