"""Sandwich errors at a fitted mode, and the reasons to doubt it."""

from dataclasses import replace

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.search import Mode, PointByCluster
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import ANGLE, FIXED, LOG_RANGE, RATIO
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import Argument, Message, listing
from xmaxid.optimize import matrix_roots

_UNKNOWN = 5.0  # A standard error that leaves a coordinate open: a factor of 150 either way.
# Two centred clusters give J only one direction. With 15, a standard error is still uncertain by 1 / √28, or 19%.
_FEWEST_CLUSTERS, _ENOUGH_CLUSTERS = 3, 15
_LEAST_REST = 1e-4  # Of the information in a direction, outside one cluster. It only keeps the division finite.
FEWEST_RECORDS_TO_CHOOSE = 8
"""With fewer, the spread between years is too uncertain to choose or test by: it errs by over a quarter."""


def sandwich(point: PointByCluster, data: PairData) -> tuple[Floats, float]:
    """The covariance H⁻¹ J H⁻¹ of the coordinates, and the effective number of parameters tr(H⁻¹ J).

    H sums the outer products of pair-years' gradients, and J those of whole clusters, which are independent.
    On a bound the gradients do not sum to zero, so J is taken about their mean. A direction in which the likelihood
    is flat gets a very large variance, which leaves finite the errors of whatever does not depend on it.
    """
    size, weight = len(point.x), data.cluster_weight
    if np.count_nonzero(weight) < _FEWEST_CLUSTERS or not point.is_finite:
        return np.full((size, size), np.nan), np.nan
    centred = point.by_cluster - np.outer(weight / weight.sum(), point.gradient)
    information, directions = np.linalg.eigh(point.information)
    floor = max(_least_information(data), 1e-13 * information.max())
    firm, flat = directions[:, information > floor], directions[:, information <= floor]
    influence = centred @ (firm / information[information > floor]) @ firm.T
    return influence.T @ influence + (4 * _UNKNOWN) ** 2 * flat @ flat.T, float(np.sum(influence * centred))


def with_leverage(point: PointByCluster, space: Space, data: PairData) -> PointByCluster:
    """The point with each cluster's gradient over the root of 1 less its leverage, for a sandwich without bias.

    A fit leans towards the years that know most, such as the first and the last for a trend, or one with a great
    event. That shrinks their gradients (Kauermann and Carroll 2001, J. Am. Stat. Assoc. 96, 1387-1396).
    """
    weight = data.cluster_weight
    if np.count_nonzero(weight) < _FEWEST_CLUSTERS or not point.is_finite:
        return point
    share = weight / weight.sum()
    plain = point.penalised(-space.penalty, weight).information
    parts = _information_by_cluster(plain, point.information_by_cluster, share, data)
    parts += share[:, None, None] * (point.information - plain)
    centred = point.by_cluster - np.outer(share, point.gradient)
    root, whiten = matrix_roots(point.information, _least_information(data))
    leverages, axes = np.linalg.eigh(whiten @ parts @ whiten)
    along_axes = np.einsum("cji,cj->ci", axes, centred @ whiten) / np.sqrt(np.maximum(1 - leverages, _LEAST_REST))
    by_cluster = np.einsum("cij,cj->ci", axes, along_axes) @ root
    return replace(point, gradient=by_cluster.sum(axis=0), by_cluster=by_cluster)


def unseen_spread(point: PointByCluster, space: Space, data: PairData) -> Floats:
    """What to add to the sandwich where a few great storms make most of J, as they do with days.

    A record that lacks those of one kind has both an estimate that is off and a J that is too small in that direction.
    So each eigenvalue of H⁻¹ J below their mean is drawn towards it, by the share of their scatter that is noise
    (Ledoit and Wolf 2004, J. Multivar. Anal. 88, 365-411). That share falls with more years, and no error narrows.
    Splines are left out, since their penalty sets their errors.
    """
    added, own, weight = np.zeros_like(point.information), slice(space.splines.start), data.cluster_weight
    if np.count_nonzero(weight) < _FEWEST_CLUSTERS or not point.is_finite:
        return added
    information, directions = np.linalg.eigh(point.information[own, own])
    is_firm = information > _least_information(data)
    if is_firm.sum() < 2:
        return added
    whiten = directions[:, is_firm] / np.sqrt(information[is_firm])
    centred = point.by_cluster - np.outer(weight / weight.sum(), point.gradient)
    gradients = centred[:, own] @ whiten
    sizes, axes = np.linalg.eigh(gradients.T @ gradients)
    noise = np.sum(np.sum(gradients**2, axis=1) ** 2) - np.sum(sizes**2) / np.count_nonzero(weight)
    scatter = np.sum((sizes - sizes.mean()) ** 2)
    share = noise / scatter if noise < scatter else 1.0
    axes = whiten @ axes
    added[own, own] = (axes * (share * (sizes.mean() - sizes)).clip(0)) @ axes.T
    return added


def _information_by_cluster(information: Floats, first: Floats, share: Floats, data: PairData) -> Floats:
    """As [cluster, coordinate, coordinate], from each cluster's information on the `first` coordinates.

    Of what the data know of a surface beyond those, a cluster is taken to hold the share that it holds of them.
    """
    size = first.shape[1]
    inverse = firm_inverse(information[:size, :size], data)
    loadings = np.vstack([np.eye(size), information[size:, :size] @ inverse])
    rest = information - loadings @ information[:size, :size] @ loadings.T
    leverage = np.einsum("cij,ij->c", first, inverse)
    share = leverage / leverage.sum() if leverage.sum() > 0 else share
    return np.asarray(loadings @ first @ loadings.T + share[:, None, None] * rest)


def _least_information(data: PairData) -> float:
    """A direction with less is flat."""
    return float(data.cluster_weight.sum() / data.pair_years / (4 * _UNKNOWN) ** 2)


def smoothing(point: PointByCluster, space: Space, data: PairData) -> tuple[Floats, Floats]:
    """Each spline column's degrees of freedom, and a root R of the covariance R Rᵀ of the error of smoothing.

    A penalty S flattens the true surface too. If pair-years were independent, the best S would be the inverse of the
    true coefficients' covariance, and that error would have the covariance A⁻¹ S A⁻¹, where A = H + S (Nychka 1988,
    J. Am. Stat. Assoc. 83, 1134-1143). As they repeat each other's evidence, both are larger by that factor.
    """
    own, weight = space.splines, data.cluster_weight
    if own.start == own.stop or not point.is_finite:
        return np.zeros(own.stop - own.start), np.zeros((len(point.x), own.stop - own.start))
    total, inverse = weight.sum() * space.penalty, firm_inverse(point.information, data)
    plain = point.penalised(-space.penalty, weight)
    factor = repetition(plain, inverse, np.arange(own.start, own.stop), weight)
    return np.diag(inverse @ plain.information)[own], (inverse * np.sqrt(factor * total))[:, own]


def firm_inverse(information: Floats, data: PairData) -> Floats:
    """The inverse, with flat directions made slightly curved."""
    floor = _least_information(data)
    scale = np.sqrt(np.diag(information) + floor)
    return np.linalg.inv((information + floor * np.eye(len(scale))) / np.outer(scale, scale)) / np.outer(scale, scale)


def repetition(point: PointByCluster, inverse: Floats, own: Array, cluster_weight: Floats) -> float:
    """How many times over the pairs count the evidence on the coordinates `own`: tr(H⁻¹ J) / tr(H⁻¹ H) in their part.

    `point` has no penalty, while `inverse` is of the information with it.
    """
    centred = point.by_cluster - np.outer(cluster_weight / cluster_weight.sum(), point.gradient)
    part = inverse[:, own] @ np.linalg.solve(inverse[np.ix_(own, own)], inverse[own])
    return float(np.sum(centred @ part * centred) / max(np.sum(part * point.information), 1e-300))


def deviance(best: PointByCluster, other: PointByCluster, space: Space, data: PairData) -> float:
    """Twice the fall from the best mode to one with other signs, in units of a true log-likelihood."""
    effects = np.array(space.site_effects(), int)
    turned = effects[(best.x * other.x)[effects] <= 0]
    unit = repetition(best, firm_inverse(best.information, data), turned, data.cluster_weight)
    return 2 * max(best.value - other.value, 0) / unit if unit > 0 else np.inf


def statuses(space: Space, x: Floats, covariance: Floats) -> dict[str, str]:
    """For each estimated parameter but the splines' coefficients, `"at_bound"`, `"unidentified"` or `"estimated"`."""
    at_bound: Array = (x <= space.lower) | (x >= space.upper)
    unidentified = ~(np.diag(covariance) < _UNKNOWN**2)
    if RATIO in space.names and ANGLE in space.names:
        both = [space.names.index(RATIO), space.names.index(ANGLE)]
        slopes = space.parameter_slopes(x)[both[1]]
        at_bound[both] = at_bound[both].any(), False
        unidentified[both] = unidentified[both].any()
        unidentified[both[1]] |= slopes @ covariance @ slopes > (np.pi / 4) ** 2
    labels = np.where(at_bound, "at_bound", np.where(unidentified, "unidentified", "estimated"))
    return dict(zip(space.names[: space.splines.start], labels.tolist(), strict=False))


def fit_warnings(space: Space, mode: Mode, status: dict[str, str], data: PairData) -> tuple[str, ...]:
    """What the user should know before trusting the fit, in plain words."""
    found: list[str] = []
    if not mode.converged:
        cause = "The dependence fit did not converge, so its estimates and errors cannot be trusted. "
        found.append(Message(cause, "Try fewer terms in ", LOG_RANGE, " or a simpler model, or use ", FIXED, "."))
    # Independent data have a log-likelihood of zero, and by chance a fit gains about a half for each parameter.
    if mode.point.value * data.pair_years / data.cluster_weight.sum() < len(status) + 3:
        found.append(
            "The sites look independent: the dependence model fits no clearly better than none at all, "
            "so its parameters and ranges mean little."
        )
    else:
        found += _parameter_warnings(space, mode, status)
    if (years := np.count_nonzero(data.cluster_weight)) < max(_ENOUGH_CLUSTERS, 2 * len(status)):
        found.append(
            f"Only {years} {'year has' if years == 1 else 'years have'} data at a pair of sites. The dependence "
            "model's standard errors and CLIC come from the spread between years, so they are unreliable and "
            "probably too small."
        )
    return tuple(found)


def _parameter_warnings(space: Space, mode: Mode, status: dict[str, str]) -> list[str]:
    found = []
    if names := [name for name in status if status[name] == "at_bound"]:
        found.append(_bound_warning(space, names, space.parameters(mode.point.x)))
    if names := [name for name in status if status[name] == "unidentified"]:
        cause = (
            f"The data do not determine {listing(names)}: very different values fit about as well. There may be too "
            "few sites or years, or too little dependence. "
        )
        found.append(Message(cause, "Use a simpler model, or hold a parameter with ", FIXED, "."))
    return found


def _bound_warning(space: Space, names: list[str], parameters: Parameters) -> str:
    shown = (f"{name} = {getattr(parameters, name):g}" if hasattr(parameters, name) else name for name in names)
    warning = (
        f"The dependence fit ended on a bound: {listing(shown)}. It is the best fit within the bounds, but standard "
        "errors are only a rough guide there."
    )
    if names == ["beta"] and parameters.beta == 0:
        return warning + " At beta = 0 the data show no sign that dependence vanishes for the rarest events."
    if {"alpha", "beta", "nu"} & set(names) and "smoothness" not in (*space.names, *space.held):
        remedy = Argument("free", "smoothness")
        return Message(warning, " If neighbouring sites are nearly identical, as on a fine grid, try ", remedy, ".")
    return warning
