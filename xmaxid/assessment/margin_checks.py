"""Do the margins fit? Quantile plots, Kolmogorov-Smirnov tests, endpoints and implausible values."""

import numpy as np
import xarray as xr
from scipy.special import kolmogorov, smirnov

from xmaxid.arrays import Array, Floats
from xmaxid.labelled.cf import describe, described
from xmaxid.labelled.layout import Frame
from xmaxid.model.model import Model

_POOLED_POINTS = 2000  # As many as a quantile plot can show.
_EXACT_TESTS = 500  # The exact p-value costs a sum over the record at each site, so more sites get its limit.
_SURPRISE = 0.01  # The chance that a correct model flags any value at all.


def _gumbel(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log(-np.log(probability)))


def _kolmogorov_smirnov(ordered: Floats, count: Array) -> tuple[Floats, Floats]:
    """The distance from uniform, and its p-value, for each column of sorted scores with the gaps last."""
    n = np.where(count > 0, count, np.nan)
    rank = np.arange(1, len(ordered) + 1)[:, None]
    distance = np.fmax.reduce(np.maximum(rank / n - ordered, ordered - (rank - 1) / n), axis=0)
    if len(count) > _EXACT_TESTS or count.max() > 1000:  # The limiting distribution, with Stephens's correction.
        return distance, kolmogorov(distance * (np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n)))
    # The exact one-sided probability, made two-sided by the same series. This spares the slow import of scipy.stats.
    with np.errstate(divide="ignore"):
        return distance, kolmogorov(np.sqrt(-np.log(smirnov(np.maximum(count, 1), distance)) / 2))


def margin_checks(model: Model, frame: Frame) -> dict[str, xr.Variable]:
    """The checks, on the dimensions of `frame`."""
    scores = model.scores
    ordered, count = np.sort(scores, axis=0), np.isfinite(scores).sum(axis=0)
    rank = np.arange(1, len(ordered) + 1)[:, None]
    expected = _gumbel(np.where(rank <= count, rank / (count + 1), np.nan))
    dims, shape = ("rank", *frame.columns), (len(ordered), *frame.columns.values())
    distance, p_value = _kolmogorov_smirnov(ordered, count)

    pooled = np.sort(scores[np.isfinite(scores)])
    pooled_distance, pooled_p = _kolmogorov_smirnov(pooled[:, None], np.array([pooled.size]))
    shown = np.arange(pooled.size)
    if pooled.size > 3 * _POOLED_POINTS:  # Even steps on the Gumbel scale keep both tails whole.
        low, high = _gumbel(np.array([1, pooled.size]) / (pooled.size + 1))
        steps = np.linspace(low, high, _POOLED_POINTS)
        shown = np.unique(np.round(np.exp(-np.exp(-steps)) * (pooled.size + 1)).astype(int) - 1)
    plotted = (shown + 1) / (pooled.size + 1)

    optimistic = "Too large where the margins were fitted to the same values."
    of_all, independent = "Kolmogorov-Smirnov p-value of all values", "Takes the sites as independent."
    variables = {
        "gumbel_observed": described(dims, _gumbel(ordered).reshape(shape), "sorted values on the Gumbel scale"),
        "gumbel_expected": described(dims, expected.reshape(shape), "standard Gumbel quantile"),
        "pooled_observed": described("pooled_rank", _gumbel(pooled[shown]), "all sorted values on the Gumbel scale"),
        "pooled_expected": described("pooled_rank", _gumbel(plotted), "standard Gumbel quantile"),
        "ks_statistic": frame.variable(distance, describe("Kolmogorov-Smirnov distance")),
        "ks_p_value": frame.variable(p_value, describe("Kolmogorov-Smirnov p-value", comment=optimistic)),
        "pooled_ks_statistic": described((), pooled_distance[0], "Kolmogorov-Smirnov distance of all values"),
        "pooled_ks_p_value": described((), pooled_p[0], of_all, comment=independent),
    }
    return variables | (_tails(model, frame, pooled.size) if model.has_distribution else {})


def _tails(model: Model, frame: Frame, count: int) -> dict[str, xr.Variable]:
    fitted = model.parametric.at(model.margin_covariates, frame.every_site)
    blank = np.where(model.usable, 0.0, np.nan)[None]
    values = model.tail.orient(model.frame.matrix(model.dataset["maxima"].variable)) + blank  # With the outliers.
    scores = model.recording.scores(model.margins, values, model.margin_covariates, frame.every_site)
    tail = np.minimum(scores, 1 - scores)
    side = model.tail.choose("upper", "lower")
    endpoint = model.tail.orient(fitted.upper_endpoint().clip(*model.limits)) + blank
    of_endpoint = describe(f"{side} endpoint: the most extreme value possible", model.units)
    too_far = {"long_name": "too far in either tail for a record of this size, at the 1% level"}
    return {
        "upper_endpoint": frame.variable(endpoint, of_endpoint),
        "implausible": frame.variable(tail < _SURPRISE / 2 / count, too_far),
    }
