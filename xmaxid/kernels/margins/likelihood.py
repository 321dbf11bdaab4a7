"""The penalised likelihood of one site's regression, with its first and second derivatives by the coefficients."""

import math
from typing import NamedTuple

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import Family
from xmaxid.kernels.margins.terms import (
    BY_SHAPE,
    FIRST_FIRST,
    SHAPE_FIRST,
    SHAPE_SECOND,
    SHAPE_SHAPE,
    Value,
    loss_terms,
    standard_likelihood,
)
from xmaxid.kernels.options import fast_kernel, inline, kernel


class Regression(NamedTuple):
    """What all sites share. Each predictor's coefficients start with its intercept, at 0, `scale_at` and `shape_at`."""

    family: Family
    scale_at: int
    shape_at: int
    sign: int  # As in `margins.form.Form`: 0 in the shift form.
    is_shape_held: bool
    shape_limit: float


class Site(NamedTuple):
    """The rows of `table` are the design's columns, then the values. Its first `length` records hold a value.

    If any value is censored or from part of a year, two more rows say whether each is exact, and its share.
    """

    table: Floats
    length: int
    penalty: float


class Sites(NamedTuple):
    """The fields of each `Site`, along a first axis."""

    tables: Floats
    lengths: Array
    penalties: Floats


@inline
def _predict(table: Floats, theta: Floats, start: int, stop: int, record: int) -> float:
    value = theta[start]
    for j in range(start + 1, stop):
        value += theta[j] * table[j, record]
    return value


@fast_kernel
def _sum_terms(scale_at: int, shape_at: int, table: Floats, length: int, terms: Floats, system: Floats) -> None:
    size = system.shape[1]
    for j in range(size):
        predictor = (j >= scale_at) + (j >= shape_at)
        for k in range(j + 1):
            pair = FIRST_FIRST + predictor * (predictor + 1) // 2 + (k >= scale_at) + (k >= shape_at)
            slope, curvature = 0.0, 0.0
            for i in range(length):
                slope += terms[predictor, i] * table[j, i]
                curvature += terms[pair, i] * table[j, i] * table[k, i]
            system[size, j] = slope
            system[j, k] = system[k, j] = curvature


@kernel
def evaluate(model: Regression, site: Site, theta: Floats, terms: Floats, system: Floats) -> float:
    """Minus the log-likelihood, plus the penalty times the mean squared shape. Infinite outside the support.

    `system` gets the Hessian in its first rows, then the gradient. `terms` [term, record] is scratch.
    """
    table, size = site.table, theta.size
    weight = site.penalty / site.length
    is_plain = len(table) == size + 1
    total, last_log_scale, precision = 0.0, 0.0, 1.0
    for i in range(site.length):
        location = _predict(table, theta, 0, model.scale_at, i)
        log_scale = _predict(table, theta, model.scale_at, model.shape_at, i)
        shape = _predict(table, theta, model.shape_at, size, i)
        if model.sign:
            location, log_scale = model.sign * math.exp(location), location + log_scale
        if log_scale != last_log_scale:
            last_log_scale, precision = log_scale, math.exp(-log_scale)
        is_exact, share = (1.0, 1.0) if is_plain else (table[size + 1, i], table[size + 2, i])
        value = Value((table[size, i] - location) * precision, is_exact, share, location, precision, shape)
        standard = standard_likelihood(model.family, value)
        total += is_exact * log_scale - standard.value + weight * shape * shape
        if not total < math.inf:
            return math.inf
        for row, term in enumerate(loss_terms(standard, value, model.sign != 0)):
            terms[row, i] = term
        terms[BY_SHAPE, i] += 2.0 * weight * shape
        terms[SHAPE_SHAPE, i] += 2.0 * weight
        if model.is_shape_held:  # With no gradient and no link to the others, the shape stays where it starts.
            terms[BY_SHAPE, i] = terms[SHAPE_FIRST, i] = terms[SHAPE_SECOND, i] = 0.0
            terms[SHAPE_SHAPE, i] = 1.0
    _sum_terms(model.scale_at, model.shape_at, table, site.length, terms, system)
    return total
