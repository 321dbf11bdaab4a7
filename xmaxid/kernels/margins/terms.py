"""One value's loss, which is minus its log-likelihood, with its derivatives by the three predictors.

Both engines use it. The predictors are those of `margins.form.Form`, and the values those of `margins.observations`.
"""

import math
from typing import NamedTuple

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import Derivatives, Family, constant
from xmaxid.kernels.options import inline, kernel

# The rows of an array of terms: the first derivatives, then the lower triangle of the second.
BY_FIRST, BY_SECOND, BY_SHAPE = range(3)
FIRST_FIRST, SECOND_FIRST, SECOND_SECOND, SHAPE_FIRST, SHAPE_SECOND, SHAPE_SHAPE = range(3, 9)
TERMS = 9


class Value(NamedTuple):
    """A value with its fitted distribution. `precision` is 1 / scale, and `x` is (value - location) / scale."""

    x: float
    is_exact: bool
    share: float
    location: float
    precision: float
    shape: float


@inline
def standard_likelihood(family: Family, at: Value) -> Derivatives:
    """The log-likelihood at scale 1: that of G^share, as a density if the value is exact, or else as a probability."""
    density = family.log_density(at.x, at.shape) if at.is_exact else constant(0.0)
    if at.is_exact and at.share == 1.0:
        return density
    cdf = family.log_cdf(at.x, at.shape)
    power = at.share - at.is_exact
    return Derivatives(
        density.value + power * cdf.value + at.is_exact * math.log(at.share),
        density.by_x + power * cdf.by_x,
        density.by_shape + power * cdf.by_shape,
        density.by_x_x + power * cdf.by_x_x,
        density.by_x_shape + power * cdf.by_x_shape,
        density.by_shape_shape + power * cdf.by_shape_shape,
    )


@inline
def fill_terms(standard: Derivatives, at: Value, is_scale_form: bool, terms: Floats, i: int) -> None:
    """Fill `terms[:, i]` from the `standard_likelihood`. Calling that here would make numba count references."""
    x = at.x
    mixed = standard.by_x + x * standard.by_x_x
    by_first, by_second = standard.by_x * at.precision, at.is_exact + x * standard.by_x
    first_first, second_first = -standard.by_x_x * at.precision * at.precision, -mixed * at.precision
    second_second = -mixed * x
    shape_first, shape_second = standard.by_x_shape * at.precision, standard.by_x_shape * x
    if is_scale_form:  # The first predictor moves the location in proportion, and the log scale too.
        first_first = at.location * (at.location * first_first + 2.0 * second_first + by_first) + second_second
        second_first = at.location * second_first + second_second
        shape_first = at.location * shape_first + shape_second
        by_first = at.location * by_first + by_second
    terms[BY_FIRST, i], terms[BY_SECOND, i], terms[BY_SHAPE, i] = by_first, by_second, -standard.by_shape
    terms[FIRST_FIRST, i], terms[SECOND_FIRST, i], terms[SECOND_SECOND, i] = first_first, second_first, second_second
    terms[SHAPE_FIRST, i], terms[SHAPE_SECOND, i] = shape_first, shape_second
    terms[SHAPE_SHAPE, i] = -standard.by_shape_shape


@kernel
def fill_all_terms(
    family: Family,
    values: Floats,
    censored: Array,
    shares: Floats,
    parameters: Floats,
    is_scale_form: bool,
    terms: Floats,
) -> None:
    """Fill `terms` [term, value], with 0 for a gap and NaN for a value that is impossible.

    `parameters` [3, value] are the location, precision and shape. `censored` and `shares` are empty if not used.
    """
    for i in range(values.size):
        blank = 0.0
        if math.isfinite(values[i]):
            is_exact = not (censored.size > 0 and censored[i])
            share = shares[i] if shares.size > 0 else 1.0
            location, precision, shape = parameters[0, i], parameters[1, i], parameters[2, i]
            at = Value((values[i] - location) * precision, is_exact, share, location, precision, shape)
            standard = standard_likelihood(family, at)
            if math.isfinite(standard.value):
                fill_terms(standard, at, is_scale_form, terms, i)
                continue
            blank = math.nan
        for row in range(TERMS):
            terms[row, i] = blank
