"""What a fit would be without each record, by one Newton step."""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.additive.algebra import Inverse
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.likelihood import Weights

_MOST_STEPS = 50
# A record that holds a share h of the information on something lengthens its step by 1 / (1 - h), without limit as h
# nears 1. So the step is cut at this many times the length that it has with that information kept, which is h = 0.6.
_TRUST = 2.5


def newton_steps(
    problem: Problem, gradients: Floats, weights: Weights, inverse: Inverse, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """One Newton step without each record, its squared length, and that if the record's information were kept.

    `gradients` are each record's. The search ends once the squared residual is `tolerance` times the first.

    All the records' systems are solved together by conjugate gradients. One record changes the information little, so
    with the full inverse as preconditioner a few steps are enough. The exception is a record with a value near the
    endpoint: without it the quadratic model can be flat, though the likelihood is not. So steps stay inside a trust
    region (Steihaug 1983, SIAM J. Numer. Anal. 20, 626-637).
    """
    residual = -gradients
    result, direction = np.zeros_like(residual), inverse.solve(residual)
    # These two are the full information times `result` and times `direction`.
    full_result, full_direction = np.zeros_like(residual), residual
    size = first_size = np.vecdot(residual, direction)
    active = size > 0
    for _ in range(_MOST_STEPS):
        product = full_direction - _own_information_times(problem, weights, direction)
        with np.errstate(all="ignore"):
            wanted = size / np.maximum(np.vecdot(direction, product), 0)
            room = _TRUST**2 * first_size - np.vecdot(result, full_result)
            square, cross = np.vecdot(direction, full_direction), np.vecdot(direction, full_result)
            allowed = (np.sqrt(cross**2 + square * room) - cross) / square
        length = np.where(active, np.minimum(wanted, allowed), 0)[:, None]
        result, full_result = result + length * direction, full_result + length * full_direction
        residual = residual - length * product
        solved = inverse.solve(residual)
        previous, size = size, np.vecdot(residual, solved)
        active &= (wanted < allowed) & (size > tolerance * first_size)
        if not active.any():
            break
        memory = np.divide(size, previous, out=np.zeros_like(size), where=active)[:, None]
        direction, full_direction = solved + memory * direction, residual + memory * full_direction
    return result, np.vecdot(result, full_result), first_size


def _own_information_times(problem: Problem, weights: Weights, vectors: Floats) -> Floats:
    """Each record's share of the information, times that record's vector."""
    location, log_scale, shape = problem.predictors(vectors)
    return problem.record_gradients(
        [weights[0, j] * location + weights[min(1, j), max(1, j)] * log_scale + weights[j, 2] * shape for j in range(3)]
    )
