"""The max-id family of Zhong, Huser and Opitz (arXiv:2006.01569), with or without nu."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import extremal_t
from xmaxid.dependence.families.numerics.far_peaks import far_peak_terms
from xmaxid.dependence.families.numerics.kernel_arguments import kernel_arguments
from xmaxid.dependence.families.numerics.level_tables import maxid_margin
from xmaxid.dependence.families.numerics.marginal import quick_site_year_table, site_year_table
from xmaxid.dependence.families.numerics.quadrature import Shape, pair_nodes, single_nodes
from xmaxid.dependence.families.samplers import Spectral
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import Argument, InputError
from xmaxid.kernels.density.maxid import fill_pairs, sort_pairs, workspace
from xmaxid.kernels.density.nodes import REACH

_LOST = -1e10  # The log density of a pair so improbable that rounding hides the peak of its integrand.
_HEAVIEST_SINGLE_TAIL = 0.8  # With a lower alpha + beta, the magnitudes that matter outgrow single precision.
_NEGLIGIBLE_BETA = 1e-14  # Below this, r^beta is 1 to about rounding, and fields are drawn as if beta were 0.


def _integrate(
    nodes: Floats, site_years: Floats, first: Array, second: Array, c: Floats, d: Floats, rows: int
) -> Floats:
    """Run the kernel in the precision of the nodes."""
    order, ends = np.empty(len(first), np.uint32), np.zeros(len(nodes) + 1, np.int64)
    sort_pairs(nodes[:, REACH].astype(float), site_years, first, second, order, ends)
    out = np.empty((rows, len(first)))
    fill_pairs(nodes, site_years, first, second, c, d, order, ends, 1.0, workspace(len(nodes), nodes.dtype.type), out)
    return out


def _evaluate(shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats, rows: int) -> Floats:
    """The first `rows` of V, the log density and its five derivatives."""
    nodes = pair_nodes(tuple(map(float, shape)))
    exponents, first, second, c, d = kernel_arguments(scores, first, second, c, d)
    site_years = site_year_table(shape[0], shape[1], exponents)
    out = _integrate(nodes, site_years, first, second, c, d, rows)
    (far_peaks,) = np.nonzero(np.isnan(out[1]))
    if len(far_peaks):
        first, second, c, d = first[far_peaks], second[far_peaks], c[far_peaks], d[far_peaks]
        out[1:, far_peaks] = far_peak_terms(shape, site_years, first, second, c, d, rows)
        known = ~np.isnan(exponents[first] + exponents[second] + c + d)
        lost = far_peaks[known & ~np.isfinite(out[1:, far_peaks]).all(axis=0)]
        out[1, lost], out[2:, lost] = _LOST, 0
    return out


def pair_terms(
    shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """The log copula density, and with `gradient` its derivatives."""
    if shape[1] == shape[2] == 0 and not gradient:
        return extremal_t.pair_terms(shape, scores, first, second, c, d, gradient=False)
    return _evaluate(shape, scores, first, second, c, d, 7 if gradient else 2)[1:]


def quick_terms(
    shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """As `pair_terms`, in single precision. The pair-years that need more are done again in double."""
    if shape[0] + shape[1] < _HEAVIEST_SINGLE_TAIL or (shape[1] == shape[2] == 0 and not gradient):
        return pair_terms(shape, scores, first, second, c, d, gradient=gradient)
    nodes = single_nodes(tuple(map(float, shape)))
    exponents, first, second, c, d = kernel_arguments(scores, first, second, c, d)
    site_years = quick_site_year_table(shape[0], shape[1], exponents)
    terms = _integrate(nodes, site_years, first, second, c, d, 7 if gradient else 2)[1:]
    (hard,) = np.nonzero(~np.isfinite(terms[0]))
    if len(hard):
        ends, own = np.concatenate([first[hard], second[hard]]), np.arange(2 * len(hard)).reshape(2, -1)
        terms[:, hard] = pair_terms(shape, scores[ends], own[0], own[1], c[hard], d[hard], gradient=gradient)
    return terms


def exponent(shape: Shape, scores: Floats, first: Array, second: Array, c: Floats, d: Floats) -> Floats:
    """V = -log C(u1, u2) of each pair-year."""
    evaluate = extremal_t.evaluate if shape[1] == shape[2] == 0 else _evaluate
    return evaluate(shape, scores, first, second, c, d, 2)[0]


def extremal_coefficient(shape: Shape, q: Floats, c: Floats, d: Floats) -> Floats:
    """θ = V(q, q) / -log q. NaN gives NaN."""
    q, c, d = np.broadcast_arrays(*(np.asarray(values, float) for values in (q, c, d)))
    known = (q > 0) & (q < 1) & ~np.isnan(c + d)
    index = np.arange(np.count_nonzero(known))
    coefficient = np.full(q.shape, np.nan)
    coefficient[known] = exponent(shape, q[known], index, index, c[known], d[known]) / -np.log(q[known])
    return np.clip(coefficient, 1, 2, out=coefficient)


def tail_coefficient(parameters: Parameters, c: Floats, d: Floats) -> Floats:
    """η = ((1 + ρ) / 2)^(β / (β + 2)), which holds only at nu = 0."""
    if parameters.nu != 0:
        raise InputError(
            f"The tail coefficient has no formula where nu is not 0, and this model has nu = {parameters.nu:.3g}. "
            "Use extremal_coefficient at a high q, or fit ",
            Argument("model", "simple-maxid"),
            ".",
        )
    return ((1 + c * np.exp(-d)) / 2) ** (parameters.beta / (parameters.beta + 2))


def sampler(shape: Shape) -> Spectral:
    alpha, beta, power = shape
    return Spectral(maxid_margin(alpha, 0.0 if 0 <= beta < _NEGLIGIBLE_BETA else beta), power)


def range_shift(alpha: Array, beta: Array, nu: Array) -> Array:
    """Dependence weakens as magnitudes vary less, and as nu shrinks the range at a typical magnitude."""
    return 0.7 * np.log((1 + alpha + beta) / 2) + 0.6 * nu
