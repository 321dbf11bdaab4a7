"""The variables in which a model stores its dependence."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.dependence.estimation.fit import DependenceFit
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.geometry.pairs import Pairs
from xmaxid.labelled.cf import describe, described, flags
from xmaxid.model.format import DEPENDENCE_NAMES, is_of_bootstrap, without_bootstrap
from xmaxid.model.model import Model
from xmaxid.model.range_variables import is_of_splines

PARAMETER_STATES = ("estimated", "at_bound", "unidentified", "fixed")
_LONG_NAMES = {
    "alpha": "alpha: how fast large events become rare (degrees of freedom in the t families)",
    "beta": "beta: how far the model is from max-stable",
    "nu": "nu: how fast the range shrinks as events grow",
    "smoothness": "power of the distance in the correlation",
    "nugget": "share of the correlation lost at zero distance",
    "anisotropy_ratio": "long axis of the dependence over its short axis",
    "anisotropy_angle": "angle of the long axis, from east towards north",
}


def parameter_variables(parameters: Parameters, terms: Sequence[str]) -> dict[str, xr.Variable]:
    """`terms` are the log range's linear ones."""
    variables = {
        name: described((), float(getattr(parameters, name)), long_name, "radian" if "angle" in name else "1")
        for name, long_name in _LONG_NAMES.items()
    }
    long_name = "coefficients of the log range (log km, or log of the planar unit), per unit of each term"
    coefficients = np.array(parameters.log_range[: 1 + len(terms)], float)
    variables["log_range"] = xr.Variable("range_term", coefficients, {"long_name": long_name})
    variables["range_term"] = xr.Variable(
        "range_term", np.array(["intercept", *terms]), {"long_name": "term of the log range"}
    )
    return variables


def nugget_variables(parameters: Parameters, covariates: list[str]) -> dict[str, xr.Variable]:
    long_name = "slope of the nugget's log odds, per unit of each covariate"
    return {
        "nugget_slope": xr.Variable("nugget_term", np.array(parameters.nugget_slopes), {"long_name": long_name}),
        "nugget_term": xr.Variable("nugget_term", np.array(covariates), {"long_name": "covariate of the nugget"}),
    }


def _mode_variables(fit: DependenceFit) -> dict[str, Any]:
    others, heights, deviances = zip(*fit.other_modes, strict=True)
    variables: dict[str, Any] = {
        "mode_log_likelihood": ("mode", np.array(heights), describe("log-likelihood at each lesser maximum")),
        "mode_deviance": ("mode", np.array(deviances), describe("adjusted deviance of each lesser maximum")),
    }
    rows = np.array([other.flat() for other in others])
    scalars, slopes, log_range = np.split(rows, [len(SCALARS), -len(fit.parameters.log_range)], axis=1)
    linear, splines = np.split(log_range, [log_range.shape[1] - len(fit.penalty)], axis=1)
    parts = {name: (("mode",), values) for name, values in zip(SCALARS, scalars.T, strict=True)} | {
        "nugget_slope": (("mode", "nugget_term"), slopes),
        "log_range": (("mode", "range_term"), linear),
        "range_spline": (("mode", "mode_spline_column"), splines),
    }
    for name, (dims, values) in parts.items():
        if values.size:
            variables[f"mode_{name}"] = dims, values, {"long_name": f"{name} at each lesser maximum"}
    return variables


def fit_variables(fit: DependenceFit, pairs: Pairs) -> dict[str, Any]:
    variables: dict[str, Any] = {
        "log_likelihood": ((), float(fit.log_likelihood), describe("pairwise copula log-likelihood")),
        "clic": ((), float(fit.clic), describe("composite likelihood information criterion (lower is better)")),
        "pair_first": ("pair", pairs.first, {"long_name": "flat index of the first site of each fitted pair"}),
        "pair_second": ("pair", pairs.second, {"long_name": "flat index of the second site of each fitted pair"}),
        "pair_weight": ("pair", pairs.weight, describe("weight of each fitted pair")),
    }
    if names := list(fit.status):
        covariance = fit.covariance[: len(names), : len(names)]
        meanings = dict(enumerate(PARAMETER_STATES))
        states = np.array([PARAMETER_STATES.index(fit.status[name]) for name in names], dtype="int8")
        variables |= {
            "parameter": ("parameter", np.array(names), {"long_name": "estimated parameter"}),
            "covariance": (("parameter", "parameter_other"), covariance, {"long_name": "covariance of the estimates"}),
            "parameter_status": ("parameter", states, flags("state of each estimate", meanings)),
        }
    return variables | _mode_variables(fit) if fit.other_modes else variables


def margins_only(model: Model) -> Model:
    """A model without any earlier dependence or bootstrap."""
    names = model.dataset.variables
    stale = [
        name for name in names if name in DEPENDENCE_NAMES or is_of_bootstrap(name) or str(name).startswith("mode_")
    ]
    stale += [name for name in names if is_of_splines(name, model.settings)]
    settings = replace(
        without_bootstrap(model.settings),
        dependence=None,
        range_splines=None,
        nugget_centres=None,
        chosen_altitude=None,
        range_doubt=None,
    )
    return Model(model.dataset.drop_vars(stale), settings)
