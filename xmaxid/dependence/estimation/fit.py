"""Fit a dependence model to scores by pairwise likelihood."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.margin_error import gradients_through_margins
from xmaxid.dependence.estimation.range_terms import without_splines
from xmaxid.dependence.estimation.search import SUBSET_SLACK, Mode, Objective, find_modes, flat_start, with_other_signs
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.uncertainty import (
    deviance,
    fit_warnings,
    sandwich,
    smoothing,
    statuses,
    unseen_spread,
    with_leverage,
)
from xmaxid.dependence.likelihood import PairData, log_likelihood
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import Argument, InputError
from xmaxid.optimize import Maximum
from xmaxid.parallel import in_task
from xmaxid.progress import progress_bar


class LesserMode(NamedTuple):
    """`deviance` says how far the data reject it: it counts as the square of a number of standard errors."""

    parameters: Parameters
    log_likelihood: float
    deviance: float


@dataclass(frozen=True)
class DependenceFit:
    """A fitted dependence model, in the user's units.

    Attributes
    ----------
    names
        The estimated parameters, such as `"alpha"` and `"log_range[alt]"`. The coefficients of splines come last.
    covariance
        Their covariance. It is very large for what is unidentified, and NaN with fewer than three years.
    status
        For each of them but the splines', `"estimated"`, `"at_bound"` or `"unidentified"`; or `"fixed"` if the
        automatic choice held it.
    converged
        Whether no step within the bounds promises a gain. A fit that ended on a bound has converged.
    iterations
        The number of evaluations on all pairs.
    other_modes
        The maxima with other signs of the site covariates. Empty if `start` was given.
    warnings
        Messages for the user. Nothing here warns.
    penalty, freedom
        For each column of a spline, its penalty as `Space` takes it, and its effective degrees of freedom.
    smoothing_error
        A matrix that turns standard normal numbers into errors of the splines' coefficients that smoothing may have
        caused. `covariance` includes these.
    """

    parameters: Parameters
    names: tuple[str, ...]
    covariance: Floats
    status: dict[str, str]
    bounds: dict[str, tuple[float, float]]
    log_likelihood: float
    clic: float
    converged: bool
    iterations: int
    pair_years: int
    other_modes: tuple[LesserMode, ...] = ()
    warnings: tuple[str, ...] = ()
    penalty: Floats = field(default_factory=lambda: np.empty(0))
    freedom: Floats = field(default_factory=lambda: np.empty(0))
    smoothing_error: Floats = field(default_factory=lambda: np.empty((0, 0)))


def fit_dependence(
    data: PairData,
    family: str,
    *,
    free: Iterable[str] = (),
    fixed: Mapping[str, Any] | None = None,
    penalty: Sequence[float] = (),
    start: Parameters | None = None,
    margins_are_known: bool = True,
    is_chosen: bool = False,
    progress: bool | None = None,
) -> DependenceFit:
    """Maximise the pairwise likelihood.

    The pairs must have passed `usable_pairs`. `free` takes any of `"smoothness"`, `"nugget"` and `"anisotropy"`.
    `fixed` holds values by name, where a coefficient of the log range is `"log_range[alt]"`, `"alt"`, or in a mapping
    under `"log_range"`. `start` may be an earlier fit to like data; by default it comes from the data. Unless
    `progress` says otherwise, only a long fit shows a bar. With a `penalty`, as `Space` takes it, the fit stays in the
    mode of its start.
    """
    check_pairs(data)
    space = Space(data, family, free, fixed, penalty)
    if not space.names:
        value = log_likelihood(data, held := space.parameters(np.empty(0)))
        return DependenceFit(held, (), np.empty((0, 0)), {}, {}, value, -2 * value, True, 1, data.pair_years)
    with progress_bar("Fitting dependence", None, False if in_task() else progress) as advance:
        standardised, others = space.standardised(data), list[Mode]()
        if len(penalty):
            objective = Objective(standardised, space, advance)
            if start is None:
                plain = Space(without_splines(data, len(penalty)), family, free, fixed)
                best = objective.finish(flat_start(standardised, plain, len(penalty), advance), None)
            else:
                best = objective.maximise(space.coordinates(start), None, SUBSET_SLACK)
            iterations = objective.evaluations
        else:
            (best, *others), iterations = find_modes(standardised, space, start, advance)
    return describe_mode(data, space, best, iterations, others, margins_are_known, is_chosen)


def fit_from(
    data: PairData,
    space: Space,
    start: Floats,
    correction: Floats | None,
    margins_are_known: bool,
    is_chosen: bool,
    advance: Callable[[int], object] = lambda steps: None,
) -> DependenceFit:
    """The fit from a `start` near the top, with the lesser modes."""
    objective = Objective(space.standardised(data), space, advance)
    best, *others = with_other_signs(objective, start, correction)
    return describe_mode(data, space, best, objective.evaluations, others, margins_are_known, is_chosen)


def covariance_with_margins(
    data: PairData, fitted: Parameters, *, free: Iterable[str], fixed: Mapping[str, Any], penalty: Sequence[float] = ()
) -> Floats:
    """The covariance of a finished fit, allowing for the error of the margins."""
    return describe_point(data, Space(data, fitted.family, free, fixed, penalty), fitted, False).covariance


def describe_point(data: PairData, space: Space, fitted: Parameters, margins_are_known: bool) -> DependenceFit:
    """The parameters that were `fitted` already, with their errors in a `space` of a chosen model."""
    point = Objective(space.standardised(data), space)(space.coordinates(fitted))
    return describe_mode(data, space, Maximum(point, point.information, True), 1, (), margins_are_known, True)


def describe_mode(
    data: PairData,
    space: Space,
    best: Mode,
    iterations: int,
    others: Sequence[Mode] = (),
    margins_are_known: bool = True,
    is_chosen: bool = False,
) -> DependenceFit:
    """The fit that ended at `best`. Its CLIC always takes the margins as known, so that all models compare.

    The sandwich allows for the years' leverage, but for a named model of given yearly scores, which has the textbook's.
    """
    point, x = best.point, best.point.x
    covariance, effective_size = sandwich(point, data)
    with_margins = point
    if not margins_are_known and point.is_finite:
        added = gradients_through_margins(space.standardised(data), space, x)
        with_margins = replace(point, by_cluster=point.by_cluster + added)
        covariance, _ = sandwich(with_margins, data)
    lesser = [
        LesserMode(
            space.parameters(mode.point.x),
            mode.point.penalised(-space.penalty, data.cluster_weight).value,
            deviance(with_margins, mode.point, space, data),
        )
        for mode in others
        if mode.converged
    ]
    freedom, smoothing_error = smoothing(point, space, data)
    covariance = covariance + smoothing_error @ smoothing_error.T
    value = point.penalised(-space.penalty, data.cluster_weight).value
    slopes, status = space.parameter_slopes(x), statuses(space, x, covariance)
    is_of_days = data.density is not None
    if not margins_are_known or is_chosen or is_of_days:
        adjusted = with_leverage(with_margins, space, data)
        covariance = sandwich(adjusted, data)[0] + smoothing_error @ smoothing_error.T
        if is_of_days:
            covariance += unseen_spread(adjusted, space, data)
    return DependenceFit(
        parameters=space.parameters(x),
        names=space.names,
        covariance=slopes @ covariance @ slopes.T,
        status=status,
        bounds=space.bounds(),
        log_likelihood=value,
        clic=2 * (effective_size - value),
        converged=best.converged,
        iterations=iterations,
        pair_years=data.pair_years,
        other_modes=tuple(lesser),
        warnings=fit_warnings(space, best, status, data),
        penalty=space.penalty[space.splines],
        freedom=freedom,
        smoothing_error=smoothing_error[space.splines],
    )


def check_pairs(data: PairData) -> None:
    if not data.pair_years:
        raise InputError(
            "There is no pair of sites to fit dependence to. It needs two sites at different places, with different "
            "series and a year in common. If you gave ",
            Argument("cutoff"),
            " or pair weights, let more pairs in.",
        )
    if not data.pairs.distance.min() > 0:
        raise InputError("Two sites of a pair are at the same place, where the model has no density. Drop one of them.")
