"""Tables between a level of the process and its rate, -log(score), for the simulation kernels."""

import functools

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.families.numerics.marginal import GREATEST_EXPONENT, LEAST_EXPONENT, exponent_to_x, x_to_exponent
from xmaxid.kernels.sampling.proposals import CENTRE, COLUMNS, GROWTH, LIKELY, Curve, Margin, apply_curve
from xmaxid.kernels.sampling.streams import gamma_constants

_KNOTS = 1024  # With these, tests/kernels/sampling/test_proposals.py gets the rates back to 1e-6.
_UNUSED = Curve(0.0, 1.0, np.zeros((1, COLUMNS)))
LOGARITHMIC_MARGIN = Margin(True, 0.0, _UNUSED, _UNUSED)  # Its levels are -log(rate), which needs no table.


def _curve(knots: Floats, values: Floats) -> Curve:
    """The cubic through the four nearest knots in each cell; a line in the two at the ends, and beyond them."""
    cells = np.zeros((len(knots) - 1, COLUMNS))
    before, left, right, after = values[:-3], values[1:-2], values[2:-1], values[3:]
    cells[:, 0] = values[:-1]
    cells[1:-1, 2] = (before + right) / 2 - left
    cells[1:-1, 3] = (after - before) / 6 + (left - right) / 2
    cells[:, 1] = np.diff(values) - cells[:, 2] - cells[:, 3]
    return Curve(float(knots[0]), float(len(cells) / (knots[-1] - knots[0])), cells)


def _freedom(beta: float, growth: Floats) -> Floats:
    """1 minus the slope of the log intensity of log magnitudes u, where α exp(β u) is `growth`."""
    return 1 + growth + beta * beta / (beta + growth)


def _likely_log_magnitude(alpha: float, beta: float, log_level: Floats) -> Floats:
    """Near the mode of the log magnitude behind a level. Only the speed of the draws depends on it."""
    log_magnitude = np.minimum(log_level, np.log(40 * (1 + beta) / alpha) / max(beta, 1e-9))
    for _ in range(12):
        growth = alpha * np.exp(beta * log_magnitude)
        freedom = _freedom(beta, growth)
        log_magnitude -= (np.log(freedom) + 2 * (log_magnitude - log_level)) / (2 + beta * growth / freedom)
    return log_magnitude


@functools.lru_cache(maxsize=8)
def maxid_margin(alpha: float, beta: float) -> Margin:
    count = _KNOTS if beta else 2
    log_rates = np.linspace(np.log(LEAST_EXPONENT), np.log(GREATEST_EXPONENT), count)
    log_levels = np.log(exponent_to_x(alpha, beta, np.exp(log_rates)))
    levels = _curve(log_rates, log_levels)
    likely = _likely_log_magnitude(alpha, beta, (log_levels[1:] + log_levels[:-1]) / 2)
    growth = alpha * np.exp(beta * likely)
    levels.cells[:, LIKELY], levels.cells[:, GROWTH] = likely, growth
    levels.cells[:, CENTRE:] = np.column_stack(gamma_constants(_freedom(beta, growth) / 2))
    knots = np.linspace(log_levels[-1], log_levels[0], count)
    return Margin(False, float(beta), levels, _curve(knots, np.log(x_to_exponent(alpha, beta, np.exp(knots)))))


def level_log_rates(margin: Margin, levels: Floats) -> Floats:
    """The log rates of a C-ordered array of levels, which they overwrite."""
    if margin.logarithmic:
        return np.negative(levels, out=levels)
    apply_curve(margin.rates, np.log(levels, out=levels).reshape(-1))
    return levels


def level_scores(margin: Margin, levels: Floats) -> Floats:
    """The scores of a C-ordered array of levels, which they overwrite."""
    rates = np.exp(level_log_rates(margin, levels), out=levels)
    return np.exp(np.negative(rates, out=rates), out=rates)
