"""The Gaussian copula, with correlation ρ = c exp(-d)."""

import numpy as np
from scipy.special import ndtri, owens_t

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families.samplers import Elliptical
from xmaxid.dependence.parameters import Parameters


def correlation(c: Floats, d: Floats) -> tuple[Floats, Floats]:
    """ρ, and 1 - ρ without cancellation."""
    return c * np.exp(-d), (1 - c) - c * np.expm1(-d)


def quadratic_form(x1: Floats, x2: Floats, rho: Floats, gap: Floats) -> tuple[Floats, Floats, Floats]:
    """1 - ρ², the form (x1² - 2 ρ x1 x2 + x2²) / (1 - ρ²), and its derivative by ρ. `gap` is 1 - ρ."""
    gap, total = np.maximum(gap, 1e-100), 1 + rho
    across, along = (x1 - x2) ** 2 / (2 * gap), (x1 + x2) ** 2 / (2 * total)
    return gap * total, across + along, across / gap - along / total


def pair_terms(
    shape: tuple[float, ...], scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """The log copula density, and with `gradient` its derivatives."""
    x = ndtri(scores)
    x1, x2 = x.take(first), x.take(second)
    rho, gap = correlation(c, d)
    determinant, form, slope = quadratic_form(x1, x2, rho, gap)
    terms = np.zeros((6 if gradient else 1, len(c)))
    terms[0] = (x1 * x1 + x2 * x2 - form - np.log(determinant)) / 2
    if gradient:
        terms[1] = rho * (rho / determinant - slope / 2)
        terms[2] = -d * terms[1]
    return terms


def extremal_coefficient(shape: tuple[float, ...], q: Floats, c: Floats, d: Floats) -> Floats:
    """log C(q, q) / log q, where C(q, q) = q - 2 T and T is Owen's function."""
    rho, gap = correlation(c, d)
    return 1 + np.log1p(-2 * owens_t(ndtri(q), np.sqrt(gap / (1 + rho))) / q) / np.log(q)


def tail_coefficient(parameters: Parameters, c: Floats, d: Floats) -> Floats:
    return (1 + c * np.exp(-d)) / 2


def sampler(shape: tuple[float, ...]) -> Elliptical:
    return Elliptical()
