"""The margin of the max-id process: a score is exp(-V(x)). Arrays may have any shape, and NaN gives NaN."""

import functools

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.families.numerics.quadrature import margin_rule
from xmaxid.kernels.density.marginal import EXPONENT, FIELDS, INTENSITY, X, fill_site_years, interpolate_site_years

LEAST_EXPONENT, GREATEST_EXPONENT = 1e-17, 750.0  # Wider than -log of any float between 0 and 1.
# These values of log V span the scores of a fit, 1e-6 to 1 - 1e-6. Cubics between them are good to single precision.
_KNOTS = np.linspace(-14.0, 2.8, 256)


def site_year_table(alpha: float, beta: float, exponents: Floats) -> Floats:
    """The table of `xmaxid.kernels.density.marginal`, for a 1-D array of V = -log(score)."""
    rule, table = margin_rule(float(alpha), float(beta)), np.empty((len(exponents), FIELDS))
    table[:, EXPONENT] = exponents
    table[:, X] = np.exp(np.interp(np.log(exponents), rule.log_exponent, rule.log_x))
    fill_site_years(rule.nodes, table, True)
    return table


@functools.lru_cache(maxsize=16)
def _knot_table(alpha: float, beta: float) -> Floats:
    knots = site_year_table(alpha, beta, np.exp(_KNOTS))
    knots[:, X], knots[:, INTENSITY] = np.log(knots[:, X]), knots[:, INTENSITY] / knots[:, EXPONENT]
    return knots


def quick_site_year_table(alpha: float, beta: float, exponents: Floats) -> Floats:
    """As `site_year_table`, by interpolation if the scores are those of a fit."""
    if not np.exp(_KNOTS[0]) <= exponents.min(initial=1) <= exponents.max(initial=1) <= np.exp(_KNOTS[-1]):
        return site_year_table(alpha, beta, exponents)
    table, density = np.empty((len(exponents), FIELDS)), (len(_KNOTS) - 1) / np.ptp(_KNOTS)
    interpolate_site_years(_knot_table(float(alpha), float(beta)), _KNOTS[0], density, exponents, table)
    return table


def exponent_to_x(alpha: float, beta: float, exponent: Floats) -> Floats:
    """The x at which V(x), the expected number of points above x, is `exponent`; that is clipped to [1e-17, 750]."""
    exponents = np.clip(np.ravel(exponent), LEAST_EXPONENT, GREATEST_EXPONENT)
    return site_year_table(alpha, beta, exponents)[:, X].reshape(np.shape(exponent)).copy()


def x_to_exponent(alpha: float, beta: float, x: Floats) -> Floats:
    """V(x), clipped to [1e-17, 750]."""
    table = np.ones((np.size(x), FIELDS))
    table[:, X] = np.clip(np.ravel(x), *exponent_to_x(alpha, beta, np.array([GREATEST_EXPONENT, LEAST_EXPONENT])))
    fill_site_years(margin_rule(float(alpha), float(beta)).nodes, table, False)
    return np.where(np.isnan(x), np.nan, table[:, EXPONENT].reshape(np.shape(x)))
