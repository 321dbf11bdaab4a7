"""The error of any answer that follows from the parameters of the dependence."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from xmaxid.arrays import Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.model.model import Model
from xmaxid.resampling.intervals import delta_variance, percentile_bounds, sandwich_quantile

Answer = Callable[[Parameters], Floats]

_STEP = 1e-3  # Relative. A central difference over it errs by about its square, far less than any standard error.
_EDGE = 1e-12  # It keeps the log odds of a θ of exactly 1 or 2 finite.


def slope(model: Model, name: str, answer: Answer) -> Floats:
    """The derivative of an answer by one estimated parameter, by a difference that stays inside its bounds."""
    at = model.parameters
    if name.startswith("log_range"):
        names, covariance = model.covariance
        is_own = np.array([f"log_range[{term}]" == name for term in model.range_terms])
        # A coefficient has the unit of its covariate, so only its error says what a small step is.
        ends = _STEP * np.fmin(np.sqrt(np.diag(covariance)[names.index(name)]) or 1.0, 1.0) * np.array([-1, 1])
        changes: list[dict[str, Any]] = [{"log_range": tuple(at.log_range + end * is_own)} for end in ends]
    else:
        value = getattr(at, name)
        step = _STEP * max(abs(value), 0.1)
        limits = (-np.inf, np.inf) if name.startswith("anisotropy") else model.bounds(name)
        ends = np.clip([value - step, value + step], *limits)
        changes = [{name: float(end)} for end in ends]
    below, above = (answer(replace(at, **change)) for change in changes)
    with np.errstate(invalid="ignore"):
        return np.asarray((above - below) / (ends[1] - ends[0]))


def coefficient_bounds(
    model: Model, pair_theta: Answer, confidence: float, theta: Floats, sites: int = 2
) -> tuple[Floats, Floats]:
    """Bounds of `theta`, the coefficient of so many `sites`, from the mean coefficient of their pairs.

    They are found on the log odds of θ between its limits. A set's log odds move as its pairs' do, both where the
    sites nearly move as one and where they are nearly independent, and are taken to do so in between.
    """
    if sites == 1:
        return theta, theta

    def log_odds(values: Floats, most: int = 2) -> Floats:
        return np.asarray(logit(np.clip((values - 1) / (most - 1), _EDGE, 1 - _EDGE)))

    def answer(parameters: Parameters) -> Floats:
        return log_odds(pair_theta(parameters))

    if model.is_bootstrapped:
        drawn = np.array([answer(refit) for _, refit in model.replicates])
        down, up = np.array(percentile_bounds(drawn, confidence)) - answer(model.parameters)
    elif names := model.covariance[0]:
        variance = delta_variance([slope(model, name, answer) for name in names], model.covariance[1])
        up = sandwich_quantile(model, confidence) * np.sqrt(np.maximum(variance, 0))
        down = -up
    else:
        return theta, theta
    lower, upper = (1 + (sites - 1) * expit(log_odds(theta, sites) + shift) for shift in (down, up))
    return lower, upper
