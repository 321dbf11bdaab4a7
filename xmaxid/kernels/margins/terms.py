"""One value's loss, which is minus its log-likelihood, with its derivatives by the three predictors.

Both engines use it. The predictors are those of `margins.form.Form`, and the values those of `margins.observations`.
"""

import math
from typing import NamedTuple

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import Derivatives, Family, constant
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.borrowing import borrowed

# The rows of an array of terms: the first derivatives, then the lower triangle of the second.
BY_FIRST, BY_SECOND, BY_SHAPE = range(3)
FIRST_FIRST, SECOND_FIRST, SECOND_SECOND, SHAPE_FIRST, SHAPE_SECOND, SHAPE_SHAPE = range(3, 9)
TERMS = 9
_STIFFNESS = 1e4  # Times the cubed excess: 0.1 past a bound costs each value 10 in log-likelihood.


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


class Rules(NamedTuple):
    """`sign` is a `Form`'s. A steep penalty holds the second predictor over its `floor`, and the shape in bounds."""

    sign: int
    floor: float
    lowest_shape: float
    highest_shape: float


class Values(NamedTuple):
    """The fields of `Observations` as flat arrays. `censored` and `shares` are empty if they are not used."""

    values: Floats
    censored: Array
    shares: Floats


@inline
def _hold(excess: float, terms: Floats, slope: int, bend: int, i: int) -> float:
    """Add the penalty for an `excess` past a bound to the rows `slope` and `bend` of `terms[:, i]`, and return it."""
    terms[slope, i] += 3 * _STIFFNESS * excess * abs(excess)
    terms[bend, i] += 6 * _STIFFNESS * abs(excess)
    return _STIFFNESS * abs(excess) ** 3


@inline
def penalised_loss(
    family: Family,
    rules: Rules,
    data: Values,
    index: int,
    predictors: tuple[float, float, float],
    terms: Floats,
    i: int,
) -> float:
    """The loss of the value `index` of the `data`, which is no gap, with the penalties. It fills `terms[:, i]`.

    An impossible value has an infinite loss, and NaN for its terms.
    """
    first, second, shape = predictors
    is_exact = not (data.censored.size > 0 and data.censored[index])
    share = data.shares[index] if data.shares.size > 0 else 1.0
    location, log_scale = (rules.sign * math.exp(first), first + second) if rules.sign else (first, second)
    precision = math.exp(-log_scale)
    at = Value((data.values[index] - location) * precision, is_exact, share, location, precision, shape)
    standard = standard_likelihood(family, at)
    loss = is_exact * log_scale - standard.value
    if not math.isfinite(loss):
        for row in range(TERMS):
            terms[row, i] = math.nan
        return math.inf
    fill_terms(standard, at, rules.sign != 0, terms, i)
    if second < rules.floor:
        loss += _hold(second - rules.floor, terms, BY_SECOND, SECOND_SECOND, i)
    if not rules.lowest_shape <= shape <= rules.highest_shape:
        bound = min(max(shape, rules.lowest_shape), rules.highest_shape)
        loss += _hold(shape - bound, terms, BY_SHAPE, SHAPE_SHAPE, i)
    return loss


@kernel
def fill_all_terms(
    family: Family, rules: Rules, data: Values, predictors: Floats, losses: Floats, terms: Floats
) -> None:
    """Fill the `losses` [value] and the `terms` [term, value] from the `predictors` [3, value]. A gap has zeros."""
    data, terms = borrowed(data), borrowed(terms)
    for i in range(len(losses)):
        if math.isfinite(data.values[i]):
            own = predictors[0, i], predictors[1, i], predictors[2, i]
            losses[i] = penalised_loss(family, rules, data, i, own, terms, i)
        else:
            losses[i] = 0.0
            for row in range(TERMS):
                terms[row, i] = 0.0
