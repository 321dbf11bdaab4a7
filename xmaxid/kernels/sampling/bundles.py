"""The later sites of the functions that a field has accepted, drawn for `WIDTH` functions at once.

Whether a function is accepted depends only on the sites before its own, and most are accepted at early sites. So the
sites are taken in *stages*. A function is drawn by itself up to the end of its stage. It then joins a *bundle* of
functions with the same rung of weights, which is drawn on a stage at a time, or to the last site once it is full.
"""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.cholesky import Proposal
from xmaxid.kernels.sampling.pairs import PLACE_ROWS, load_places, pair, place_of, set_place
from xmaxid.kernels.sampling.sparse_weights import Sparse, drawn_value
from xmaxid.kernels.sampling.streams import branch, fill_single_normals
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros, lane_max, load, store, widened
from xmaxid.kernels.simd.row_blocks import padded

_STREAMS = WIDTH // 2  # Of a function. One word of each gives the noise at a block of `WIDTH` sites.


class Bundles(NamedTuple):
    """Scratch arrays of one thread, by bundle. Lanes that have no function yet repeat the first, which does no harm."""

    counts: Array  # Of functions.
    rungs: Array
    streams: Array  # [bundle, stream × WIDTH + lane]
    magnitudes: Floats  # [bundle, lane]
    places: Floats  # Where each function was proposed.
    values: Array  # [bundle, site, lane]: the Gaussian fields, in single precision, as the weights are.


def room_for_bundles(sites: int, count: int) -> Bundles:
    """For a field whose functions lie on `count` adjacent rungs. Bundles that are never used take no memory."""
    return Bundles(
        counts=np.zeros(count, np.int64),
        rungs=np.zeros(count, np.int64),
        streams=np.zeros((count, _STREAMS * WIDTH), np.uint64),
        magnitudes=aligned_zeros(count, WIDTH),
        places=aligned_zeros(PLACE_ROWS * count, WIDTH),
        values=aligned_zeros(count * padded(sites), WIDTH, np.float32).reshape(count, -1, WIDTH),
    )


@kernel
def stage_end(site: int) -> int:
    """Where the stage that holds this site ends. Each adds about a quarter to the sites, in whole blocks of lanes."""
    end = 2 * WIDTH
    while end <= site:
        end += (end // 4 + WIDTH - 1) & -WIDTH
    return end


@inline
def empty_bundles(bundles: Bundles) -> None:
    bundles.counts[:] = 0


@kernel
def _advance(tables: Sparse, bundles: Bundles, bundle: int, levels: Floats, start: int, stop: int) -> None:
    """Draw a bundle's functions at these sites, and raise the levels to them."""
    tables, bundles, levels = borrowed((tables, bundles, levels))
    geometry, rung, values = tables.geometry, bundles.rungs[bundle], bundles.values[bundle]
    magnitudes, origins = load(bundles.magnitudes, bundle), load_places(bundles.places, bundle)
    for first in range(start, stop, WIDTH):
        end = min(first + WIDTH, stop)
        fill_single_normals(bundles.streams[bundle], first, values[first : first + WIDTH])
        for site in range(first, end):
            store(values, site, drawn_value(tables, rung, values, site, load(values, site)))
        for site in range(first, end):
            functions = magnitudes * widened(load(values, site))
            if geometry.intrinsic:
                c, d = pair(geometry, origins, place_of(geometry, site))
                functions -= d + 1 - c
            levels[np.uint64(site)] = max(levels[np.uint64(site)], lane_max(functions))


@inline
def advance_bundles(tables: Sparse, bundles: Bundles, levels: Floats, start: int, stop: int) -> None:
    for bundle in range(len(bundles.counts)):
        if bundles.counts[bundle]:
            _advance(tables, bundles, bundle, levels, start, stop)


@inline
def add_function(
    tables: Sparse, bundles: Bundles, levels: Floats, proposal: Proposal, rung: int, drawn: Floats, stop: int
) -> None:
    """Take over a function whose Gaussian field is `drawn` up to `stop`, where all bundles stand."""
    site, _, _, magnitude, stream = proposal
    counts, rungs, streams, magnitudes, places, values = bundles
    bundle = np.uint64(rung % len(counts))
    lane = counts[bundle]
    for own in range(lane, lane + 1 if lane else WIDTH):
        magnitudes[bundle, own] = magnitude
        for part in range(_STREAMS):  # The stream's other indices serve the first sites.
            streams[bundle, part * WIDTH + own] = branch(stream, -1 - part)
        set_place(places, np.int64(bundle), own, place_of(tables.geometry, site))
    for row in range(np.uint64(stop)):
        if lane:
            values[bundle, row, np.uint64(lane)] = drawn[row]
        else:
            store(values[bundle], row, drawn[row])
    counts[bundle], rungs[bundle] = (lane + 1) % WIDTH, rung
    if lane + 1 == WIDTH:
        _advance(tables, bundles, np.int64(bundle), levels, stop, len(tables.neighbours))
