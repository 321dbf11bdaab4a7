"""Bounds from replicates, and from a covariance."""

import numpy as np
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
    records = int((np.isfinite(model.values).sum(axis=1) >= 2).sum())
    return float(stdtrit(max(records - 1, 1), (1 + confidence) / 2))


def interval_method(model: Model, otherwise: str) -> str:
    return f"parametric bootstrap, {len(model.replicates)} replicates" if model.is_bootstrapped else otherwise
