"""The first look at a function that is proposed at a site: its values at the nearest earlier sites.

They are drawn from the model itself, one by one, and reject most functions after a site or two.
"""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.cholesky import Proposal, Workspace, extend_lower, leading_dot
from xmaxid.kernels.sampling.pairs import PLACE_ROWS, fill_pairs, pair, place_of, ranked_site, triangle
from xmaxid.kernels.sampling.sparse_weights import JITTER, Sparse
from xmaxid.kernels.sampling.streams import normal
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros
from xmaxid.kernels.simd.row_blocks import load, padded, store
from xmaxid.kernels.simd.vector_math import exp

_SITES_WITH_PAIRS = 20_000  # The pairs among each one's nearest are kept, in 44 MB. Others' are worked out.


class Previews(NamedTuple):
    decays: Floats  # g at each rung.
    pairs: Floats  # [row, site], with the rows of `fill_pairs`, for the first sites.


def previews_of(tables: Sparse, decays: Floats) -> Previews:
    sites, ranks = min(len(tables.neighbours), _SITES_WITH_PAIRS), min(tables.neighbours.shape[1] + 1, WIDTH)
    pairs = aligned_zeros(ranks * (ranks + 1), padded(sites))
    _fill_all_pairs(tables, aligned_zeros(PLACE_ROWS * ranks, WIDTH), aligned_zeros(len(pairs), WIDTH), pairs)
    return Previews(decays, pairs)


@kernel
def _fill_all_pairs(tables: Sparse, places: Floats, block: Floats, out: Floats) -> None:
    for first in range(0, out.shape[1], WIDTH):
        fill_pairs(tables.geometry, tables.neighbours, first, places, block)
        for row in range(len(out)):
            store(out, row, first, load(block, row, 0))


@inline
def _ranked_pair(tables: Sparse, pairs: Floats, site: int, rank: int, lower: int) -> tuple[float, float]:
    geometry, neighbours, _ = tables
    if site < pairs.shape[1]:
        row = 2 * triangle(rank, lower)
        return pairs[np.uint64(row), np.uint64(site)], pairs[np.uint64(row + 1), np.uint64(site)]
    one, two = ranked_site(neighbours, site, rank), ranked_site(neighbours, site, lower)
    return pair(geometry, place_of(geometry, one), place_of(geometry, two))


@inline
def preview(tables: Sparse, previews: Previews, work: Workspace, proposal: Proposal, rung: int) -> int:
    """Returns how many sites are now fixed, or 0 to reject. Their factor and their innovations are left in `work`."""
    site, settled, value, magnitude, stream = proposal
    geometry, neighbours, _ = tables
    levels, _, variogram, innovations, lower, _, _ = work
    count, decay = min(settled + 1, neighbours.shape[1] + 1, WIDTH), previews.decays[np.uint64(rung)]
    innovations[0], lower[0, 0], variogram[0] = value, 1.0, 0.0
    for rank in range(1, count):
        here = np.uint64(rank)
        variogram[here] = 0.0
        for above in range(here):
            c, d = _ranked_pair(tables, previews.pairs, site, rank, np.int64(above))
            if not geometry.intrinsic:
                lower[here, above] = c * exp(-decay * d) * (1 / (1 + JITTER))
            elif above:
                lower[here, above] = variogram[here] + variogram[above] - (d + 1 - c) + 1
            else:
                variogram[here], lower[here, 0] = d + 1 - c, 1.0
        lower[here, here] = 1 + 2 * variogram[here]
        if extend_lower(lower, rank) < JITTER * lower[here, here] / 2:
            return rank
        innovations[here] = normal(stream, rank)
        level = levels[np.uint64(ranked_site(neighbours, site, rank))]
        if magnitude * leading_dot(lower, rank, innovations, rank + 1) - variogram[here] >= level:
            return 0
    return count
