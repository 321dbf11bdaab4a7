"""The value and the magnitude of a spectral function at one site.

A site's values are a Poisson process. The *rate* of a level is the expected number of them above it, which is
-log(score). Brown-Resnick levels are kept as logarithms, with magnitude 1.
"""

import math
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.streams import branch, chi_square, sample_stream, uniform


class Curve(NamedTuple):
    """Cubics on equal cells. A row of `cells` starts with four coefficients; the last cell at each end is linear."""

    origin: float
    density: float
    cells: Floats


class Margin(NamedTuple):
    """`levels` maps log rate to log level, and `rates` back.

    Columns 4 and 5 of `levels` hold a likely log magnitude u for the cell, and α exp(β u).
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


@inline
def rate_above(margin: Margin, level: float) -> float:
    if margin.logarithmic:
        return math.exp(-level)
    return math.exp(_evaluate(margin.rates, math.log(level))[0]) if level > 0 else math.inf


@kernel
def _scaled_value(beta: float, log_level: float, likely: float, growth: float, stream: np.uint64) -> float:
    """Draw the Gaussian factor a = level / magnitude, by rejection.

    The log intensity of the log magnitudes is concave. Under its tangent at `likely`, a² is chi-square.
    """
    share = growth / (beta + growth)
    freedom = 1 + growth + beta * (1 - share)
    attempt = 0
    while True:
        square = chi_square(branch(stream, attempt), freedom)
        if beta == 0:
            return math.sqrt(square)
        step = beta * (log_level - math.log(square) / 2 - likely)
        rise = math.expm1(step)
        if uniform(stream, attempt + 1) < math.exp(growth / beta * (step - rise) - share * step) * (1 + share * rise):
            return math.sqrt(square)
        attempt += 2


@inline
def propose(margin: Margin, rate: float, stream: np.uint64) -> tuple[float, float]:
    """A Gaussian value and a magnitude, whose product is the level that has this rate."""
    if margin.logarithmic:
        return -math.log(rate), 1.0
    log_level, cell = _evaluate(margin.levels, math.log(rate))
    cells = margin.levels.cells
    value = _scaled_value(margin.beta, log_level, cells[cell, 4], cells[cell, 5], stream)
    return value, math.exp(log_level) / value


@kernel
def propose_each(margin: Margin, rates: Floats, key: Array, values: Floats, magnitudes: Floats) -> None:
    for sample in range(len(rates)):
        values[sample], magnitudes[sample] = propose(margin, rates[sample], branch(sample_stream(key, sample), 1))


@kernel
def sample_variates(key: Array, start: int, freedom: float, uniforms: Floats, chi_squares: Floats) -> None:
    """One uniform and one chi-square number for each sample from `start` on."""
    for row in range(len(uniforms)):
        stream = sample_stream(key, start + row)
        uniforms[row], chi_squares[row] = uniform(stream, 1), chi_square(branch(stream, 2), freedom)
