"""The change of a function's noise that gives it the previewed values.

The Gaussian field is linear in its noise, so that change is a projection. A site's noise has an effect on a previewed
site only if it is an *ancestor*: that site, a neighbour of it, a neighbour of a neighbour, and so on. Effects fade with
distance, and only the ancestors that matter are visited. So at a short range the cost does not grow with the grid.
"""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.cholesky import Proposal, Workspace, extend_lower, leading_dot
from xmaxid.kernels.sampling.marks import last_marked_before, mark
from xmaxid.kernels.sampling.pairs import ranked_site
from xmaxid.kernels.sampling.sparse_weights import Sparse
from xmaxid.kernels.sampling.streams import normal
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.lanes import (
    WIDTH,
    aligned_zeros,
    any_lane,
    lane_sum,
    load,
    spread,
    spread_like,
    store,
    widened,
)

# A site that moves no previewed one by this share of their least conditional deviation is left out of the conditioning.
# Hundreds of such effects add up at a long range, to about 30 times this share of the function's value.
_FAINT = 2e-5
_ALWAYS_VISITED = 600  # So many of the first sites are quicker to visit than to mark. No result depends on it.
_MISFIT, _SOLVED = WIDTH, WIDTH + 1  # The rows of `system` after the covariances.


class Ancestors(NamedTuple):
    """Scratch arrays of one thread. Lanes are the previewed sites."""

    marks: Array  # A bit for each site that is yet to be visited, in words of 64.
    loadings: Array  # [site, lane]: the effect of that site's value. Single precision, as the weights have.
    sites: Array  # The ancestors that matter.
    effects: Floats  # [ancestor, lane]: the effect of its noise.
    system: Floats  # The previewed sites' covariances, their misfit, and the one solved against the other.
    changes: Floats  # Of each site's noise. Between draws, these and the loadings are zero.


def room_for_ancestors(sites: int) -> Ancestors:
    return Ancestors(
        marks=np.zeros(sites // 64 + 1, np.uint64),
        loadings=aligned_zeros(sites, WIDTH, np.float32),
        sites=np.zeros(sites, np.uint64),
        effects=aligned_zeros(sites, WIDTH),
        system=aligned_zeros(_SOLVED + 1, WIDTH),
        changes=np.zeros(sites),
    )


@inline
def noise_at(stream: np.uint64, site: int) -> float:
    """Before any change. The stream's first numbers are the preview's."""
    return normal(stream, WIDTH + site)


@inline
def _trace(tables: Sparse, rung: int, ancestors: Ancestors, site: int, count: int, faint: float) -> int:
    """List the ancestors of the first `count` ranks around a site, with their effects. Returns their number."""
    _, neighbours, weights = tables
    marks, loadings, sites, effects, _, _ = ancestors
    table, last = np.uint64(rung), np.uint64(neighbours.shape[1])
    for word in range((site >> 6) + 1):
        marks[word] = 0
    for rank in range(count):
        other = ranked_site(neighbours, site, rank)
        loadings[np.uint64(other), rank] = 1.0
        mark(marks, other)
    found, row = 0, site
    while row >= 0:
        here, lanes = np.uint64(row), load(loadings, row)
        store(loadings, row, spread_like(lanes, 0.0))
        if any_lane(abs(lanes) > faint):
            reach = neighbours.shape[1]
            if weights[table, here, np.uint64(reach - 1)] == 0:  # The last neighbours have faded, or do not exist.
                reach = 0
                for rank in range(neighbours.shape[1]):
                    reach = rank + 1 if weights[table, here, np.uint64(rank)] != 0 else reach
            for rank in range(np.uint64(reach)):
                other = np.int64(neighbours[here, rank])
                store(loadings, other, load(loadings, other) + weights[table, here, rank] * lanes)
            for rank in range(np.uint64(reach if row > _ALWAYS_VISITED else 0)):
                mark(marks, np.int64(neighbours[here, rank]))
            sites[np.uint64(found)] = here
            store(effects, found, widened(lanes) * weights[table, here, last])
            found += 1
        row = last_marked_before(marks, row) if row > _ALWAYS_VISITED else row - 1
    return found


@inline
def _fill_covariances(effects: Floats, found: int, system: Floats) -> None:
    """Four rows at a time, whose sums stay in registers."""
    for top in range(0, WIDTH, 4):
        first = second = third = fourth = spread(0.0)
        for ancestor in range(np.uint64(found)):
            lanes = load(effects, ancestor)
            first += effects[ancestor, top] * lanes
            second += effects[ancestor, top + 1] * lanes
            third += effects[ancestor, top + 2] * lanes
            fourth += effects[ancestor, top + 3] * lanes
        for row, total in enumerate((first, second, third, fourth)):
            store(system, top + row, total)


@inline
def _solve(system: Floats, count: int, intrinsic: bool, lower: Floats) -> None:
    """If `intrinsic`, only increments from the first site are solved for: the shared level is free."""
    skip, misfit, out = 1 if intrinsic else 0, system[_MISFIT], system[_SOLVED]
    store(system, _SOLVED, spread(0.0))
    for rank in range(count - skip):
        row = rank + skip
        for above in range(rank + 1):
            column = above + skip
            lower[rank, above] = system[row, column] - skip * (system[row, 0] + system[0, column] - system[0, 0])
        lower[rank, rank] += 1e-13 * system[row, row]
        extend_lower(lower, rank)
        residual = misfit[row] - skip * misfit[0]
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


@kernel
def change_noise(
    tables: Sparse, rung: int, ancestors: Ancestors, work: Workspace, proposal: Proposal, count: int
) -> int:
    """Set `ancestors.changes` for the `count` previewed sites. Returns the number of ancestors that have one."""
    tables, ancestors, work = borrowed((tables, ancestors, work))
    site, _, _, _, stream = proposal
    _, _, sites, effects, system, changes = ancestors
    intrinsic, lower = tables.geometry.intrinsic, work.nearby
    least_deviation = 1.0
    store(system, _MISFIT, spread(0.0))
    for rank in range(count):
        least_deviation = min(least_deviation, lower[rank, rank])
        system[_MISFIT, rank] = leading_dot(lower, rank, work.innovations, rank + 1)
    # The level that intrinsic sites share never fades. It is the noise of site 0, which is the last ancestor.
    found = _trace(tables, rung, ancestors, site, count, 0.0 if intrinsic else _FAINT * least_deviation)
    projected = found - 1 if intrinsic else found

    misfit = load(system, _MISFIT)
    for ancestor in range(found):
        misfit -= noise_at(stream, np.int64(sites[ancestor])) * load(effects, ancestor)
    store(system, _MISFIT, misfit)
    _fill_covariances(effects, projected, system)
    _solve(system, count, intrinsic, lower)

    solved, left_at_site = load(system, _SOLVED), system[_MISFIT, 0]
    for ancestor in range(np.uint64(projected)):
        changes[sites[ancestor]] = change = lane_sum(solved * load(effects, ancestor))
        left_at_site -= change * effects[ancestor, 0]
    if intrinsic:
        changes[0] = left_at_site
    return found


@inline
def undo_changes(ancestors: Ancestors, found: int) -> None:
    for ancestor in range(found):
        ancestors.changes[ancestors.sites[ancestor]] = 0.0
