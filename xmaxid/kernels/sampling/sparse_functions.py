"""Draws of one spectral function in which each site depends only on its nearest earlier ones (Vecchia, 1988).

In the sites' order, W[i] = Σ weights[i, k] W[neighbours[i, k]] + weights[i, -1] noise[i]. So W is linear in the noise,
and to fix W at a few sites is to project the noise.
"""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.kernels.options import fast_kernel, inline, kernel
from xmaxid.kernels.sampling.cholesky import Proposal, Workspace, extend_lower, leading_dot
from xmaxid.kernels.sampling.marks import is_marked, last_marked_before, mark, unmark
from xmaxid.kernels.sampling.sparse_weights import JITTER, Sparse, nearby_pair, pair
from xmaxid.kernels.sampling.streams import normal
from xmaxid.kernels.simd.lanes import WIDTH, any_lane, spread
from xmaxid.kernels.simd.row_blocks import load, multiply_add, store
from xmaxid.kernels.simd.vector_math import exp

# A site that moves no previewed one by this share of their least conditional deviation is left out of the conditioning.
# Hundreds of such effects add up at a long range, to about 30 times this share of the function's value.
_FAINT = 2e-5


@inline
def _preview(tables: Sparse, work: Workspace, proposal: Proposal, decay: float) -> int:
    """Draw the nearest earlier sites from the model itself. Returns how many sites are now fixed, or 0 to reject."""
    site, settled, value, magnitude, stream = proposal
    geometry, neighbours, _ = tables
    levels, _, variogram, innovations, lower, _, _ = work
    count = min(settled + 1, neighbours.shape[1] + 1, WIDTH)
    innovations[0], lower[0, 0], variogram[0] = value, 1.0, 0.0
    for rank in range(1, count):
        other = neighbours[site, rank - 1]
        variogram[rank] = 0.0
        for above in range(rank):
            c, d = nearby_pair(tables, site, rank, above)
            if not geometry.intrinsic:
                lower[rank, above] = c * exp(-decay * d) * (1 / (1 + JITTER))
            elif above:
                lower[rank, above] = variogram[rank] + variogram[above] - (d + 1 - c) + 1
            else:
                variogram[rank], lower[rank, 0] = d + 1 - c, 1.0
        lower[rank, rank] = 1 + 2 * variogram[rank]
        if extend_lower(lower, rank) < JITTER * lower[rank, rank] / 2:
            return rank
        innovations[rank] = normal(stream, rank)
        if magnitude * leading_dot(lower, rank, innovations, rank + 1) - variogram[rank] >= levels[other]:
            return 0
    return count


@inline
def _condition_noise(tables: Sparse, rung: int, work: Workspace, proposal: Proposal, count: int) -> None:
    """Set the noise of the marked sites so that it gives the previewed values.

    Row i of `loadings` is the effect of noise i on each previewed site. It is zero unless i is an ancestor of one, and
    fades with distance. Only the ancestors that matter are visited, and marked. So at a short range the cost does not
    grow with the grid.
    """
    site, _, _, _, stream = proposal
    geometry, neighbours, weights = tables
    _, _, noise, innovations, lower, loadings, marks = work
    gram, misfit = len(neighbours), len(neighbours) + WIDTH  # Spare rows of `loadings`.
    for word in range(len(marks)):
        marks[word] = 0
    faint = 0.0 if geometry.intrinsic else _FAINT  # The level that intrinsic sites share never fades.
    least = faint
    for rank in range(count):
        other = np.int64(neighbours[site, rank - 1]) if rank else site
        loadings[other, rank], least = 1.0, min(least, faint * lower[rank, rank])
        loadings[misfit, rank] = leading_dot(lower, rank, innovations, rank + 1)
        mark(marks, other)
    row = site
    while row >= 0:
        here, lanes = np.uint64(row), load(loadings, row, 0)
        noise[here] = normal(stream, WIDTH + row)
        if any_lane(abs(lanes) > least):
            for rank in range(np.uint64(min(row, neighbours.shape[1]))):
                other, weight = np.int64(neighbours[here, rank]), weights[rung, here, rank]
                if weight != 0:
                    store(loadings, other, 0, multiply_add(weight, lanes, load(loadings, other, 0)))
                    mark(marks, other)
            lanes = multiply_add(weights[rung, here, -1], lanes, spread(0.0))
            store(loadings, row, 0, lanes)
            store(loadings, misfit, 0, multiply_add(-noise[here], lanes, load(loadings, misfit, 0)))
            for rank in range(0 if geometry.intrinsic and row == 0 else count):
                total = multiply_add(loadings[here, np.uint64(rank)], lanes, load(loadings, gram + rank, 0))
                store(loadings, gram + rank, 0, total)
        else:
            store(loadings, row, 0, spread(0.0))
            unmark(marks, row)
        row = last_marked_before(marks, row)
    _solve_misfit(loadings, gram, misfit, count, geometry.intrinsic, lower, innovations)
    shift, row = loadings[misfit, 0], site
    while row >= 0:
        change = leading_dot(loadings, row, innovations, count)
        noise[row] += shift if geometry.intrinsic and row == 0 else change
        shift -= change * loadings[row, 0]
        store(loadings, row, 0, spread(0.0))
        row = last_marked_before(marks, row)
    for row in range(gram, misfit + 1):
        store(loadings, row, 0, spread(0.0))


@kernel
def _solve_misfit(
    rows: Floats, gram: int, misfit: int, count: int, intrinsic: bool, lower: Floats, out: Floats
) -> None:
    """Solve the previewed sites' covariance against their misfit.

    If `intrinsic`, only increments from the first site are solved for: the shared level is free.
    """
    skip = 1 if intrinsic else 0
    for rank in range(count - skip):
        row = gram + rank + skip
        for above in range(rank + 1):
            lower[rank, above] = rows[row, above + skip] - skip * (
                rows[row, 0] + rows[gram, above + skip] - rows[gram, 0]
            )
        lower[rank, rank] += 1e-13 * rows[row, rank + skip]
        extend_lower(lower, rank)
        residual = rows[misfit, rank + skip] - skip * rows[misfit, 0]
        out[rank] = (residual - leading_dot(lower, rank, out, rank)) / lower[rank, rank]
    total = 0.0
    for rank in range(count - skip - 1, -1, -1):
        solved = out[rank] / lower[rank, rank]
        for above in range(rank):
            out[above] -= solved * lower[rank, above]
        out[rank + skip] = solved
        total += solved
    if intrinsic:
        out[0] = -total


@fast_kernel
def _sweep(tables: Sparse, rung: int, work: Workspace, proposal: Proposal) -> bool:
    site, settled, _, magnitude, stream = proposal
    geometry, neighbours, weights = tables
    levels, field, noise, _, _, _, marks = work
    table, last = np.uint64(rung), np.uint64(neighbours.shape[1])
    for row in range(len(neighbours)):
        here = np.uint64(row)
        total = weights[table, here, last] * (noise[here] if is_marked(marks, row) else normal(stream, WIDTH + row))
        for rank in range(min(here, last)):
            total += weights[table, here, rank] * noise[np.uint64(neighbours[here, rank])]
        noise[here] = total  # From here on it holds W.
        total *= magnitude
        if geometry.intrinsic and row != site:
            c, d = pair(geometry, np.int32(row), np.int32(site))
            total -= d + 1 - c
        field[0, here] = total
        if row < settled and total >= levels[here]:
            return False
    return True


@inline
def draw_sparse(tables: Sparse, work: Workspace, proposal: Proposal, decay: float, rung: int) -> bool:
    """As the exact draws: leave the function in `work.field`, unless one of the first `settled` sites rejects it."""
    count = _preview(tables, work, proposal, decay)
    if count == 0:
        return False
    _condition_noise(tables, rung, work, proposal, count)
    return _sweep(tables, rung, work, proposal)
