"""The loss of an additive fit's values and its terms, with the penalties that hold the scale and the shape in bounds.

The values are taken a *batch* at a time: an array with a lane for each, and the rows that are named here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.margins.family import Derivatives, Family
from xmaxid.kernels.margins.terms import (
    BY_SECOND,
    BY_SHAPE,
    SECOND_SECOND,
    SHAPE_SHAPE,
    TERMS,
    Value,
    loss_terms,
    standard_likelihood,
)
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.lanes import WIDTH, aligned_zeros, any_lane, load, select, store
from xmaxid.kernels.simd.vector_math import exp

# The terms come first, and then these. The three predictors and the six `Derivatives` start at their rows.
LOSS, _VALUE, _IS_EXACT, _SHARE, _X, PREDICTORS = range(TERMS, TERMS + 6)
_STANDARD = PREDICTORS + 3
_ROWS = _STANDARD + 6
_STIFFNESS = 1e4  # Times the cubed excess: 0.1 past a bound costs each value 10 in log-likelihood.


class Rules(NamedTuple):
    """`sign` is a `Form`'s. The second predictor is held over its `floor`, and the shape between its bounds."""

    sign: int
    floor: float
    lowest_shape: float
    highest_shape: float


class Values(NamedTuple):
    """The fields of `Observations` as flat arrays. `censored` and `shares` are empty if they are not used."""

    values: Floats
    censored: Array
    shares: Floats


def new_batch() -> Floats:
    batch = aligned_zeros(_ROWS, WIDTH)
    batch[_IS_EXACT] = batch[_SHARE] = 1
    return batch


@inline
def take_values(data: Values, first: int, offsets: Array, batch: Floats) -> None:
    """Put the values at these `offsets` [lane] from the `first` into the batch."""
    for lane in range(WIDTH):
        batch[_VALUE, lane] = data.values[first + offsets[lane]]
    if data.censored.size:
        for lane in range(WIDTH):
            batch[_IS_EXACT, lane] = not data.censored[first + offsets[lane]]
    if data.shares.size:
        for lane in range(WIDTH):
            batch[_SHARE, lane] = data.shares[first + offsets[lane]]


@inline
def _standard_likelihoods(family: Family, at: Value, batch: Floats) -> Derivatives:
    """The `standard_likelihood` of lanes. Only a censored value or a part of a year needs more than the density."""
    densities = family.log_densities(at.x, at.shape)
    if not any_lane(at.is_exact * at.share < 1.0):
        return densities
    store(batch, _X, at.x)
    for row, part in enumerate(densities):
        store(batch, _STANDARD + row, part)
    for lane in range(WIDTH):
        is_exact, share = batch[_IS_EXACT, lane], batch[_SHARE, lane]
        if is_exact * share < 1.0:
            own = Value(batch[_X, lane], is_exact, share, 0.0, 1.0, batch[PREDICTORS + 2, lane])
            for row, number in enumerate(standard_likelihood(family, own)):
                batch[_STANDARD + row, lane] = number
    return Derivatives(
        value=load(batch, _STANDARD),
        by_x=load(batch, _STANDARD + 1),
        by_shape=load(batch, _STANDARD + 2),
        by_x_x=load(batch, _STANDARD + 3),
        by_x_shape=load(batch, _STANDARD + 4),
        by_shape_shape=load(batch, _STANDARD + 5),
    )


@inline
def _hold(excess: Any, slope: int, bend: int, batch: Floats) -> None:
    """Add the penalty for an `excess` past a bound to the loss, and to the rows `slope` and `bend`."""
    size = abs(excess)
    store(batch, LOSS, load(batch, LOSS) + _STIFFNESS * size * size * size)
    store(batch, slope, load(batch, slope) + 3 * _STIFFNESS * excess * size)
    store(batch, bend, load(batch, bend) + 6 * _STIFFNESS * size)


@inline
def fill_batch(family: Family, rules: Rules, batch: Floats) -> None:
    """Set the loss and the terms, from the values and the predictors.

    A gap has zeros. An impossible value has an infinite loss, and NaN for its terms.
    """
    first, second, shape = load(batch, PREDICTORS), load(batch, PREDICTORS + 1), load(batch, PREDICTORS + 2)
    value, location, log_scale = load(batch, _VALUE), first, second
    if rules.sign:
        location, log_scale = rules.sign * exp(first), first + second
    precision = exp(-log_scale)
    at = Value((value - location) * precision, load(batch, _IS_EXACT), load(batch, _SHARE), location, precision, shape)
    standard = _standard_likelihoods(family, at, batch)
    loss = at.is_exact * log_scale - standard.value
    is_possible, is_observed = abs(loss) < math.inf, abs(value) < math.inf
    store(batch, LOSS, select(is_observed, select(is_possible, loss, math.inf), 0.0))
    for row, term in enumerate(loss_terms(standard, at, rules.sign != 0)):
        store(batch, row, select(is_observed, select(is_possible, term, math.nan), 0.0))
    _hold(select(is_observed & (second < rules.floor), second - rules.floor, 0.0), BY_SECOND, SECOND_SECOND, batch)
    under = select(is_observed & (shape < rules.lowest_shape), shape - rules.lowest_shape, 0.0)
    over = select(is_observed & (shape > rules.highest_shape), shape - rules.highest_shape, 0.0)
    _hold(under + over, BY_SHAPE, SHAPE_SHAPE, batch)


@kernel
def all_terms(family: Family, rules: Rules, data: Values, predictors: Floats, batch: Floats) -> Floats:
    """The terms and then the loss, as [row, value], from the `predictors` [3, value]."""
    data, batch, count = borrowed(data), borrowed(batch), len(data.values)
    result, offsets = np.empty((LOSS + 1, count)), np.empty(WIDTH, np.int64)
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(WIDTH):
            offsets[lane] = min(lane, lanes - 1)  # Spare lanes repeat the last value.
        take_values(data, first, offsets, batch)
        for predictor in range(3):
            for lane in range(WIDTH):
                batch[PREDICTORS + predictor, lane] = predictors[predictor, first + offsets[lane]]
        fill_batch(family, rules, batch)
        for row in range(LOSS + 1):
            for lane in range(lanes):
                result[row, first + lane] = batch[row, lane]
    return result
