"""The mean of each region at each time step, over the sites that have a value then."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, listing, warn
from xmaxid.labelled.sentinels import mask_sentinels
from xmaxid.maxima import stretches
from xmaxid.maxima.areas import Area, Areas
from xmaxid.maxima.peaks import ROUNDING
from xmaxid.maxima.stretches import apply_by_chunk

TOTAL, WEIGHT = range(2)
THIN = 0.5
"""A mean of fewer sites varies more, and so gives greater maxima. Below this share of a region's weight, it warns."""


def area_means(series: xr.Variable, areas: Areas, min_area: float | None) -> xr.Variable:
    """From a series with time first to one with the regions in place of the sites. Lazy data stay lazy."""
    series = series.isel(areas.cut).transpose(..., *areas.cut)
    kept = series.ndim - len(areas.cut)
    finish = partial(_means, names=areas.names, min_area=min_area)
    if series.chunks:
        sums = _lazy_sums(series.data, areas.each, kept).rechunk({0: -1})
        means = apply_by_chunk(finish, sums, chunks=sums.chunks[:-1], drop_axis=sums.ndim - 1)
    else:
        means = finish(_sums(series, areas.each, kept))
    return xr.Variable((*series.dims[:kept], *areas.dims), means if areas.dims else means[..., 0])


def _sums(values: Any, areas: Sequence[Area], kept: int) -> Floats:
    """[..., region, 2]: the weighted total and the weight of the sites with a value. Sites follow `kept` axes."""
    sums = np.zeros((*values.shape[:kept], len(areas), 2))
    flat = [np.ravel_multi_index(area.index, values.shape[kept:]) if area.index else [0] for area in areas]
    length = max(stretches.STRETCH_SIZE // max(math.prod(values.shape[1:]), 1), 1)
    for start in range(0, len(values), length):
        piece = np.asarray(values[start : start + length])
        piece = mask_sentinels(piece if piece.dtype.kind == "f" else piece.astype(np.float64))
        piece = piece.reshape(*piece.shape[:kept], -1)
        for row, (area, sites) in enumerate(zip(areas, flat, strict=True)):
            own, found = np.take(piece, sites, axis=-1), sums[start : start + length, ..., row, :]
            if (missing := np.isnan(own)).any():
                own[missing] = 0
                found[..., WEIGHT] = _weighted(~missing, area.weights)
            else:
                found[..., WEIGHT] = area.weights.sum()
            found[..., TOTAL] = _weighted(own, area.weights)
    return sums


def _weighted(values: Array, weights: Floats) -> Floats:
    """In double precision, without a copy of the values, and without threads of BLAS under those of dask."""
    return np.asarray(np.einsum("...s,s->...", values, weights))


def _lazy_sums(values: Any, areas: Sequence[Area], kept: int) -> Any:
    """`_sums` of a dask array, tile by tile of its sites. A tile outside every region is not read."""
    tiles = []
    edges = [list(pairwise(np.cumsum([0, *chunks]).tolist())) for chunks in values.chunks[kept:]]
    for tile in product(*edges):
        parts = [_part_in(area, tile) for area in areas]
        if any(part.weights.size for part in parts):
            own = values[(..., *(slice(*ends) for ends in tile))]
            axes = {"drop_axis": list(range(kept, values.ndim)), "new_axis": [kept, kept + 1]}
            chunks = *values.chunks[:kept], (len(areas),), (2,)
            tiles.append(apply_by_chunk(partial(_sums, areas=parts, kept=kept), own, np.float64, chunks=chunks, **axes))
    return tiles[0] if len(tiles) == 1 else np.stack(tiles).sum(axis=0)


def _part_in(area: Area, tile: Sequence[tuple[int, int]]) -> Area:
    inside = np.ones(len(area.weights), bool)
    for at, (start, stop) in zip(area.index, tile, strict=True):
        inside &= (at >= start) & (at < stop)
    index = tuple(at[inside] - start for at, (start, _) in zip(area.index, tile, strict=True))
    return Area(index, area.weights[inside])


def _means(sums: Floats, names: Sequence[str], min_area: float | None) -> Floats:
    """Weights count against those of the region's fullest step, so that cells which never have data are no gap."""
    total, weight = sums[..., TOTAL], sums[..., WEIGHT]
    fullest = weight.max(axis=0)
    present = weight > 0
    thin = present & (weight < fullest * ((THIN if min_area is None else min_area) - ROUNDING))
    if empty := [name for row, name in enumerate(names) if not present[..., row].any()]:
        warn(f"No site has data in {listing(empty)}, so the maxima are missing. Move or widen it, or leave it out.")
    if min_area is not None:
        present &= ~thin
    elif thin.any():
        shares = (
            f"{name} ({own.mean():.2%} of them)" for row, name in enumerate(names) if (own := thin[..., row]).any()
        )
        warn(
            f"At some time steps, sites with over half of the weight are missing in {listing(shares)}. A mean of "
            "fewer sites has greater extremes. Leave those steps out with ",
            Argument("min_area", THIN),
            ", or keep them with ",
            Argument("min_area", 0),
            ".",
        )
    return np.asarray(np.divide(total, weight, out=np.full(total.shape, np.nan), where=present))
