"""The max-id family of Zhong, Huser and Opitz (arXiv:2006.01569), with or without nu."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import extremal_t
from xmaxid.dependence.families.numerics.far_peaks import remote_terms
from xmaxid.dependence.families.numerics.kernel_arguments import coefficient_from_exponent, kernel_arguments
from xmaxid.dependence.families.numerics.marginal import site_year_table
from xmaxid.dependence.families.numerics.quadrature import Shape, pair_nodes
from xmaxid.kernels.density.marginal import X
from xmaxid.kernels.density.maxid import fill_pairs, sort_pairs, workspace
from xmaxid.kernels.density.nodes import REACH

_LOST = -1e10  # The log density of a pair so improbable that rounding hides the peak of its integrand.


def _evaluate(shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats, rows: int) -> Floats:
    """The first `rows` of V, the log density and its five scores."""
    nodes = pair_nodes(tuple(map(float, shape)))
    exponents, first, second, c, d = kernel_arguments(scores, first, second, c, d)
    site_years = site_year_table(shape[0], shape[1], exponents)
    order, ends = np.empty(len(first), np.uint32), np.zeros(len(nodes) + 1, np.int64)
    sort_pairs(np.searchsorted(nodes[:, REACH], site_years[:, X]).astype(np.uint32), first, second, order, ends)
    out = np.empty((rows, len(first)))
    fill_pairs(nodes, site_years, first, second, c, d, order, ends, 1.0, workspace(len(nodes)), out)
    (remote,) = np.nonzero(np.isnan(out[1]))
    if len(remote):
        out[1:, remote] = remote_terms(shape, site_years, first[remote], second[remote], c[remote], d[remote], rows)
        known = ~np.isnan(exponents[first[remote]] + exponents[second[remote]] + c[remote] + d[remote])
        lost = remote[known & ~np.isfinite(out[1:, remote]).all(axis=0)]
        out[1, lost], out[2:, lost] = _LOST, 0
    return out


def pair_terms(
    shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """The log copula density of each pair-year, as one row.

    With `gradient`, five more rows hold its derivatives by log c, log d, alpha, beta and nu × smoothness.
    """
    if shape[1] == shape[2] == 0 and not gradient:
        return extremal_t.pair_terms(shape, scores, first, second, c, d, gradient=False)
    return _evaluate(shape, scores, first, second, c, d, 7 if gradient else 2)[1:]


def exponent(shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats) -> Floats:
    """V = -log C(u1, u2) of each pair-year."""
    if shape[1] == shape[2] == 0:
        return extremal_t.exponent(shape, scores, first, second, c, d)
    return _evaluate(shape, scores, first, second, c, d, 2)[0]


def extremal_coefficient(shape: Shape, q: Floats, c: Floats, d: Floats) -> Floats:
    """θ = log C(q, q) / log q. The arrays broadcast, and d may be 0 or infinite."""
    return coefficient_from_exponent(exponent, shape, q, c, d)
