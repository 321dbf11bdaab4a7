"""The value and the magnitude of a spectral function at one site.

A site's values are a Poisson process. The *rate* of a level is the expected number of them above it, which is
-log(score). Brown-Resnick levels are kept as logarithms, with magnitude 1.
"""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.sampling.streams import branch, gamma, sample_stream, uniform
from xmaxid.kernels.simd.borrowing import borrowed
from xmaxid.kernels.simd.vector_math import exp, log

RATE, LOG_LEVEL, LEVEL, CELL = range(4)
"""The quantities of a table of arrivals, [arrival, quantity, site]."""

LIKELY, GROWTH, CENTRE, SPREAD, POWER, COLUMNS = range(4, 10)
"""By cell: a likely log magnitude u, α exp(β u), and the arguments of `gamma` for half the squared Gaussian value."""


class Curve(NamedTuple):
    """Cubics on equal cells. A row of `cells` starts with four coefficients; the last cell at each end is linear."""

    origin: float
    density: float
    cells: Floats


class Margin(NamedTuple):
    """`levels` maps log rate to log level, and `rates` back.

    Each cell of `levels` also has the columns named above. Where β = 0 both curves are one straight cell.
    """

    logarithmic: bool
    beta: float
    levels: Curve
    rates: Curve


@inline
def _evaluate(curve: Curve, x: float) -> tuple[float, np.uint64]:
    cells = curve.cells
    position = (x - curve.origin) * curve.density
    whole = int(min(max(position, 0.0), cells.shape[0] - 1.0))
    cell, t = np.uint64(whole), position - whole
    return cells[cell, 0] + t * (cells[cell, 1] + t * (cells[cell, 2] + t * cells[cell, 3])), cell


@kernel
def apply_curve(curve: Curve, values: Floats) -> None:
    curve = borrowed(curve)
    for index in range(len(values)):
        values[index] = _evaluate(curve, values[index])[0]


@kernel
def add_waits(arrivals: Floats, row: int, before: int, stream: np.uint64, start: int, stop: int) -> None:
    """Set the rates in `row` to those in `before` plus a unit exponential number, at the sites `start` to `stop`."""
    new, old = np.uint64(row), np.uint64(before)
    for site in range(np.uint64(start), np.uint64(stop)):
        arrivals[new, LEVEL, site] = log(uniform(stream, np.int64(site)))
    for site in range(np.uint64(start), np.uint64(stop)):
        arrivals[new, RATE, site] = arrivals[old, RATE, site] - arrivals[new, LEVEL, site]


@kernel
def find_levels(margin: Margin, arrivals: Floats, row: int, start: int, stop: int) -> None:
    """Complete a row of arrivals from its rates. The loops are apart so that the first and last vectorise."""
    here, first, last = np.uint64(row), np.uint64(start), np.uint64(stop)
    for site in range(first, last):
        arrivals[here, LEVEL, site] = -log(arrivals[here, RATE, site])
    if margin.logarithmic:
        return
    origin, density, cells = margin.levels
    if len(cells) == 1:
        start_level, slope = cells[0, 0], cells[0, 1] * density
        for site in range(first, last):
            arrivals[here, LOG_LEVEL, site] = start_level - slope * (arrivals[here, LEVEL, site] + origin)
    else:
        for site in range(first, last):
            log_level, cell = _evaluate(margin.levels, -arrivals[here, LEVEL, site])
            arrivals[here, LOG_LEVEL, site], arrivals[here, CELL, site] = log_level, np.int64(cell)
    for site in range(first, last):
        arrivals[here, LEVEL, site] = exp(arrivals[here, LOG_LEVEL, site])


@inline
def propose(margin: Margin, arrivals: Floats, row: int, site: int, stream: np.uint64) -> tuple[float, float]:
    """A Gaussian value and a magnitude, whose product is an arrival's level.

    The log intensity of the log magnitudes is concave. Under its tangent at a likely one, the squared value is
    chi-square, and rejection makes up the difference. Where β = 0 there is none.
    """
    here, column, beta, cells = np.uint64(row), np.uint64(site), margin.beta, margin.levels.cells
    level = arrivals[here, LEVEL, column]
    if margin.logarithmic:
        return level, 1.0
    cell = np.uint64(np.int64(arrivals[here, CELL, column]) if beta else 0)
    while True:
        square = 2 * gamma(stream, cells[cell, CENTRE], cells[cell, SPREAD], cells[cell, POWER])
        if beta == 0:
            break
        growth = cells[cell, GROWTH]
        share = growth / (beta + growth)
        step = beta * (arrivals[here, LOG_LEVEL, column] - math.log(square) / 2 - cells[cell, LIKELY])
        chance = uniform(stream, -3)
        if 2 * beta * (1 - chance) * (1 - step / 3) > growth * step * step:  # From a lower bound of the test below.
            break
        rise = math.expm1(step)
        if chance < math.exp(growth / beta * (step - rise) - share * step) * (1 + share * rise):
            break
        stream = branch(stream, -4)
    value = math.sqrt(square)
    return value, level / value


@kernel
def propose_each(margin: Margin, arrivals: Floats, key: Array, values: Floats, magnitudes: Floats) -> None:
    """One proposal a sample, from the rates in a single row of arrivals."""
    margin, arrivals, zero = borrowed(margin), borrowed(arrivals), np.int64(0)
    find_levels(margin, arrivals, zero, zero, len(values))
    for sample in range(len(values)):
        stream = branch(sample_stream(key, sample), 1)
        values[sample], magnitudes[sample] = propose(margin, arrivals, zero, sample, stream)


@kernel
def sample_variates(key: Array, start: int, constants: Floats, uniforms: Floats, gammas: Floats) -> None:
    """One uniform and one gamma number for each sample from `start` on."""
    for row in range(len(uniforms)):
        stream = sample_stream(key, start + row)
        uniforms[row] = uniform(stream, 1)
        gammas[row] = gamma(branch(stream, 2), constants[0], constants[1], constants[2])
