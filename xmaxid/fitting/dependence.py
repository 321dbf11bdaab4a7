"""Fit the dependence of a model's scores, and store it beside the margins."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.dependence.estimation import fit as fitting
from xmaxid.dependence.estimation.choice import SURFACE, choose
from xmaxid.dependence.estimation.uncertainty import FEWEST_RECORDS_TO_CHOOSE
from xmaxid.dependence.parameter_checks import checked_fixed, split_parameters
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.dependence.range_model import LinearRange, SplineRange, linear_labels, split_terms
from xmaxid.errors import Argument, InputError, Message, warn
from xmaxid.fitting.altitude import with_altitude
from xmaxid.fitting.data import name_values
from xmaxid.fitting.dependence_choice import altitude_advice, question, reasons, simulation_check, widest_range
from xmaxid.formula import parse
from xmaxid.geometry.pairs import Pairs, check_pair_choice
from xmaxid.labelled.cf import describe, described, flags
from xmaxid.labelled.covariates import fitted_matrices
from xmaxid.labelled.layout import Layout, sites_of
from xmaxid.model.format import DEPENDENCE_NAMES, is_of_bootstrap, seal, without_bootstrap
from xmaxid.model.model import LEAST_SCORE, Model, is_clipped
from xmaxid.model.pair_choice import exclusion, fitted_pairs, select_pairs
from xmaxid.model.range_variables import is_of_splines, spline_variables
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
    """The arguments as the user gave them. Each fixes only itself."""

    model: str | None = "auto"
    formula: str | None = None
    free: str | Iterable[str] | None = None
    fixed: Mapping[str, Any] | None = None
    pairs: str | int | xr.DataArray = "auto"
    cutoff: float | None = None

    @property
    def is_default(self) -> bool:
        given = self.model, self.formula, self.free, self.fixed, self.pairs, self.cutoff
        return all(value is None or (isinstance(value, str) and value == "auto") for value in given)

    @property
    def is_automatic(self) -> bool:
        """Whether what is not named is chosen from the data. A named family gets nothing that is not named."""
        return self.model in (None, "auto")

    @property
    def family(self) -> str:
        return "maxid" if self.model is None or self.model == "auto" else self.model

    @property
    def log_range(self) -> str:
        return "1" if self.formula is None or self.formula == "auto" else self.formula

    @property
    def names_the_range(self) -> bool:
        """Whether the log range has a formula or a fixed value, so that no surface may be added to it."""
        return self.formula not in (None, "auto") or "log_range[intercept]" in checked_fixed("maxid", self.fixed, ())

    @cached_property
    def freed(self) -> tuple[str, ...]:
        free = self.free.values if isinstance(self.free, xr.DataArray) else self.free
        free = free.tolist() if isinstance(free, np.ndarray) else free
        if isinstance(free, Iterable) and not isinstance(free, str):
            return tuple(free)
        return (free,) if free else ()

    def check(self, data: xr.Dataset, layout: Layout, observed: Array) -> None:
        """Refuse what cannot be fitted before the margins take their time."""
        names = parse(self.log_range).names
        matrices = fitted_matrices(with_altitude(data, layout, names), layout, names, 0.0, observed)
        columns = split_terms(self.log_range)[0].columns(matrices)
        split_parameters(self.family, list(columns), self.freed, self.fixed)
        if isinstance(self.pairs, str) and self.pairs != "auto":
            sites = sites_of(data.variables, layout.position, layout.frame(data))
            check_pair_choice(sites.take(np.flatnonzero(observed.any(axis=0))), self.pairs, self.cutoff)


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


def margins_only(model: Model) -> tuple[xr.Dataset, Settings]:
    """The variables and the settings of a model, without any earlier dependence or bootstrap."""
    names = model.dataset.variables
    stale = [
        name for name in names if name in DEPENDENCE_NAMES or is_of_bootstrap(name) or str(name).startswith("mode_")
    ]
    stale += [name for name in names if is_of_splines(name, model.settings)]
    settings = replace(without_bootstrap(model.settings), dependence_choices=None, range_splines=None)
    return model.dataset.drop_vars(stale), settings


@dataclass(frozen=True)
class _Estimate:
    """A fit, with the arguments that would repeat it, and the reasons for those that were chosen."""

    fit: fitting.DependenceFit
    range_model: LinearRange | SplineRange
    free: tuple[str, ...]
    fixed: dict[str, float]
    choices: list[str] | None
    has_chosen_surface: bool


def _estimate(model: Model, options: DependenceOptions, pairs: Pairs, progress: bool | None) -> _Estimate:
    family, free = options.family, options.freed
    is_open = options.is_automatic and model.paired_records >= FEWEST_RECORDS_TO_CHOOSE
    range_model, surface = widest_range(model, options.log_range, is_open and not options.names_the_range)
    _, data = model.paired_data(range_model, pairs)
    fixed = checked_fixed(family, options.fixed, linear_labels(range_model))
    asked = question(model, family, free, fixed, range_model, surface, is_open)
    choice = choose(data, asked, simulation_check(model, range_model), progress)

    choices = None
    if is_open:
        choices = reasons(choice, surface) + altitude_advice(model, range_model, pairs)
    elif options.is_automatic:
        choices = [f"Nothing was chosen: that takes {FEWEST_RECORDS_TO_CHOOSE} years or more."]
    has_surface = SURFACE in choice.kept
    if surface and not has_surface and isinstance(range_model, SplineRange):
        range_model = range_model.without_last()
    return _Estimate(choice.fit, range_model, asked.freed(choice.kept), fixed, choices, has_surface)


def fit_dependence(model: Model, options: DependenceOptions, progress: bool | None) -> xr.Dataset:
    family, pairs, cutoff = options.family, options.pairs, options.cutoff
    if (dataset := with_altitude(model.dataset, model.layout, parse(options.log_range).names)) is not model.dataset:
        model = Model(dataset, model.settings)
    chosen, excluded = fitted_pairs(model, select_pairs(model, pairs, cutoff))
    notes = {reason: exclusion(model, reason, lost) for reason, lost in excluded.items()}
    if not len(chosen):
        remedy = " ".join(notes.values()) or Message(
            "Raise ", Argument("cutoff"), ", or change ", Argument("pairs"), "."
        )
        raise InputError("No pair of sites is left to fit the dependence. ", remedy)
    estimate, paired = _estimate(model, options, chosen, progress), chosen.renumbered()[0]
    fit, range_model, scores = estimate.fit, estimate.range_model, model.scores_at(paired)

    beyond = np.zeros(model.frame.shape, dtype=bool)
    beyond[:, paired] = is_clipped(scores)
    if clipped := int(beyond.sum()):
        notes["clipped"] = (
            f"Beyond one in a million under the fitted margins, and counted as one in a million in the dependence "
            f"fit: {name_values(model.dataset, model.layout, beyond, 3)}. If a value is wrong, set it to NaN."
        )
    # A gap, or the few extreme scores that any large data set has, is no reason to doubt a fit.
    expected = 2 * LEAST_SCORE * np.isfinite(scores).sum()
    quiet = {"no_common_year", *(["clipped"] if clipped <= 10 * expected else [])}
    warnings = [note for reason, note in notes.items() if reason not in quiet] + list(fit.warnings)
    bounds = ((name, fit.bounds[name]) for name in fit.status)
    record = FittedDependence(
        family=family,
        log_range=range_model.formula.text,
        free=list(estimate.free),
        fixed=estimate.fixed,
        pairs="weights" if isinstance(pairs, xr.DataArray) else pairs if isinstance(pairs, str) else int(pairs),
        cutoff=None if cutoff is None else float(cutoff),
        bounds={name: [float(end) if np.isfinite(end) else None for end in ends] for name, ends in bounds},
        iterations=int(fit.iterations),
        pair_years=int(fit.pair_years),
        clipped_scores=clipped,
        excluded_pairs={reason: len(lost.first) for reason, lost in excluded.items()},
        notes=[note for reason, note in notes.items() if reason in quiet],
    )
    dataset, settings = margins_only(model)
    variables = {**parameter_variables(fit.parameters, linear_labels(range_model)), **_fit_variables(fit, chosen)}
    if isinstance(range_model, SplineRange):
        splines, state = spline_variables(dataset, range_model, fit)
        variables |= splines
        settings = replace(settings, range_splines={**state, "has_chosen_surface": estimate.has_chosen_surface})
    converged = np.array(fit.converged and settings.margins_converged)
    variables["converged"] = dataset["converged"].variable.copy(data=converged)
    for warning in warnings:
        warn(warning)
    settings = replace(settings, dependence=record, dependence_choices=estimate.choices, dependence_warnings=warnings)
    action = f"fit {family} dependence, log_range = {record.log_range}"
    return seal(dataset.assign(variables), settings, action, unchanged=set(dataset.variables) - set(variables))


def _fit_variables(fit: fitting.DependenceFit, pairs: Pairs) -> dict[str, Any]:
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
            "covariance": (("parameter", "parameter_other"), covariance, {"long_name": "sandwich covariance"}),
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
