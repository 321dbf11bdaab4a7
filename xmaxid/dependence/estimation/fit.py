"""Fit a dependence model to scores by pairwise likelihood."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.search import find_modes
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.dependence.estimation.uncertainty import fit_warnings, sandwich, statuses
from xmaxid.dependence.likelihood import PairData, log_likelihood
from xmaxid.dependence.parameter_checks import check_parameters
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.usable_pairs import usable_pairs
from xmaxid.errors import Argument, InputError
from xmaxid.parallel import in_task
from xmaxid.progress import progress_bar

__all__ = ["DependenceFit", "check_parameters", "fit_dependence", "usable_pairs"]


@dataclass(frozen=True)
class DependenceFit:
    """A fitted dependence model, in the user's units.

    Attributes
    ----------
    names
        The estimated parameters, such as `"alpha"` and `"log_range[alt]"`.
    covariance
        Their sandwich covariance. It is very large for what is unidentified, and NaN with fewer than three records.
    status
        For each of them `"estimated"`, `"at_bound"` or `"unidentified"`.
    converged
        Whether no step within the bounds promises a gain. A fit that ended on a bound has converged.
    iterations
        The number of evaluations on all pairs.
    other_modes
        The maxima with other signs of the site covariates, each with its log-likelihood. Empty if `start` was given.
    warnings
        Messages for the user. Nothing here warns.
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
    other_modes: tuple[tuple[Parameters, float], ...] = ()
    warnings: tuple[str, ...] = ()


def fit_dependence(
    data: PairData,
    family: str,
    *,
    free: Iterable[str] = (),
    fixed: Mapping[str, Any] | None = None,
    start: Parameters | None = None,
    progress: bool | None = None,
) -> DependenceFit:
    """Maximise the pairwise likelihood.

    The pairs must have passed `usable_pairs`. `free` takes any of `"smoothness"`, `"nugget"` and `"anisotropy"`.
    `fixed` holds values by name, where a coefficient of the log range is `"log_range[alt]"`, `"alt"`, or in a mapping
    under `"log_range"`. `start` may be an earlier fit to like data; by default it comes from the data. Unless
    `progress` says otherwise, only a long fit shows a bar.
    """
    _check_pairs(data)
    space = Space(data, family, free, fixed)
    if not space.names:
        value = log_likelihood(data, held := space.parameters(np.empty(0)))
        return DependenceFit(held, (), np.empty((0, 0)), {}, {}, value, -2 * value, True, 1, data.pair_years)
    with progress_bar("Fitting dependence", None, False if in_task() else progress) as advance:
        (best, *others), iterations = find_modes(space.standardised(data), space, start, advance)
    x, (covariance, penalty) = best.point.x, sandwich(best.point, data)
    slopes, status = space.parameter_slopes(x), statuses(space, x, covariance)
    return DependenceFit(
        parameters=space.parameters(x),
        names=space.names,
        covariance=slopes @ covariance @ slopes.T,
        status=status,
        bounds=space.bounds(),
        log_likelihood=best.point.value,
        clic=2 * (penalty - best.point.value),
        converged=best.converged,
        iterations=iterations,
        pair_years=data.pair_years,
        other_modes=tuple((space.parameters(mode.point.x), mode.point.value) for mode in others if mode.converged),
        warnings=fit_warnings(space, best, status, data),
    )


def _check_pairs(data: PairData) -> None:
    if not data.pair_years:
        raise InputError(
            "There is no pair of sites to fit dependence to. It needs two sites at different places, with different "
            "series and a year in common. If you gave ",
            Argument("cutoff"),
            " or pair weights, let more pairs in.",
        )
    if not data.pairs.distance.min() > 0:
        raise InputError("Two sites of a pair are at the same place, where the model has no density. Drop one of them.")
