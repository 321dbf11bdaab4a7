"""Draws of a Gaussian field at gauges, of which some are known only to lie under a limit.

Each gauge is a regression on earlier ones: `weights[gauge]` are those of its `neighbours`, then the standard deviation
that is left. The gauges before `exact` keep their values. A gauge with no value has an infinite limit.
"""

import math

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.streams import branch, normal, sample_stream, uniform

_MOST_TRIES = 64  # Each succeeds at least half the time.
_FAR = -30.0  # Below this, erfc would soon underflow, and the leading term of its series errs by 0.1%.


@kernel
def _normal_under(stream: np.uint64, limit: float) -> float:
    """A standard normal number under a limit. In the tail it is by Robert's exponential proposal (1995)."""
    if limit > 0:
        for index in range(_MOST_TRIES):
            number = normal(stream, index)
            if number < limit:
                return number
    else:
        rate = (math.sqrt(limit * limit + 4) - limit) / 2
        for index in range(_MOST_TRIES):
            number = limit + math.log(uniform(stream, 2 * index)) / rate
            if 2 * math.log(uniform(stream, 2 * index + 1)) < -((number + rate) ** 2):
                return number
    return limit


@inline
def _log_chance_under(limit: float) -> float:
    if limit < _FAR:
        return -limit * limit / 2 - math.log(-limit * math.sqrt(2 * math.pi))
    return math.log(math.erfc(-limit / math.sqrt(2)) / 2)


@inline
def _expected(neighbours: Array, weights: Array, field: Floats, gauge: int) -> float:
    total = 0.0
    for rank in range(neighbours.shape[1]):
        total += weights[gauge, rank] * field[neighbours[gauge, rank]]
    return total


@kernel
def draw_in_turn(
    neighbours: Array, weights: Array, limits: Floats, exact: int, key: Array, samples: Array, fields: Floats
) -> Floats:
    """Fill `fields[sample, gauge]` from `exact` on, each gauge given the earlier ones and its own limit.

    Returns the log of each sample's product of the chances of the limits. Its mean is their joint chance.
    """
    log_chances = np.zeros(len(samples))
    for row, field in enumerate(fields):
        stream = sample_stream(key, samples[row])
        for gauge in range(exact, len(field)):
            expected, spread = _expected(neighbours, weights, field, gauge), weights[gauge, -1]
            limit = (limits[gauge] - expected) / spread
            log_chances[row] += _log_chance_under(limit)
            field[gauge] = expected + spread * _normal_under(branch(stream, gauge), limit)
    return log_chances


@kernel
def sweep(
    columns: tuple[Array, Array, Floats],
    limits: Floats,
    key: Array,
    samples: Array,
    fields: Floats,
    noises: Floats,
    count: int,
) -> None:
    """Redraw each gauge of `fields[sample, gauge]` under its limit and given all others, `count` times over (Gibbs).

    `columns` are these gauges' compressed columns of the matrix that turns a whole field into its row of `noises`.
    """
    (starts, rows, entries), gauges = columns, len(limits)
    for row, sample in enumerate(samples):
        stream, field, noise = sample_stream(key, sample), fields[row], noises[row]
        for step in range(count * gauges):
            gauge, precision, pull = step % gauges, 0.0, 0.0
            for at in range(starts[gauge], starts[gauge + 1]):
                precision += entries[at] * entries[at]
                pull += entries[at] * noise[rows[at]]
            expected, spread = field[gauge] - pull / precision, 1 / math.sqrt(precision)
            limit = (limits[gauge] - expected) / spread
            change = expected + spread * _normal_under(branch(stream, -2 - step), limit) - field[gauge]
            field[gauge] += change
            for at in range(starts[gauge], starts[gauge + 1]):
                noise[rows[at]] += entries[at] * change


@kernel
def white_noise(key: Array, samples: Array, series: int) -> Floats:
    """Standard normal numbers [series, sample]. Each rests on its own two numbers alone."""
    noise = np.empty((series, len(samples)))
    for column, sample in enumerate(samples):
        stream = sample_stream(key, sample)
        for row in range(series):
            noise[row, column] = normal(stream, row)
    return noise
