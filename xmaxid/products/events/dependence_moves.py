"""The error of the dependence, along the one or two directions in which it matters to a region.

A regional answer rests on the parameters mainly through the mean extremal coefficient of the region's pairs. So it is
enough to simulate a step each way along the direction that changes that mean most, for its error.
"""

from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import pair_coefficient
from xmaxid.margins.joint_law import even_points
from xmaxid.products.events.region import Region
from xmaxid.resampling.parameter_errors import Answer, ParameterErrors

STEP = 2.0
"""In standard errors: about as far as the bounds reach."""
_Q = 0.95  # Between the years that the data show and the events that are asked about.
_PAIRS = 127
_PROBE = 0.05  # The step of a slope, in standard errors.
_NEGLIGIBLE = 0.02  # A direction with less of the variance widens no bound by more than 1%.
_FURTHEST = 3.0
"""The most that a step changes a log range. Where sites are independent, any short range fits, and its standard error
is enormous. That is no evidence for a long one, so a step stops at a factor of 20."""


class Moves(NamedTuple):
    """The parameters a `STEP` down and up each direction, and each direction's `slopes` [parameter, direction].

    Of an answer's change from the one step to the other, the `lower_shares` [direction] lie below the fit.
    """

    steps: list[Parameters]
    slopes: Floats
    lower_shares: Floats | float = 0.5


def some_pairs(sites: int) -> tuple[Array, Array]:
    """Pairs of different sites, evenly spread over all."""
    first, second = (even_points(_PAIRS, 2) * [sites, sites - 1]).astype(int).T
    return first, second + (second >= first)


def dependence_moves(errors: ParameterErrors, region: Region) -> Moves | None:
    if len(region.sites) < 2:
        return None
    model, (first, second) = errors.model, some_pairs(len(region.sites))
    distance = model.parameters.distance(*region.sites.separation(first, second))
    mean_range = np.log(region.ranges(model.parameters)).mean(axis=1)
    climates = np.unique([mean_range.argmin(), mean_range.argmax()])

    def index(parameters: Parameters) -> Floats:
        ranges, nuggets = region.ranges(parameters)[climates], region.nuggets(parameters)[climates]
        theta = pair_coefficient(parameters, _Q, distance, ranges[:, first], ranges[:, second], nuggets)
        return np.asarray(theta.mean(axis=1))

    if (moves := moves_along(errors, index, region.ranges)) is None or not moves.steps:
        return None
    # The two steps may change the index unequally: nearly independent sites can only become more dependent.
    changes = np.array([index(step) for step in moves.steps]) - index(model.parameters)
    down, across = changes[::2], changes[1::2] - changes[::2]
    shares = np.vecdot(-down, across) / np.maximum(np.vecdot(across, across), np.finfo(float).tiny)
    return moves._replace(lower_shares=shares.clip(0, 1))


def moves_along(errors: ParameterErrors, index: Answer, ranges: Answer) -> Moves | None:
    """The steps that change an `index` most. Anisotropy is left out: it stretches some pairs and shortens others."""
    is_shape = np.array([not name.startswith("anisotropy") for name in errors.names], bool)
    moving = is_shape & (np.diag(errors.covariance) > 0)
    if not moving.any():
        return None
    model, moved = errors.model, errors.moved
    covariance = np.nan_to_num(errors.covariance) * np.outer(moving, moving)
    probes = _PROBE * np.sqrt(np.diag(covariance))
    probes = np.where(errors.fitted + probes > errors.limits[1], -probes, probes)
    here = index(model.parameters)
    slopes = np.zeros((len(probes), len(here)))
    slopes[moving] = [(index(moved(probe)) - here) / probe.sum() for probe in np.diag(probes)[moving]]
    variances, axes = np.linalg.eigh(slopes.T @ covariance @ slopes)
    kept = variances > max(_NEGLIGIBLE * variances[-1], 0)
    slopes = slopes @ axes[:, kept] / np.sqrt(variances[kept])

    def length(direction: Floats) -> float:
        change = np.log(ranges(moved(_PROBE * direction)) / ranges(model.parameters)) / _PROBE
        return _FURTHEST / max(float(np.abs(change).max()), _FURTHEST / STEP)

    steps = [moved(sign * length(direction) * direction) for direction in (covariance @ slopes).T for sign in (-1, 1)]
    return Moves(steps, slopes)
