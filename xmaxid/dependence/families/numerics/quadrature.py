"""Quadrature over the magnitude r of the max-id model. The nodes depend on the parameters alone, never on the data."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.kernels.density import nodes as column
from xmaxid.kernels.density.nodes import EXTRA_NODES, LOWEST_LOG_TAIL, fill_nodes, place_nodes

Shape = tuple[float, float, float]
"""alpha, beta, and the power nu × smoothness."""

# These leave room around the bounds of a fit, within which docs/accuracy.md gives the accuracy.
_LIMITS = {"alpha": (0.15, 100.0), "beta": (0.0, 20.0), "nu × smoothness": (-2.0, 25.0)}
_MOST_NODES = 60_000
_MARGIN_FINENESS = 1.2  # A close pair magnifies the errors of x, by their frequency over alpha.
_DIGITS = 22.0  # The nodes start where the integrand is exp(-this) of its peak.
# For single precision: the fineness, the digits, and the last log K. benchmarks/kernel.py measures the error.
_SINGLE_RULE = 0.75, 15.0, -45.0
_LARGEST_SINGLE = 1e30  # It leaves room for products.
_TINY_BETA = 1e-100  # Stands in for 0, from which no float can tell it.
_SIDE = [
    (-1) ** (k + 1) * math.comb(2 * EXTRA_NODES, EXTRA_NODES - k) / (k * math.comb(2 * EXTRA_NODES, EXTRA_NODES))
    for k in range(1, EXTRA_NODES + 1)
]
_CENTRAL_DIFFERENCE = np.array([*_SIDE[::-1], 0.0, *(-weight for weight in _SIDE)])


@dataclass(frozen=True)
class MarginRule:
    """The table of nodes, and a rough table of log x against rising log V to start Newton's method."""

    nodes: Floats
    log_exponent: Floats
    log_x: Floats


def check_shape(shape: Shape) -> None:
    """Refuse parameters beyond those for which the integrals are known to be accurate."""
    for (name, (lowest, highest)), value in zip(_LIMITS.items(), shape, strict=True):
        if not lowest <= value <= highest:
            raise InputError(f"{name} is {value:g}, but the max-id model needs a value from {lowest:g} to {highest:g}.")


def log_tail(alpha: float, beta: float, log_r: Floats) -> Floats:
    """log K(r), where K(r) is the expected number of magnitudes above r."""
    beta = max(beta, _TINY_BETA)
    return -beta * log_r - alpha * np.expm1(beta * log_r) / beta


def log_decay(power: float, log_r: Floats) -> Floats:
    """log g(r), capped where the correlation has long been 0."""
    return np.minimum(power * np.logaddexp(0, log_r), 400)


def node_table(shape: Shape, log_r: Floats, log_step: Floats) -> Floats:
    """The table for any nodes, without the column REACH."""
    alpha, beta, power = shape
    table = np.zeros((len(log_r), column.COLUMNS))
    tails, decays = log_tail(alpha, beta, log_r), log_decay(power, log_r)
    fill_nodes(float(alpha), max(float(beta), _TINY_BETA), float(power), log_r, log_step, tails, decays, table)
    return table


def _nodes(shape: Shape, fineness: float, digits: float, last: float = LOWEST_LOG_TAIL) -> Floats:
    """The nodes for these parameters. The weights are the derivative of the nodes' smooth sequence by its index."""
    check_shape(shape)
    alpha, beta, power = map(float, shape)
    log_r, reach = np.empty((2, _MOST_NODES))
    count = place_nodes(alpha, max(beta, _TINY_BETA), power, fineness, digits, last, log_r, reach)
    log_step = np.log(np.convolve(log_r[:count], _CENTRAL_DIFFERENCE, "valid"))
    nodes = node_table(shape, log_r[EXTRA_NODES : count - EXTRA_NODES], log_step)
    nodes[:, column.REACH] = np.maximum.accumulate(reach[EXTRA_NODES : count - EXTRA_NODES])
    return nodes


@functools.lru_cache(maxsize=16)
def pair_nodes(shape: Shape) -> Floats:
    """The table of `xmaxid.kernels.density.nodes` for the integrals of a pair."""
    return _nodes(shape, 1.0, _DIGITS)


@functools.lru_cache(maxsize=16)
def single_nodes(shape: Shape) -> Floats:
    """As `pair_nodes`, but fewer and in single precision. They end before r or g leaves its range."""
    nodes = _nodes(shape, *_SINGLE_RULE)
    fits = (nodes[:, column.INVERSE_R] > 1 / _LARGEST_SINGLE) & (nodes[:, column.LOG2_DECAY] > -_LARGEST_SINGLE)
    return np.clip(nodes[fits], -_LARGEST_SINGLE, _LARGEST_SINGLE).astype(np.float32)


@functools.lru_cache(maxsize=16)
def margin_rule(alpha: float, beta: float) -> MarginRule:
    """The nodes for V(x), and Laplace's approximation to it at the x whose integrand peaks at each."""
    nodes = _nodes((alpha, beta, 0.0), _MARGIN_FINENESS, _DIGITS * _MARGIN_FINENESS**2)
    log_r, square = -np.log(nodes[:, column.INVERSE_R]), 1 + 1 / nodes[:, column.INVERSE_HAZARD]
    curvature = 2 * square + beta * (square - 1 - beta)
    log_exponent = log_tail(alpha, beta, log_r) + (np.log(square / curvature) - square) / 2
    return MarginRule(nodes, log_exponent[::-1].copy(), (log_r + np.log(square) / 2)[::-1].copy())
