"""A season of days: persistent noise, and the fields that it makes. `days/simulator.py` describes the model."""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.streams import branch, fill_normals, sample_stream, uniform
from xmaxid.kernels.simd.lanes import WIDTH, load, store

TERMS_AT_ONCE = 4
"""Of a weighted sum, so that no addition waits for the one before. Rows of weights are padded to a multiple of it."""
_LASTING, _EVE, _ROUNDING = -2, -3, -4  # The streams of a season, besides one for each day.


class Recipe(NamedTuple):
    """Each place's W is a weighted sum of earlier rows of a table, which begins as the noise.

    The table has a row for each mode, and then one for each place. An anchor sums the modes. Any other place sums its
    `neighbours`, of which the last is its own row, which holds its noise until then.
    """

    roots: Array  # [rung, anchor, mode], float32
    modes: Array  # [mode], the rows from 0 up
    weights: Array  # [rung, other place, neighbour], float32
    neighbours: Array  # [other place, neighbour], as rows of the table


@kernel
def fill_persistent_noise(key: Array, samples: Array, memory: Floats, lasting: float, out: Array) -> None:
    """Fill `out[season, day, series]` with standard normal numbers. The share `lasting` of the variance stays.

    The rest are autoregressions, whose correlations over a day are `memory`. No series depends on how many follow it.
    """
    renewal, passing, width = np.sqrt(1 - memory * memory), math.sqrt(1 - lasting), len(memory) + len(memory) % 2
    offset, state, fresh = np.empty(width), np.empty(width), np.empty(width)
    for season in range(len(samples)):
        stream = sample_stream(key, samples[season])
        fill_normals(branch(stream, _LASTING), 0, offset)
        fill_normals(branch(stream, _EVE), 0, state)
        offset *= math.sqrt(lasting)
        for day in range(out.shape[1]):
            fill_normals(branch(stream, day), 0, fresh)
            today = out[season, day]
            for series in range(len(memory)):
                state[series] = memory[series] * state[series] + renewal[series] * fresh[series]
                today[series] = offset[series] + passing * state[series]


@kernel
def rounded_at_random(key: Array, samples: Array, positions: Floats) -> Array:
    """The whole number below or above each position [season, day], with such chances that its mean is the position."""
    rounded = np.empty(positions.shape, np.int64)
    for season in range(len(samples)):
        stream = branch(sample_stream(key, samples[season]), _ROUNDING)
        for day in range(positions.shape[1]):
            below = math.floor(positions[season, day])
            rounded[season, day] = below + (uniform(stream, day) < positions[season, day] - below)
    return rounded


@inline
def _set_to_sum(table: Array, row: int, weights: Array, rows: Array) -> None:
    first, second = weights[0] * load(table, rows[0]), weights[1] * load(table, rows[1])
    third, fourth = weights[2] * load(table, rows[2]), weights[3] * load(table, rows[3])
    for term in range(TERMS_AT_ONCE, len(rows), TERMS_AT_ONCE):
        first += weights[np.uint64(term)] * load(table, rows[np.uint64(term)])
        second += weights[np.uint64(term + 1)] * load(table, rows[np.uint64(term + 1)])
        third += weights[np.uint64(term + 2)] * load(table, rows[np.uint64(term + 2)])
        fourth += weights[np.uint64(term + 3)] * load(table, rows[np.uint64(term + 3)])
    store(table, row, (first + second) + (third + fourth))


@kernel
def fill_fields(
    recipe: Recipe, noise: Array, rungs: Array, days: Array, shown: Array, table: Array, out: Array
) -> None:
    """Fill `out[day, place]` with W at the rows `shown`, from `noise[day, R, then each mode, then each other place]`.

    `days` are in order of their rungs. Up to `WIDTH` of one rung are worked on at once, in the scratch `table`.
    """
    roots, modes, weights, neighbours = recipe
    anchors, start = roots.shape[1], 0
    while start < len(days):
        rung, count = rungs[days[start]], 1
        while count < WIDTH and start + count < len(days) and rungs[days[start + count]] == rung:
            count += 1
        own = days[start : start + count].astype(np.uint64)
        for mode in range(anchors):
            for lane in range(count):
                table[mode, lane] = noise[own[lane], np.uint64(1 + mode)]
        for anchor in range(anchors):
            _set_to_sum(table, anchors + anchor, roots[rung, anchor], modes)
        for other in range(len(neighbours)):
            for lane in range(WIDTH):
                row, series = np.uint64(2 * anchors + other), np.uint64(1 + anchors + other)
                table[row, lane] = noise[own[lane], series] if lane < count else 0
        for other in range(len(neighbours)):
            _set_to_sum(table, 2 * anchors + other, weights[rung, other], neighbours[other])
        for place in range(len(shown)):
            for lane in range(count):
                out[own[lane], place] = table[np.uint64(shown[place]), lane]
        start += count
