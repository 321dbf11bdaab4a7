"""One value's loss, which is minus its log-likelihood, with its derivatives by the three predictors.

Both engines use it. The predictors are those of `margins.form.Form`, and the values those of `margins.observations`.
"""

import math
from typing import Any, NamedTuple

from xmaxid.kernels.margins.family import Derivatives, Family, constant
from xmaxid.kernels.options import inline

# The rows of an array of terms: the first derivatives, then the lower triangle of the second.
BY_FIRST, BY_SECOND, BY_SHAPE = range(3)
FIRST_FIRST, SECOND_FIRST, SECOND_SECOND, SHAPE_FIRST, SHAPE_SECOND, SHAPE_SHAPE = range(3, 9)
TERMS = 9


class Value(NamedTuple):
    """A value with its fitted distribution, or lanes of them.

    `precision` is 1 / scale, and `x` is (value - location) / scale. `is_exact` is 1, or 0 if the value is censored.
    """

    x: float
    is_exact: float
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
def loss_terms(standard: Derivatives, at: Value, is_scale_form: bool) -> tuple[Any, ...]:
    """The terms in the order of their rows, from the `standard_likelihood`."""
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
    gradient = by_first, by_second, -standard.by_shape
    return (*gradient, first_first, second_first, second_second, shape_first, shape_second, -standard.by_shape_shape)
