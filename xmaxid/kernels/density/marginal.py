"""The marginal exponent V(x) of the max-id model, its inverse, and what the pair kernel needs of each site-year."""

from typing import Any

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.kernels.density import nodes as column
from xmaxid.kernels.options import kernel
from xmaxid.kernels.simd.lanes import WIDTH, any_lane, load, select, spread, store
from xmaxid.kernels.simd.vector_math import LOG2_E, exp, log

# The columns of the table of site-years. Derivatives are of logs, and hold the score fixed.
X, EXPONENT, INTENSITY = 0, 1, 2  # x, V(x) and -x V'(x)
X_BY_ALPHA, X_BY_BETA, INTENSITY_BY_ALPHA, INTENSITY_BY_BETA = 3, 4, 5, 6
FIELDS = 7

_TOLERANCE = 1e-14  # Tighter than the pairs', because a close pair magnifies the errors of x.


@kernel
def fill_site_years(nodes: Floats, table: Floats, solve: bool) -> None:
    """With `solve`, complete the table from EXPONENT and a guess of X. Without it, set EXPONENT from X."""
    rows = np.empty((FIELDS, WIDTH))
    for begin in range(0, len(table), WIDTH):
        for lane in range(WIDTH):
            item = min(begin + lane, len(table) - 1)
            rows[X, lane], rows[EXPONENT, lane] = table[item, X], table[item, EXPONENT]
        x, target = load(rows, X), load(rows, EXPONENT)
        for _ in range(30):
            zero: Any = spread(0.0)
            exponent = exponent_alpha = exponent_beta = zero
            intensity = intensity_alpha = intensity_beta = intensity_slope = zero
            active = zero < 1.0
            for node in range(len(nodes)):
                near = active & (x < nodes[node, column.REACH])
                if not any_lane(near):
                    continue
                a = x * nodes[node, column.INVERSE_R]
                term = select(near, a * exp(nodes[node, column.LOG2_WEIGHT] * (1 / LOG2_E) - 0.5 * a * a), 0.0)
                intensity += term
                intensity_slope += term * (1.0 - a * a)
                intensity_alpha += term * nodes[node, column.WEIGHT_BY_ALPHA]
                intensity_beta += term * nodes[node, column.WEIGHT_BY_BETA]
                term *= nodes[node, column.INVERSE_HAZARD]
                exponent += term
                exponent_alpha += term * nodes[node, column.TAIL_BY_ALPHA]
                exponent_beta += term * nodes[node, column.TAIL_BY_BETA]
                active = active & (a * nodes[node, column.REMAINING] > _TOLERANCE * exponent)
                if not any_lane(active):
                    break
            # Halley's method for log V in log x. A lane that has converged stands still, so it ignores the others.
            slope, intensity_slope = intensity / exponent, intensity_slope / intensity
            step = log(exponent / target) / slope
            damping = 1.0 + 0.5 * step * (intensity_slope + slope)
            improved = x * exp(step / select(damping < 0.5, 0.5, damping))
            moving = abs(step) > 1e-10
            if not (solve and any_lane(moving)):
                break
            x = select(moving, improved, x)
        x_alpha, x_beta = exponent_alpha / intensity, exponent_beta / intensity
        store(rows, X, select(solve, improved, x))
        store(rows, EXPONENT, select(solve, target, exponent))
        store(rows, INTENSITY, intensity * (1.0 + intensity_slope * step))
        store(rows, X_BY_ALPHA, x_alpha)
        store(rows, X_BY_BETA, x_beta)
        store(rows, INTENSITY_BY_ALPHA, intensity_alpha / intensity + intensity_slope * x_alpha)
        store(rows, INTENSITY_BY_BETA, intensity_beta / intensity + intensity_slope * x_beta)
        for lane in range(min(WIDTH, len(table) - begin)):
            for field in range(FIELDS):
                table[begin + lane, field] = rows[field, lane]


@kernel
def interpolate_site_years(knots: Floats, origin: float, density: float, exponents: Floats, table: Floats) -> None:
    """Fill the table by cubics through the four nearest `knots`, of which there are `density` a unit of log V.

    `knots` is a table itself, but with log x for X and INTENSITY over V, which vary slowly. The first is at `origin`.
    """
    work = np.empty(len(exponents))
    for item in range(len(exponents)):
        work[item] = (log(exponents[item]) - origin) * density
    for item in range(len(exponents)):
        cell = np.uint64(min(max(int(work[item]), 1), len(knots) - 3) - 1)
        t = work[item] - 1 - np.int64(cell)
        inner, outer = (t + 1) * (t - 2) * 0.5, t * (t - 1) * (1 / 6)
        weights = outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)
        for field in range(FIELDS):
            total = 0.0
            for knot in range(4):
                total += weights[knot] * knots[cell + np.uint64(knot), field]
            table[item, field] = total
        work[item] = table[item, X]
    for item in range(len(exponents)):
        work[item] = exp(work[item])
    for item in range(len(exponents)):
        table[item, X], table[item, EXPONENT] = work[item], exponents[item]
        table[item, INTENSITY] *= exponents[item]
