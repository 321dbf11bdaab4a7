"""Bounds from replicates, and from a covariance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from xmaxid.arrays import Floats
from xmaxid.model.model import Model


def percentile_bounds(replicates: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Order statistics along the first axis. An undefined replicate counts against both bounds, never for them."""
    count = len(replicates)
    rank = min(max(int((count + 1) * (1 - confidence) / 2 + 1e-9) - 1, 0), count - 1)
    undefined = np.isnan(replicates)
    lower = np.partition(np.where(undefined, -np.inf, replicates), rank, axis=0)[rank]
    upper = np.partition(np.where(undefined, np.inf, replicates), count - 1 - rank, axis=0)[count - 1 - rank]
    never = undefined.all(axis=0)
    return np.where(never, np.nan, lower), np.where(never, np.nan, upper)


def sandwich_quantile(model: Model, confidence: float) -> float:
    """Student's quantile for a covariance that was estimated from the records."""
    return float(stdtrit(max(model.paired_records - 1, 1), (1 + confidence) / 2))


def delta_variance(slopes: Sequence[Any], covariance: Floats) -> Floats:
    """The variance of an answer, from its slope by each parameter. The slopes broadcast."""
    if not len(slopes):
        return np.zeros(())
    gradient = np.stack(np.broadcast_arrays(*slopes), axis=-1)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sum(gradient @ covariance * gradient, axis=-1))


def sandwich_method(model: Model) -> str:
    """Where the bounds of the dependence come from without a bootstrap."""
    if not model.covariance[0]:
        return "none: the parameters are known"
    margins = "allowing for the margins" if model.covariance_allows_for_margins else "margins taken as known"
    return f"sandwich, {margins}" + ", with the error of smoothing" * bool(model.settings.range_splines)


def interval_method(model: Model, otherwise: str) -> str:
    return f"parametric bootstrap, {len(model.replicates)} replicates" if model.is_bootstrapped else otherwise


def bounded(
    name: str, parts: Sequence[xr.Variable], attrs: Mapping[str, Any], confidence: float, method: str, prefix: str = ""
) -> dict[str, xr.Variable]:
    """An estimate and its two bounds, as the variables of a result."""
    variables = {name: xr.Variable(parts[0].dims, parts[0].data, attrs)}
    for side, part in zip(("lower", "upper"), parts[1:], strict=True):
        long_name = f"{side} {100 * confidence:g}% bound of the {attrs['long_name']}"
        more = {"long_name": long_name, "method": method, "confidence": confidence}
        variables[prefix + side] = xr.Variable(part.dims, part.data, {**attrs, **more})
    return variables
