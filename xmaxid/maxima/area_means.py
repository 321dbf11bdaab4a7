"""The mean of each region at each time step, from one pass over the data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, listing, warn
from xmaxid.maxima import stretches
from xmaxid.maxima.areas import Area, Areas
from xmaxid.maxima.filling import filled_means, share_no_steps
from xmaxid.maxima.peaks import ROUNDING
from xmaxid.maxima.steps import Steps
from xmaxid.maxima.tallies import Tally
from xmaxid.units.conversion import is_temperature, usual_spelling

THIN = 0.5
"""A mean of fewer sites varies more, and so gives greater maxima. Below this share of a region's weight, it warns."""
Tile = dict[int, Area]
"""The sites within one chunk, of each mean that has any there. A mean is that of one region in one member."""


def area_means(steps: Steps, areas: Areas, min_area: float | None, units: Any) -> xr.Variable:
    """From a series with time first to one with the regions in place of the sites. Lazy data stay lazy."""
    series = steps.series.isel(areas.cut).transpose(..., *areas.cut)
    kept = series.ndim - len(areas.cut)
    shape = (*series.shape[:kept], len(areas.each))
    every = [_in_member(area, member) for member in np.ndindex(shape[1:-1]) for area in areas.each]
    months = xr.DataArray(steps.timeline.dates).dt.month.values
    may_scale = not (units and is_temperature(usual_spelling(str(units))))
    averager = _Averager(shape, areas.names, months, steps.timeline.per_day, min_area, may_scale)
    tallies = partial(_tallies, without_codes=steps.screen_of_pieces, may_scale=may_scale)
    if series.chunks:
        means = _lazy_means(series.data, every, averager, tallies)
    else:
        tile = dict(enumerate(every))
        means = _means(averager, [tile], [tallies(series, tile, months)])
    return xr.Variable((*series.dims[:kept], *areas.dims), means if areas.dims else means[..., 0])


@dataclass(frozen=True)
class _Averager:
    shape: tuple[int, ...]
    """[step, member..., region]"""
    names: Sequence[str]
    months: Array
    per_day: int
    min_area: float | None
    may_scale: bool


def _in_member(area: Area, member: tuple[int, ...]) -> Area:
    return Area((*(np.full(len(area.weights), at) for at in member), *area.index), area.weights)


def _tallies(
    values: Any, tile: Tile, months: Array, without_codes: Callable[[Array], Array], may_scale: bool
) -> dict[int, Tally]:
    flat = {row: np.ravel_multi_index(own.index, values.shape[1:]) if own.index else [0] for row, own in tile.items()}
    length = max(stretches.STRETCH_SIZE // max(math.prod(values.shape[1:]), 1), 1)
    found: list[dict[int, Tally]] = []
    for start in range(0, len(values), length):
        cut = slice(start, start + length)
        piece = without_codes(np.asarray(values[cut])).reshape(len(months[cut]), -1)
        tally = partial(Tally.of, months=months[cut], with_squares=may_scale)
        found.append({row: tally(np.take(piece, flat[row], axis=1), tile[row].weights) for row in tile})
        if len(found) > stretches.MERGED_AT_ONCE:
            found = [_in_turn(*found)]
    return _in_turn(*found)


def _in_turn(*pieces: dict[int, Tally]) -> dict[int, Tally]:
    return {row: Tally.in_turn([piece[row] for piece in pieces]) for row in pieces[0]}


def _lazy_means(values: Any, every: Sequence[Area], averager: _Averager, tallies_of: Callable[..., Any]) -> Any:
    """Tile by tile of the sites. A tile outside every region is not read."""
    import dask
    import dask.array

    def constant(value: Any) -> Any:
        return dask.delayed(value, traverse=False)

    times, *edges = (list(pairwise(np.cumsum([0, *chunks]).tolist())) for chunks in values.chunks)
    blocks, tiles, tallies = values.to_delayed(), [], []
    for index, ends in zip(np.ndindex(blocks.shape[1:]), product(*edges), strict=True):
        if tile := {row: part for row, area in enumerate(every) if (part := _part_in(area, ends)).weights.size}:
            tiles.append(constant(tile))
            pieces = [
                dask.delayed(tallies_of)(block, tiles[-1], averager.months[start:stop])
                for block, (start, stop) in zip(blocks[:, *index], times, strict=True)
                if start < stop
            ]
            while len(pieces) > 1:
                starts = range(0, len(pieces), stretches.MERGED_AT_ONCE)
                pieces = [dask.delayed(_in_turn)(*pieces[at : at + stretches.MERGED_AT_ONCE]) for at in starts]
            tallies += pieces
    means = dask.delayed(_means)(constant(averager), tiles, tallies)
    return dask.array.from_delayed(means, averager.shape, meta=np.empty((0,) * len(averager.shape)))


def _part_in(area: Area, tile: Sequence[tuple[int, int]]) -> Area:
    inside = np.ones(len(area.weights), bool)
    for at, (start, stop) in zip(area.index, tile, strict=True):
        inside &= (at >= start) & (at < stop)
    index = tuple(at[inside] - start for at, (start, _) in zip(area.index, tile, strict=True))
    return Area(index, area.weights[inside])


def _means(averager: _Averager, tiles: Sequence[Tile], tallies: Sequence[dict[int, Tally]]) -> Floats:
    count, apart = math.prod(averager.shape[1:]), []
    means, held = np.empty((2, averager.shape[0], count))
    for row in range(count):
        tally = Tally.side_by_side([own[row] for own in tallies if row in own])
        weights = np.concatenate([tile[row].weights for tile in tiles if row in tile])
        means[:, row] = filled_means(tally, weights, averager.months, averager.per_day, averager.may_scale)
        held[:, row] = tally.held(weights)
        if share_no_steps(tally):
            apart.append(averager.names[row % len(averager.names)])
    if apart:
        warn(
            f"In {listing(dict.fromkeys(apart))}, some sites have no day in common with the others, so their usual "
            "difference is not known, and the mean may jump where they take over. Add a site that overlaps both."
        )
    is_thin = _too_thin(held.reshape(averager.shape), averager.names, averager.min_area)
    return np.where(is_thin, np.nan, means.reshape(averager.shape))


def _too_thin(weight: Floats, names: Sequence[str], min_area: float | None) -> Array:
    """Weights count against those of the region's fullest step, so that cells which never have data are no gap."""
    present = weight > 0
    thin = present & (weight < weight.max(axis=0) * ((THIN if min_area is None else min_area) - ROUNDING))
    if empty := [name for row, name in enumerate(names) if not present[..., row].any()]:
        warn(f"No site has data in {listing(empty)}, so the maxima are missing. Move or widen it, or leave it out.")
    if min_area is not None:
        return np.asarray(thin)
    if thin.any():
        shares = (
            f"{name} ({own.mean():.2%} of them)" for row, name in enumerate(names) if (own := thin[..., row]).any()
        )
        warn(
            f"At some time steps, sites with over half of the weight are missing in {listing(shares)}. They are "
            "filled from the others, but a mean of fewer sites has greater extremes. Leave those steps out with ",
            Argument("min_area", THIN),
            ", or keep them with ",
            Argument("min_area", 0),
            ".",
        )
    return np.zeros_like(thin)
