"""Read `region=`: which sites lie in which region."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.labelled.alignment import align, positions, time_axis, unwrapped_like
from xmaxid.labelled.coordinates import LONGITUDE, Position, locate
from xmaxid.labelled.layout import Frame, plain_labels, sites_of
from xmaxid.regions.outlines import bounding_box, is_named, read_outline

REGION = "region"
OUTSIDE = re.compile(r"sea|ocean|water|land|(.*_)?(out(side)?|no[nt]?|none|false|masked|invalid|excluded)(_.*)?", re.I)
"""Names of the flag 0 in a mask that says yes or no, where a numbered mask would name a region."""
Coords = Mapping[Hashable, xr.Variable]


@dataclass(frozen=True)
class Regions:
    """One or more regions, which may overlap. Each holds a site."""

    inside: Array
    """Booleans [region, site], with the sites in the order of a `Frame`'s columns."""
    coords: dict[str, xr.Variable]
    """The labels, `region`, and a mask's other coordinates on that dimension. Empty for one region without a name."""

    def __len__(self) -> int:
        return len(self.inside)

    @property
    def labels(self) -> Array | None:
        """None if the result is to have no dimension of regions."""
        return self.coords[REGION].values if self.coords else None


def read_regions(
    region: Any, coords: Coords, sizes: Mapping[str, int], position: Position | None, usable: Array | None = None
) -> Regions:
    """The sites of each region. None, or "all", is one region of all sites.

    `sizes` has the dimensions of the sites, and `coords` their labels and the position, as `find_position` leaves
    them. A cell belongs to a region if its centre does. Sites that are not `usable` belong to none.
    """
    reader = _Reader(coords, Frame({}, dict(sizes)), position)
    regions = reader.read_named(region) if is_named(region) else reader.read(region, Message(Argument(REGION)))
    reader.refuse_empty(regions.inside, regions.labels, usable)
    return regions if usable is None else Regions(regions.inside & usable, regions.coords)


def is_outline(region: Any) -> bool:
    return not (region is None or isinstance(region, xr.DataArray) or (isinstance(region, str) and region == "all"))


def on_sites(
    field: xr.DataArray, coords: Coords, sizes: Mapping[str, int], position: Position | None, what: Message
) -> xr.DataArray:
    """A mask or weights as floats in the order of the sites, by label, with NaN at the sites that it lacks."""
    coords = dict(coords)
    if position and position.spherical and position.x in sizes:
        coords[position.x] = xr.Variable(position.x, coords[position.x].values, LONGITUDE)
        field = _with_axes_of(field, position, sizes)
    if sizes and not set(sizes) & {*field.dims, *field.coords}:
        raise InputError(what, f" must lie on the sites' dimensions, {listing(sizes)}, not on {listing(field.dims)}.")
    for dim in (dim for dim in sizes if dim in field.dims and dim in coords):
        if not any(dim in field[name].dims for name in field.coords if name in coords):
            raise InputError(what, f" has no {dim!r} labels, so it cannot be matched. Add them with assign_coords.")
        if len(sizes) > 1 and dim in field.coords and _skips_cells(field[dim].values, coords[dim]):
            raise InputError(
                what,
                f" is on another grid than the data: its {dim!r} labels differ. Put it on the data's grid, for "
                "example with .reindex_like(data, method='nearest').",
            )
    return align(field, coords, sizes, what, allow_extra=True)


def _with_axes_of(field: xr.DataArray, position: Position, sizes: Mapping[str, int]) -> xr.DataArray:
    """A field on `longitude` and `latitude` suits data on `lon` and `lat`."""
    located = None if set(sizes) <= set(field.dims) else locate(field.coords.to_dataset())
    if not located or not located[1].spherical:
        return field
    names = {located[1].x: position.x, located[1].y: position.y}
    return field.rename({own: name for own, name in names.items() if own in field.dims and name not in field.coords})


def _skips_cells(labels: Array, axis: xr.Variable) -> bool:
    """Whether cells of the grid lie between neighbouring labels, which are then no cut of that grid."""
    wanted = axis.values
    if labels.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf" or not labels.size:
        return False
    labels = unwrapped_like(labels, axis)
    labels, lacking = np.unique(labels), wanted[positions(wanted, labels) < 0]
    gaps, after = np.diff(labels), np.searchsorted(labels, lacking)
    gaps_with_cells = gaps[after[(after > 0) & (after < len(labels))] - 1]
    # A cut that lies across the grid's seam has one wide gap. Another grid has cells in gaps of its usual width.
    return bool(gaps_with_cells.size and gaps_with_cells.min() < 1.5 * gaps.min())


@dataclass(frozen=True)
class _Reader:
    coords: Coords
    frame: Frame
    position: Position | None

    def read_named(self, named: Mapping[Any, Any]) -> Regions:
        if not named:
            raise InputError(Argument(REGION), " is an empty dict. Name a region in it, or leave it out.")
        each = [self.read(region, Message(f"The region {name!r}")) for name, region in named.items()]
        if several := [name for name, regions in zip(named, each, strict=True) if len(regions) > 1]:
            raise InputError(f"The region {several[0]!r} is a mask of several. Select one, or give it without a dict.")
        return Regions(np.concatenate([regions.inside for regions in each]), labels_of(named))

    def read(self, region: Any, what: Message) -> Regions:
        if isinstance(region, xr.DataArray):
            return self._read_mask(region, what)
        if not is_outline(region):
            return Regions(np.ones(self.frame.shape, bool), {})
        outline = read_outline(region, self.position is None or self.position.spherical, what)
        if self.position is None:
            cause = " is an outline, but the data have no coordinates that place the sites."
            raise InputError(what, cause, " Add 'lon' and 'lat' with assign_coords, or give a boolean DataArray.")
        return Regions(outline.holds(sites_of(self.coords, self.position, self.frame))[None], {})

    def _read_mask(self, mask: xr.DataArray, what: Message) -> Regions:
        sizes, mask = self.frame.columns, _by_number(mask.compute())
        _check_boolean(mask.values, what)
        mask = on_sites(mask, self.coords, sizes, self.position, what)
        mask = mask.squeeze([dim for dim in mask.dims if dim not in (*sizes, REGION) and mask.sizes[dim] == 1])
        own = [str(dim) for dim in mask.dims if dim not in sizes]
        if not own:
            return Regions(self.frame.by_site(mask.variable)[None] == 1, {})
        if len(own) > 1 or time_axis(mask[own[0]]) or not mask.size:
            cause = f" varies along {listing(own)}, but a mask has the sites and at most one dimension of regions."
            raise InputError(what, cause, " Select one, or reduce it with .any() or .all().")
        inside = Frame({own[0]: mask.sizes[own[0]]}, sizes).matrix(mask.variable.set_dims({**mask.sizes, **sizes}))
        labelled = plain_labels(mask.coords.to_dataset())
        coords = {
            str(name): xr.Variable(REGION, coord.values, coord.attrs)
            for name, coord in labelled.coords.items()
            if coord.dims == (own[0],) and name != own[0]
        }
        labels = labelled[own[0]].values if own[0] in labelled.coords else np.arange(len(inside))
        return Regions(inside == 1, coords | {REGION: _label_variable(labels)})

    def refuse_empty(self, inside: Array, labels: Array | None, usable: Array | None) -> None:
        def named(empty: Any) -> Message:
            return Message(Argument(REGION) if labels is None else f"The region {listing(labels[empty])}")

        if (empty := ~inside.any(axis=1)).any():
            raise InputError(named(empty), f" holds no site.{self._extent()} Move or widen it, or leave it out.")
        if usable is not None and (empty := ~(inside & usable).any(axis=1)).any():
            raise InputError(named(empty), " holds only sites without data. Move or widen it, or leave it out.")

    def _extent(self) -> str:
        if self.position is None:
            return ""
        x, y = (self.coords[name].values for name in (self.position.x, self.position.y))
        return f" The sites span {bounding_box(x, y)}, and a cell counts if its centre is inside."


def _by_number(mask: xr.DataArray) -> xr.DataArray:
    """A mask that numbers and names its regions in CF's flags, with a dimension of those. Any other as it is."""
    numbers, meanings = np.ravel(mask.attrs.get("flag_values", [])), str(mask.attrs.get("flag_meanings", "")).split()
    if mask.dtype.kind not in "iuf" or REGION in mask.dims or not numbers.size:
        return mask
    names = dict(zip(numbers.tolist(), meanings if len(meanings) == len(numbers) else numbers.tolist(), strict=True))
    present = np.unique(mask.values[mask.notnull().values]).tolist()
    if present == [0, 1]:
        says_no = mask.attrs.get("standard_name") != REGION and (not meanings or OUTSIDE.fullmatch(meanings[0]))
        was_compared = mask.dtype.kind != "f" and len(names) > 2  # `(mask == 3).astype(int)` keeps the attributes.
        if says_no or was_compared:
            return mask
    if present in ([], [1]) or not set(present) <= set(names):
        return mask
    each = xr.DataArray(present, {REGION: [names[number] for number in present]}, REGION)
    return each == mask.drop_vars(REGION, errors="ignore")


def _check_boolean(values: Array, what: Message) -> None:
    """Numbers pass where they can mean only one thing: 1 inside, and either 0 or NaN outside."""
    is_binary = values.dtype.kind in "iuf" and (
        np.isin(values, (0, 1)).all() or (np.isnan(values) | (values == 1)).all()
    )
    if values.dtype.kind != "b" and not is_binary:
        raise InputError(
            what,
            " must be True inside and False outside. From numbered regions or shares of cells, make such a mask with "
            "`mask == 3`, `mask.notnull()` or `mask > 0.5`, or with regionmask's mask_3D.",
        )


def labels_of(named: Mapping[Any, Any]) -> dict[str, xr.Variable]:
    """The coordinate of a dict of regions."""
    labels = np.array(list(named) if all(isinstance(name, Real) for name in named) else list(map(str, named)))
    return {REGION: _label_variable(labels)}


def _label_variable(labels: Array) -> xr.Variable:
    if len(np.unique(labels)) < len(labels):
        raise InputError(Argument(REGION), f" repeats a label among {listing(labels)}. Give each region its own.")
    return xr.Variable(REGION, labels, {"long_name": "region"})
