"""Whole fields from spectral functions. Of `fixed`, `varying` and `sparse`, two are None, and are compiled away."""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.bundles import advance_bundles, empty_bundles, stage_end
from xmaxid.kernels.sampling.cholesky import Proposal, Workspace
from xmaxid.kernels.sampling.dense_functions import Fixed, Varying, draw_fixed, draw_varying
from xmaxid.kernels.sampling.proposals import LEVEL, RATE, Margin, add_waits, find_levels, propose
from xmaxid.kernels.sampling.sparse_functions import Approximate, draw_sparse
from xmaxid.kernels.sampling.streams import branch, sample_stream, uniform
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.lanes import WIDTH

RUNG = 0.3
"""The step in log g between tables. Its error is part of what benchmarks/simulation_accuracy.py measures."""
AHEAD = 3
"""Arrivals a site that are prepared for all sites at once. Later ones are rare, and are made one at a time."""
LAST_RATE = 750.0
"""No later arrival is drawn: its score, exp(-rate), would be 0 in floating point."""


class Ladder(NamedTuple):
    """Tables by log g = power * log(1 + magnitude) + a sample's shift. Rung k is at origin + k * RUNG.

    Only to find the rung, the first term is kept between `lowest` and `highest`.
    """

    power: float
    lowest: float
    highest: float
    origin: float
    rungs: int

    def decays(self, rungs: Array) -> Floats:
        """g at these rungs."""
        return np.exp(self.origin + RUNG * rungs)


Group = tuple[Fixed | None, Varying | None, Approximate | None, Ladder, Workspace, Floats, Array]
"""Tables, scratch arrays, each row's shift of log g, and the rows of the output that these tables serve."""


@inline
def _draw(
    fixed: Fixed | None,
    varying: Varying | None,
    sparse: Approximate | None,
    ladder: Ladder,
    work: Workspace,
    shift: float,
    proposal: Proposal,
    stop: int,
) -> bool:
    _, _, _, magnitude, stream = proposal
    if fixed is not None:
        return draw_fixed(fixed, work, proposal)
    growth = ladder.power * math.log(1 + magnitude) if ladder.power else 0.0
    log_decay = min(max(growth, ladder.lowest), ladder.highest) + shift
    position = min(max((log_decay - ladder.origin) / RUNG, 0.0), ladder.rungs - 1.0)
    if varying is not None:
        below = int(position)
        jitter = max(varying.jitters[below], varying.jitters[min(below + 1, ladder.rungs - 1)])
        decay = math.exp(min(growth + shift, 600.0))
        return draw_varying(varying, work, proposal, decay, jitter)
    if sparse is not None:  # One of the two rungs around log g, at random, so that it is right on average.
        rung = int(position) + (uniform(stream, 0) < position % 1)
        return draw_sparse(sparse, work, proposal, rung, stop)
    return False


@inline
def _start_stage(sparse: Approximate | None, levels: Floats, start: int, size: int) -> int:
    """Bring the running maximum up to date for the next few sites, and return where they end."""
    if sparse is None:
        return size
    stop = min(stage_end(start), size)
    if start == 0:
        empty_bundles(sparse.bundles)
    advance_bundles(sparse.tables, sparse.bundles, levels, start, stop)
    return stop


@kernel
def maxima(group: Group, key: Array, start: int, margin: Margin, arrivals: Floats, out: Floats) -> None:
    """Fill the group's rows of `out` with levels, by extremal functions (Dombry, Engelke and Oesting, 2016).

    At each site in turn, functions arrive in falling order of their value there, until one falls under the running
    maximum. One that reaches the maximum at an earlier site was counted there. A positive out[sample, 0] is the rate
    given at the first site. `arrivals` is a table of zeros, with AHEAD + 1 rows.
    """
    fixed, varying, sparse, ladder, work, shifts, rows = borrowed(group)
    margin, arrivals = borrowed((margin, arrivals))
    levels, field, size, zero = work.levels, work.field, out.shape[1], np.int64(0)
    for row in rows:
        sample = sample_stream(key, start + row)
        waits, draws = branch(sample, 0), branch(sample, 1)
        for ahead in range(1, AHEAD + 1):
            add_waits(arrivals, ahead, ahead - 1, branch(waits, ahead), zero, len(levels))
            if ahead == 1 and out[row, 0] > 0:
                arrivals[1, RATE, 0] = out[row, 0]
            find_levels(margin, arrivals, ahead, zero, len(levels))
        for site in range(len(levels)):
            levels[site] = -math.inf
        stop = zero
        for site in range(size):
            if site == stop:
                stop = _start_stage(sparse, levels, site, size)
            arrival = slot = np.int64(1)
            while arrivals[slot, LEVEL, site] > levels[site]:
                if arrivals[slot, RATE, site] > LAST_RATE:
                    levels[site] = arrivals[slot, LEVEL, site]
                    break
                index = (arrival << 32) + 2 * site
                value, magnitude = propose(margin, arrivals, slot, site, branch(draws, index))
                proposal = (site, site, value, magnitude, branch(draws, index + 1))
                if _draw(fixed, varying, sparse, ladder, work, shifts[row], proposal, stop):
                    for later in range(np.uint64((site + 1) & -WIDTH), np.uint64((stop + WIDTH - 1) & -WIDTH)):
                        levels[later] = max(levels[later], field[0, later])
                    levels[site] = arrivals[slot, LEVEL, site]
                    break
                arrival += 1
                slot = min(arrival, np.int64(AHEAD))
                if arrival > AHEAD:
                    add_waits(arrivals, slot, slot, branch(waits, arrival), site, site + 1)
                    find_levels(margin, arrivals, slot, site, site + 1)
            out[row, site] = levels[site]


@kernel
def functions(
    group: Group, key: Array, start: int, sites: Array, values: Floats, magnitudes: Floats, out: Floats
) -> None:
    """Fill the group's rows of `out` with functions: a magnitude times a Gaussian field with a value at one site."""
    fixed, varying, sparse, ladder, work, shifts, rows = borrowed(group)
    field = work.field
    for row in rows:
        stream = branch(sample_stream(key, start + row), 0)
        proposal = (sites[row], np.int64(0), values[row], magnitudes[row], stream)
        _draw(fixed, varying, sparse, ladder, work, shifts[row], proposal, out.shape[1])
        for other in range(out.shape[1]):
            out[row, other] = field[0, other]
