"""Fit the dependence of a model's scores, and store it beside the margins."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.dependence.estimation import fit as fitting
from xmaxid.dependence.parameter_checks import split_parameters
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.dependence.range_model import LinearRange
from xmaxid.errors import Argument, InputError, Message, warn
from xmaxid.fitting.data import name_values
from xmaxid.geometry.pairs import Pairs, check_pair_choice
from xmaxid.labelled.cf import describe, described, flags
from xmaxid.labelled.covariates import fitted_matrices
from xmaxid.labelled.layout import Layout, sites_of
from xmaxid.model.format import DEPENDENCE_NAMES, is_of_bootstrap, seal, without_bootstrap
from xmaxid.model.model import LEAST_SCORE, Model, is_clipped
from xmaxid.model.pair_choice import exclusion, fitted_pairs, select_pairs
from xmaxid.model.settings import FittedDependence, Settings

PARAMETER_STATES = ("estimated", "at_bound", "unidentified")
_LONG_NAMES = {
    "alpha": "alpha: how fast large events become rare (degrees of freedom in the t families)",
    "beta": "beta: how far the model is from max-stable",
    "nu": "nu: how fast the range shrinks as events grow",
    "smoothness": "power of the distance in the correlation",
    "nugget": "share of the correlation lost at zero distance",
    "anisotropy_ratio": "long axis of the dependence over its short axis",
    "anisotropy_angle": "angle of the long axis, from east towards north",
}


@dataclass(frozen=True)
class DependenceOptions:
    family: str
    log_range: str
    free: str | Iterable[str] | None
    fixed: Mapping[str, Any] | None
    pairs: str | int | xr.DataArray
    cutoff: float | None

    @cached_property
    def freed(self) -> tuple[str, ...]:
        free = self.free or ()
        return tuple(free) if isinstance(free, Iterable) and not isinstance(free, str) else (free,)

    def check(self, data: xr.Dataset, layout: Layout, observed: Array) -> None:
        """Refuse what cannot be fitted before the margins take their time."""
        range_model = LinearRange(self.log_range)
        columns = range_model.columns(fitted_matrices(data, layout, range_model.formula.names, 0.0, observed))
        split_parameters(self.family, list(columns), self.freed, self.fixed)
        if isinstance(self.pairs, str) and self.pairs != "auto":
            sites = sites_of(data.variables, layout.position, layout.frame(data))
            check_pair_choice(sites.take(np.flatnonzero(observed.any(axis=0))), self.pairs, self.cutoff)


def parameter_variables(parameters: Parameters, terms: Iterable[str]) -> dict[str, xr.Variable]:
    variables = {
        name: described((), float(getattr(parameters, name)), long_name, "radian" if "angle" in name else "1")
        for name, long_name in _LONG_NAMES.items()
    }
    long_name = "coefficients of the log range (log km, or log of the planar unit), per unit of each term"
    variables["log_range"] = xr.Variable("range_term", np.array(parameters.log_range, float), {"long_name": long_name})
    variables["range_term"] = xr.Variable(
        "range_term", np.array(["intercept", *terms]), {"long_name": "term of the log range"}
    )
    return variables


def margins_only(model: Model) -> tuple[xr.Dataset, Settings]:
    """The variables and the settings of a model, without any earlier dependence or bootstrap."""
    names = model.dataset.variables
    stale = [
        name for name in names if name in DEPENDENCE_NAMES or is_of_bootstrap(name) or str(name).startswith("mode_")
    ]
    return model.dataset.drop_vars(stale), without_bootstrap(model.settings)


def fit_dependence(model: Model, options: DependenceOptions, progress: bool | None) -> xr.Dataset:
    range_model, family, pairs, cutoff = LinearRange(options.log_range), options.family, options.pairs, options.cutoff
    chosen, excluded = fitted_pairs(model, select_pairs(model, pairs, cutoff))
    notes = {reason: exclusion(model, reason, lost) for reason, lost in excluded.items()}
    if not len(chosen):
        remedy = " ".join(notes.values()) or Message(
            "Raise ", Argument("cutoff"), ", or change ", Argument("pairs"), "."
        )
        raise InputError("No pair of sites is left to fit the dependence. ", remedy)
    paired, data = model.paired_data(range_model, chosen)
    fit = fitting.fit_dependence(data, family, free=options.freed, fixed=options.fixed, progress=progress)

    beyond = np.zeros(model.frame.shape, dtype=bool)
    beyond[:, paired] = is_clipped(model.scores_at(paired))
    if clipped := int(beyond.sum()):
        notes["clipped"] = (
            f"Beyond one in a million under the fitted margins, and counted as one in a million in the dependence "
            f"fit: {name_values(model.dataset, model.layout, beyond, 3)}. If a value is wrong, set it to NaN."
        )
    # A gap, or the few extreme scores that any large data set has, is no reason to doubt a fit.
    expected = 2 * LEAST_SCORE * np.isfinite(data.scores).sum()
    quiet = {"no_common_year", *(["clipped"] if clipped <= 10 * expected else [])}
    warnings = [note for reason, note in notes.items() if reason not in quiet] + list(fit.warnings)
    record = FittedDependence(
        family=family,
        **range_model.state(),
        free=list(options.freed),
        fixed=_plain(options.fixed or {}),
        pairs="weights" if isinstance(pairs, xr.DataArray) else pairs if isinstance(pairs, str) else int(pairs),
        cutoff=None if cutoff is None else float(cutoff),
        bounds={name: [float(end) if np.isfinite(end) else None for end in ends] for name, ends in fit.bounds.items()},
        iterations=int(fit.iterations),
        pair_years=int(fit.pair_years),
        clipped_scores=clipped,
        excluded_pairs={reason: len(lost.first) for reason, lost in excluded.items()},
        notes=[note for reason, note in notes.items() if reason in quiet],
    )
    dataset, settings = margins_only(model)
    variables = {**parameter_variables(fit.parameters, data.columns), **_fit_variables(fit, chosen)}
    converged = np.array(fit.converged and settings.margins_converged)
    variables["converged"] = dataset["converged"].variable.copy(data=converged)
    for warning in warnings:
        warn(warning)
    settings = replace(settings, dependence=record, dependence_warnings=warnings)
    action = f"fit {family} dependence, log_range = {record.log_range}"
    return seal(dataset.assign(variables), settings, action, unchanged=set(dataset.variables) - set(variables))


def _plain(fixed: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _plain(value) if isinstance(value, Mapping) else float(value) for name, value in fixed.items()}


def _fit_variables(fit: fitting.DependenceFit, pairs: Pairs) -> dict[str, Any]:
    variables: dict[str, Any] = {
        "log_likelihood": ((), float(fit.log_likelihood), describe("pairwise copula log-likelihood")),
        "clic": ((), float(fit.clic), describe("composite likelihood information criterion (lower is better)")),
        "pair_first": ("pair", pairs.first, {"long_name": "flat index of the first site of each fitted pair"}),
        "pair_second": ("pair", pairs.second, {"long_name": "flat index of the second site of each fitted pair"}),
        "pair_weight": ("pair", pairs.weight, describe("weight of each fitted pair")),
    }
    if fit.names:
        meanings = dict(enumerate(PARAMETER_STATES))
        states = np.array([PARAMETER_STATES.index(fit.status[name]) for name in fit.names], dtype="int8")
        variables |= {
            "parameter": ("parameter", np.array(fit.names), {"long_name": "estimated parameter"}),
            "covariance": (("parameter", "parameter_other"), fit.covariance, {"long_name": "sandwich covariance"}),
            "parameter_status": ("parameter", states, flags("state of each estimate", meanings)),
        }
    if fit.other_modes:
        others, heights = zip(*fit.other_modes, strict=True)
        variables["mode_log_likelihood"] = "mode", np.array(heights), describe("log-likelihood at each lesser maximum")
        for name in (*SCALARS, "log_range"):
            dims = ("mode", "range_term") if name == "log_range" else ("mode",)
            values = np.array([getattr(other, name) for other in others], float)
            variables[f"mode_{name}"] = (dims, values, {"long_name": f"{name} at each lesser maximum"})
    return variables
