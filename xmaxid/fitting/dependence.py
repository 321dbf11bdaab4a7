"""Fit the dependence of a model's scores, and store it beside the margins."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.dependence.estimation.choice import SURFACE, Choice, Question, choose
from xmaxid.dependence.estimation.fit import DependenceFit
from xmaxid.dependence.estimation.settling import settled
from xmaxid.dependence.estimation.site_covariate import judge_covariate
from xmaxid.dependence.estimation.uncertainty import FEWEST_RECORDS_TO_CHOOSE
from xmaxid.dependence.parameter_checks import checked_fixed, open_options, split_parameters
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.dependence.range_model import LinearRange, RangeModel, SplineRange, formula_text, linear_labels, split_terms
from xmaxid.errors import Argument, InputError, Message, warn
from xmaxid.fitting.altitude import with_altitude
from xmaxid.fitting.data import name_values
from xmaxid.fitting.dependence_choice import nugget_centres, reasons, simulation_check, widest_range, with_own_altitude
from xmaxid.formula import parse
from xmaxid.geometry.pairs import Pairs, check_pair_choice
from xmaxid.labelled.cf import describe, described, flags
from xmaxid.labelled.covariates import fitted_matrices
from xmaxid.labelled.layout import Layout, required_position, sites_of
from xmaxid.model.format import DEPENDENCE_NAMES, is_of_bootstrap, seal, without_bootstrap
from xmaxid.model.model import LEAST_SCORE, Model, is_clipped
from xmaxid.model.paired import exclusion, fitted_pairs, paired_data, select_pairs
from xmaxid.model.range_variables import is_of_splines, spline_variables
from xmaxid.model.settings import FittedDependence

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
        """Refuse what cannot be fitted to these data."""
        required_position(layout.position)
        names = parse(self.log_range).names
        matrices = fitted_matrices(with_altitude(data, layout, names), layout, names, 0.0, observed)
        linear, _ = split_terms(self.log_range)
        split_parameters(self.family, list(linear.columns(matrices)), self.freed, self.fixed)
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


def _margins_only(model: Model) -> Model:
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


@dataclass(frozen=True)
class _Estimate:
    """A choice, with the question that it answers, its model of the range, and the reasons for it.

    `model` has the margins, and what the choice added to their settings.
    """

    model: Model
    question: Question
    choice: Choice
    range_model: LinearRange | SplineRange
    reasons: list[str] | None


def _estimate(model: Model, options: DependenceOptions, pairs: Pairs, progress: bool | None) -> _Estimate:
    family, free, text = options.family, options.freed, options.log_range
    is_open = options.is_automatic and model.paired_records >= FEWEST_RECORDS_TO_CHOOSE
    chooses_range, margins_are_known = is_open and not options.names_the_range, not model.margins.has_error()
    terms = linear_labels(split_terms(text)[0])
    fixed = checked_fixed(family, options.fixed, terms)
    left_open = open_options(family, terms, free, fixed) if is_open else ()

    altitude = None
    if chooses_range and (with_heights := with_own_altitude(model, pairs)):
        (name,) = with_heights.settings.chosen_altitude or {}
        _, data = paired_data(with_heights, LinearRange(name), pairs)
        altitude = judge_covariate(data, family, (*free, *left_open), fixed, margins_are_known)
        if altitude.is_kept:
            model, text = with_heights, name
    if options.is_automatic:
        model = _with_nugget_centres(model, nugget_centres(model, text))

    range_model, surface = widest_range(model, text, chooses_range)
    roughness = range_model.roughness if isinstance(range_model, SplineRange) else np.empty((0, 0))
    left_open += (SURFACE,) * bool(surface)
    question = Question(family, free, fixed, left_open, roughness, surface, margins_are_known, options.is_automatic)
    question = replace(question, start=altitude.top if altitude else None)
    _, data = paired_data(model, range_model, pairs)
    choice = choose(data, question, simulation_check(model, range_model), progress)

    said = [f"Nothing was chosen: that takes {FEWEST_RECORDS_TO_CHOOSE} years or more."]
    if is_open:
        choice = settled(data, question, choice)
        said = reasons(model, choice, surface, altitude)
    if surface and SURFACE not in choice.kept and isinstance(range_model, SplineRange):
        range_model = range_model.without_last()
    if not choice.fit.parameters.nugget_slopes:
        model = _with_nugget_centres(model, {})
    return _Estimate(model, question, choice, range_model, said if options.is_automatic else None)


def _with_nugget_centres(model: Model, centres: dict[str, float]) -> Model:
    if centres == model.nugget_model.centres:
        return model  # It keeps the scores that it has computed.
    return replace(model, settings=replace(model.settings, nugget_centres=centres or None))


def fit_dependence(model: Model, options: DependenceOptions, progress: bool | None) -> xr.Dataset:
    """A finished model with a new dependence, in place of any earlier one."""
    margins = _margins_only(model)
    fitted = with_dependence(margins, options, progress)
    unchanged = set(margins.dataset.variables) - {"converged"}
    return seal(fitted.dataset, fitted.settings, dependence_action(fitted), unchanged)


def dependence_action(model: Model) -> str:
    return f"fit {model.dependence.family} dependence, log_range = {model.dependence.log_range}"


def checked_pairs(model: Model, options: DependenceOptions) -> tuple[Pairs, dict[str, Pairs], dict[str, str]]:
    """The pairs to fit; and by reason, those that were left out, and the words for that."""
    pairs, excluded = fitted_pairs(model, select_pairs(model, options.pairs, options.cutoff))
    notes = {reason: exclusion(model, reason, lost) for reason, lost in excluded.items()}
    if not len(pairs):
        remedy = Message("Raise ", Argument("cutoff"), ", or change ", Argument("pairs"), ".")
        raise InputError("No pair of sites is left to fit the dependence. ", " ".join(notes.values()) or remedy)
    return pairs, excluded, notes


def fit_record(
    fit: DependenceFit,
    options: DependenceOptions,
    range_model: RangeModel,
    free: Iterable[str],
    fixed: dict[str, Any],
    excluded: Mapping[str, Pairs],
    notes: list[str],
) -> FittedDependence:
    return FittedDependence(
        family=options.family,
        log_range=formula_text(range_model),
        free=list(free),
        fixed=fixed,
        pairs="weights" if isinstance(options.pairs, xr.DataArray) else np.asarray(options.pairs).item(),
        cutoff=None if options.cutoff is None else float(options.cutoff),
        bounds={name: [float(end) if np.isfinite(end) else None for end in fit.bounds[name]] for name in fit.status},
        iterations=int(fit.iterations),
        pair_years=int(fit.pair_years),
        clipped_scores=0,
        excluded_pairs={reason: len(lost) for reason, lost in excluded.items()},
        notes=notes,
    )


def with_dependence(model: Model, options: DependenceOptions, progress: bool | None) -> Model:
    """A model of margins alone, with its dependence. It is not yet sealed."""
    if (dataset := with_altitude(model.dataset, model.layout, parse(options.log_range).names)) is not model.dataset:
        model = Model(dataset, model.settings)
    pairs, excluded, notes = checked_pairs(model, options)
    estimate = _estimate(model, options, pairs, progress)
    fit, kept, range_model = estimate.choice.fit, estimate.choice.kept, estimate.range_model
    model, dataset = estimate.model, estimate.model.dataset

    paired, _ = pairs.renumbered()
    scores, beyond = model.scores_at(paired), np.zeros(model.frame.shape, dtype=bool)
    beyond[:, paired] = is_clipped(scores)
    if clipped := int(beyond.sum()):
        notes["clipped"] = (
            f"Beyond one in a million under the fitted margins, and counted as one in a million in the dependence "
            f"fit: {name_values(dataset, model.layout, beyond, 3)}. If a value is wrong, set it to NaN."
        )
    # A gap, or the few extreme scores that any large data set has, is no reason to doubt a fit.
    expected = 2 * LEAST_SCORE * np.isfinite(scores).sum()
    quiet = {"no_common_year", *(["clipped"] if clipped <= 10 * expected else [])}
    warnings = [note for reason, note in notes.items() if reason not in quiet] + list(fit.warnings)
    for warning in warnings:
        warn(warning)

    held = estimate.choice.held
    free = [name for name in estimate.question.freed(kept) if name not in held]
    quiet_notes = [note for reason, note in notes.items() if reason in quiet]
    record = fit_record(fit, options, range_model, free, {**estimate.question.fixed, **held}, excluded, quiet_notes)
    record = replace(record, clipped_scores=clipped, allows_for_margins=not estimate.question.margins_are_known)
    settings = replace(
        model.settings,
        dependence=record,
        dependence_choices=estimate.reasons,
        dependence_warnings=warnings,
        range_doubt=estimate.choice.range_doubt or None,
    )
    variables = parameter_variables(fit.parameters, linear_labels(range_model)) | fit_variables(fit, pairs)
    if fit.parameters.nugget_slopes:
        variables |= _nugget_variables(fit.parameters, list(model.nugget_model.centres))
    if isinstance(range_model, SplineRange):
        splines, state = spline_variables(dataset, range_model, fit)
        variables |= splines
        settings = replace(settings, range_splines={**state, "has_chosen_surface": SURFACE in kept})
    converged = np.array(fit.converged and settings.margins_converged)
    variables["converged"] = dataset["converged"].variable.copy(data=converged)
    return Model(dataset.assign(variables), settings)


def _nugget_variables(parameters: Parameters, covariates: list[str]) -> dict[str, xr.Variable]:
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
