"""Draws of one spectral function in which each site depends only on its nearest earlier ones (Vecchia, 1988).

In the sites' order, W[i] = Σ weights[i, k] W[neighbours[i, k]] + weights[i, -1] noise[i].
"""

from typing import NamedTuple

import numpy as np

from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.bundles import Bundles, add_function
from xmaxid.kernels.sampling.cholesky import Proposal, Workspace
from xmaxid.kernels.sampling.conditioning import Ancestors, change_noise, noise_at, undo_changes
from xmaxid.kernels.sampling.pairs import Geometry, load_places, pair, place_of, set_place
from xmaxid.kernels.sampling.previews import Previews, preview
from xmaxid.kernels.sampling.sparse_weights import Sparse, drawn_value
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.lanes import WIDTH
from xmaxid.kernels.simd.row_blocks import load, store


class Approximate(NamedTuple):
    """The tables that threads share, and the scratch arrays of one."""

    tables: Sparse
    previews: Previews
    ancestors: Ancestors
    bundles: Bundles


@inline
def _subtract_drift(geometry: Geometry, site: int, first: int, work: Workspace) -> None:
    """From a block of the function: the semivariogram to its own site."""
    for lane in range(WIDTH):
        set_place(work.nearby, 0, lane, place_of(geometry, min(first + lane, len(geometry.ranges) - 1)))
    c, d = pair(geometry, load_places(work.nearby, 0), place_of(geometry, site))
    store(work.field, 0, first, load(work.field, 0, first) - (d + 1 - c))
    if first <= site < first + WIDTH:
        work.field[0, site] = work.noise[site]


@kernel
def _complete(sparse: Approximate, work: Workspace, proposal: Proposal, rung: int, previewed: int, stop: int) -> bool:
    """Draw a function that has passed its preview, a block of sites at a time."""
    (tables, _, ancestors, bundles), work = borrowed((sparse, work))
    site, settled, _, magnitude, stream = proposal
    levels, field, gaussian = work.levels, work.field, work.noise
    found, is_rejected = change_noise(tables, rung, ancestors, work, proposal, previewed), False
    for first in range(0, stop, WIDTH):
        for later in range(first, min(first + WIDTH, stop)):
            noise = noise_at(stream, later) + ancestors.changes[np.uint64(later)]
            gaussian[np.uint64(later)] = drawn_value(tables, rung, gaussian, later, noise)
        for lane in range(WIDTH):
            field[0, np.uint64(first + lane)] = magnitude * gaussian[np.uint64(first + lane)]
        if tables.geometry.intrinsic:
            _subtract_drift(tables.geometry, site, first, work)
        for lane in range(WIDTH):
            other = np.uint64(first + lane)
            is_rejected |= (field[0, other] >= levels[other]) & (first + lane < settled)
        if is_rejected:
            break
    undo_changes(ancestors, found)
    if not is_rejected and stop < len(tables.neighbours):
        add_function(tables, bundles, levels, proposal, rung, gaussian, stop)
    return not is_rejected


@inline
def draw_sparse(sparse: Approximate, work: Workspace, proposal: Proposal, rung: int, stop: int) -> bool:
    """As the exact draws: leave the function in `work.field`, unless one of the first `settled` sites rejects it.

    Only the sites before `stop` are drawn. The others are left to the bundles.
    """
    previewed = preview(sparse.tables, sparse.previews, work, proposal, rung)
    return previewed > 0 and _complete(sparse, work, proposal, rung, previewed, stop)
