"""The Student copula, with α degrees of freedom (any positive number) and correlation ρ = c exp(-d)."""

import functools

import numpy as np
from scipy.special import betaln, digamma, ndtr, ndtri, stdtrit

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.gaussian import correlation, quadratic_form
from xmaxid.dependence.families.samplers import Elliptical
from xmaxid.dependence.parameters import Parameters

_NODE_SPACING = 1 / 64  # With this, tests/dependence/test_likelihood.py finds SciPy's density to 1e-6.
_NODES = np.arange(0, 5, _NODE_SPACING)  # Normal quantiles, past that of the most extreme score.
_STEP = 1e-4  # It is the relative step of a central difference, whose error is of the order of its square.


def _log_density(freedom: float, x: Floats) -> Floats:
    return -betaln(freedom / 2, 0.5) - np.log(freedom) / 2 - (freedom + 1) / 2 * np.log1p(x * x / freedom)


def _cubics(freedom: float) -> Floats:
    """Hermite cubics between the nodes for asinh of the Student quantile, as a function of the normal quantile."""
    x = -stdtrit(freedom, ndtr(-_NODES))
    slope = _NODE_SPACING * np.exp(-(_NODES**2) / 2 - _log_density(freedom, x)) / np.sqrt(2 * np.pi * (1 + x * x))
    value = np.arcsinh(x)
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


@functools.lru_cache(maxsize=8)
def _tables(freedom: float) -> tuple[Floats, Floats]:
    step = _STEP * freedom
    return _cubics(freedom), (_cubics(freedom + step) - _cubics(freedom - step)) / (2 * step)


def _quantiles(freedom: float, scores: Floats) -> tuple[Floats, Floats]:
    """Student quantiles and their derivatives by the degrees of freedom, many times faster than by `stdtrit`."""
    normal = ndtri(scores)
    part, whole = np.modf(np.abs(normal) / _NODE_SPACING)
    cubics = (table.take(whole.astype(np.intp), axis=1) for table in _tables(freedom))
    value, slope = (np.sign(normal) * (a + part * (b + part * (c + part * d))) for a, b, c, d in cubics)
    return np.sinh(value), np.cosh(value) * slope


def pair_terms(
    shape: tuple[float, ...], scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """The log copula density, and with `gradient` its derivatives."""
    freedom = shape[0]
    x, x_slope = _quantiles(freedom, scores)
    x1, x2, margin = x.take(first), x.take(second), _log_density(freedom, x)
    rho, gap = correlation(c, d)
    determinant, form, form_by_rho = quadratic_form(x1, x2, rho, gap)
    log_kernel = np.log1p(form / freedom)
    terms = np.zeros((6 if gradient else 1, len(c)))
    terms[0] = -np.log(2 * np.pi * np.sqrt(determinant)) - (freedom / 2 + 1) * log_kernel
    terms[0] -= margin.take(first) + margin.take(second)
    if gradient:
        pull = (freedom / 2 + 1) / (freedom + form)
        terms[1] = rho * (rho / determinant - pull * form_by_rho)
        terms[2] = -d * terms[1]
        form_slope = 2 * ((x1 - rho * x2) * x_slope.take(first) + (x2 - rho * x1) * x_slope.take(second)) / determinant
        margin_slope = _log_density_slope(freedom, x, x_slope)
        terms[3] = pull * (form / freedom - form_slope) - log_kernel / 2
        terms[3] -= margin_slope.take(first) + margin_slope.take(second)
    return terms


def _log_density_slope(freedom: float, x: Floats, x_slope: Floats) -> Floats:
    """The derivative of the log density by the degrees of freedom, at a fixed probability."""
    constant = digamma((freedom + 1) / 2) - digamma(freedom / 2) - 1 / freedom
    moved = (freedom + 1) * x * (x / freedom - 2 * x_slope) / (freedom + x * x)
    return (constant - np.log1p(x * x / freedom) + moved) / 2


def extremal_coefficient(shape: tuple[float, ...], q: Floats, c: Floats, d: Floats) -> Floats:
    """log C(q, q) / log q, where C(q, q) = q - 2 T and T is the Student analogue of Owen's function."""
    freedom = shape[0]
    rho, gap = correlation(c, d)
    angle, square = np.arctan(np.sqrt(gap / (1 + rho))), stdtrit(freedom, q) ** 2 / freedom
    integral = sum(
        weight * np.exp(-freedom / 2 * np.log1p(square / np.cos(angle * (node + 1) / 2) ** 2))
        for node, weight in zip(*np.polynomial.legendre.leggauss(32), strict=True)
    )
    return 1 + np.log1p(-angle * integral / (2 * np.pi * q)) / np.log(q)


def tail_coefficient(parameters: Parameters, c: Floats, d: Floats) -> float:
    """The sites share one heavy-tailed magnitude, so their extremes stay dependent at any distance."""
    return 1.0


def sampler(shape: tuple[float, ...]) -> Elliptical:
    return Elliptical(shape[0])
