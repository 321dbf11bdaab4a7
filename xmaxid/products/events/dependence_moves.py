"""The error of the dependence, along the one or two directions in which it matters to a region.

A regional answer rests on the parameters mainly through the mean extremal coefficient of the region's pairs. So it is
enough to simulate a step each way along the direction that changes that mean most, for its error.
"""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.dependence.summaries import pair_coefficient
from xmaxid.margins.joint_law import even_points
from xmaxid.model.model import Model
from xmaxid.products.events.region import Region

STEP = 2.0
"""In standard errors: about as far as the bounds reach."""
_Q = 0.95  # Between the years that the data show and the events that are asked about.
_PAIRS = 127
_PROBE = 0.05  # The step of a slope, in standard errors.
_NEGLIGIBLE = 0.02  # A direction with less of the variance widens no bound by more than 1%.
_FURTHEST = 3.0
"""The most that a step changes a log range. Where sites are independent, any short range fits, and its standard error
is enormous. That is no evidence for a long one, so a step stops at a factor of 20."""


def _estimated(model: Model) -> tuple[list[str], Floats, Floats | None, Floats]:
    """The parameters' names, their covariance, the replicates' errors if there are any, and their limits [2, name].

    Anisotropy is left out: it stretches some of a region's pairs and shortens others.
    """
    every = _names(model)
    if model.is_bootstrapped:
        drawn = np.array([_vector(refit) for _, refit in model.refits(unbiased=False)])
        kept = np.flatnonzero(np.ptp(drawn, axis=0) > 0)
        errors, own = (drawn - _vector(model.parameters))[:, kept], np.vstack([drawn, _vector(model.parameters)])
        limits = np.array([own.min(axis=0), own.max(axis=0)])
        limits[:, : len(model.range_terms)] = [[-np.inf], [np.inf]]
        return [every[at] for at in kept], errors.T @ errors / len(errors), errors, limits[:, kept]
    names, covariance = model.covariance
    kept = np.array([at for at, name in enumerate(names) if name in every and covariance[at, at] > 0], int)
    limits = np.array([model.bounds(names[at]) if names[at] in SCALARS else (-np.inf, np.inf) for at in kept]).T
    return [names[at] for at in kept], np.nan_to_num(covariance[np.ix_(kept, kept)]), None, limits


def _names(model: Model) -> list[str]:
    """Those of the entries of `_vector`."""
    return [*(f"log_range[{term}]" for term in model.range_terms), *SCALARS[:-2]]


def _vector(parameters: Parameters) -> Floats:
    return np.array([*parameters.log_range, *(getattr(parameters, name) for name in SCALARS[:-2])])


def dependence_moves(model: Model, region: Region) -> tuple[list[Parameters], Floats | None]:
    """The parameters a `STEP` down and up each direction, and where each bootstrap replicate lies along them."""
    names, covariance, errors, limits = _estimated(model)
    if not names or len(region.sites) < 2:
        return [], None
    every = _names(model)
    fitted, at, terms = _vector(model.parameters), [every.index(name) for name in names], len(model.range_terms)

    def moved(change: Floats) -> Parameters:
        values = fitted.copy()
        values[at] = np.clip(values[at] + change, *limits)
        scalars = dict(zip(SCALARS, values[terms:].tolist(), strict=False))
        return replace(model.parameters, log_range=tuple(values[:terms].tolist()), **scalars)

    first, second = (even_points(_PAIRS, 2) * [len(region.sites), len(region.sites) - 1]).astype(int).T
    second = second + (second >= first)
    distance = model.parameters.distance(*region.sites.separation(first, second))
    mean_range = np.log(region.ranges(model.parameters)).mean(axis=1)
    climates = np.unique([mean_range.argmin(), mean_range.argmax()])

    def index(parameters: Parameters) -> Floats:
        ranges = region.ranges(parameters)[climates]
        return np.asarray(pair_coefficient(parameters, _Q, distance, ranges[:, first], ranges[:, second]).mean(axis=1))

    probes = _PROBE * np.sqrt(np.diag(covariance))
    probes = np.where(fitted[at] + probes > limits[1], -probes, probes)
    here = index(model.parameters)
    slopes = np.array([index(moved(probe)) - here for probe in np.diag(probes)]) / probes[:, None]
    variances, axes = np.linalg.eigh(slopes.T @ covariance @ slopes)
    kept = variances > max(_NEGLIGIBLE * variances[-1], 0)
    slopes = slopes @ axes[:, kept] / np.sqrt(variances[kept])

    def length(direction: Floats) -> float:
        change = np.log(region.ranges(moved(_PROBE * direction)) / region.ranges(model.parameters)) / _PROBE
        return _FURTHEST / max(float(np.abs(change).max()), _FURTHEST / STEP)

    steps = [moved(sign * length(direction) * direction) for direction in (covariance @ slopes).T for sign in (-1, 1)]
    return steps, None if errors is None else errors @ slopes
