"""Fit the dependence of a model's scores, and store it beside the margins."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmaxid.days.likelihood import PairDays
from xmaxid.dependence.estimation.choice import SURFACE, Choice, Question, choose
from xmaxid.dependence.estimation.fit import DependenceFit
from xmaxid.dependence.estimation.settling import settled
from xmaxid.dependence.estimation.site_covariate import Verdict, judge_covariate
from xmaxid.dependence.estimation.time_terms import judge_time_terms
from xmaxid.dependence.estimation.uncertainty import FEWEST_RECORDS_TO_CHOOSE
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import checked_fixed, open_options
from xmaxid.dependence.range_model import LinearRange, RangeModel, SplineRange, formula_text, linear_labels, split_terms
from xmaxid.errors import Argument, InputError, Message, warn
from xmaxid.fitting.altitude import with_altitude
from xmaxid.fitting.data import name_values
from xmaxid.fitting.dependence_choice import (
    nugget_centres,
    open_time_terms,
    reasons,
    simulation_check,
    widest_range,
    with_own_altitude,
)
from xmaxid.fitting.dependence_options import DependenceOptions
from xmaxid.fitting.dependence_variables import fit_variables, margins_only, nugget_variables, parameter_variables
from xmaxid.formula import parse
from xmaxid.geometry.pairs import Pairs
from xmaxid.model.format import seal
from xmaxid.model.model import LEAST_SCORE, Model, is_clipped
from xmaxid.model.paired import exclusion, fitted_pairs, paired_data, paired_days, select_pairs
from xmaxid.model.range_variables import spline_variables
from xmaxid.model.settings import FittedDependence

_ALTITUDE = "altitude"
# Days have storms enough for these. Left out by chance, they would count as known, and narrow the range's bounds.
_ALWAYS_FOR_DAYS = ("smoothness", "nugget")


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


@dataclass(frozen=True)
class _Evidence:
    """What the dependence is fitted to: the yearly scores of some `pairs`, or their `days`."""

    pairs: Pairs
    days: PairDays | None

    def data(self, model: Model, range_model: RangeModel) -> PairData:
        if self.days is None:
            return paired_data(model, range_model, self.pairs)[1]
        return paired_days(model, self.days, range_model, self.pairs)

    def formula(self, model: Model, terms: Sequence[str], follows_time: bool) -> tuple[Model, RangeModel]:
        """The range model of some terms; and the model, with a nugget that `follows_time` as that range does."""
        range_model, _ = widest_range(model, " + ".join(terms) or "1", False, self.days is not None)
        return _with_nugget_centres(model, nugget_centres(model, range_model) if follows_time else {}), range_model


def _linear_terms(model: Model, evidence: _Evidence, question: Question) -> tuple[Model, list[str], dict[str, Verdict]]:
    """The model made ready for the linear terms that unseen years support, those terms, and the verdict on each."""
    family, free, fixed = question.family, question.freed(question.options), question.fixed
    verdicts: dict[str, Verdict] = {}
    if evidence.days and (candidates := open_time_terms(model, evidence.days.season)):
        data = evidence.data(*evidence.formula(model, list(candidates), follows_time=True))
        verdicts = judge_time_terms(data, candidates, family, free, fixed)
    terms = [term for term, verdict in verdicts.items() if verdict.is_kept]
    if with_heights := with_own_altitude(model, evidence.pairs):
        (name,) = with_heights.settings.chosen_altitude or {}
        data = evidence.data(*evidence.formula(with_heights, [*terms, name], follows_time=True))
        verdicts[_ALTITUDE] = judge_covariate(data, family, free, fixed, question.margins_are_known)
        if verdicts[_ALTITUDE].is_kept:
            model, terms = with_heights, [*terms, name]
    return model, terms, verdicts


def _estimate(model: Model, options: DependenceOptions, evidence: _Evidence, progress: bool | None) -> _Estimate:
    family, free, text, of_days = options.family, options.freed, options.log_range, evidence.days is not None
    is_open = options.is_automatic and model.paired_records >= FEWEST_RECORDS_TO_CHOOSE
    chooses_range = is_open and not options.names_the_range
    labels = linear_labels(split_terms(text, of_days)[0])
    fixed = checked_fixed(family, options.fixed, labels)
    unnamed = open_options(family, labels, free, fixed) if options.is_automatic else ()
    implied = tuple(option for option in unnamed if of_days and option in _ALWAYS_FOR_DAYS)
    left_open = tuple(option for option in unnamed if is_open and option not in implied)
    # The scores of days are ranks among thousands, whose error is slight beside the spread between storms.
    margins_are_known = of_days or not model.margins.has_error()
    question = Question(
        family,
        free,
        fixed,
        options=left_open,
        roughness=np.empty((0, 0)),
        margins_are_known=margins_are_known,
        is_automatic=options.is_automatic,
        implied=implied,
    )

    terms, verdicts = [text], dict[str, Verdict]()
    if chooses_range:
        model, terms, verdicts = _linear_terms(model, evidence, question)
    model, _ = evidence.formula(model, terms, follows_time=options.is_automatic)
    range_model, surface = widest_range(model, " + ".join(terms) or "1", chooses_range, of_days)
    question = replace(
        question,
        options=left_open + (SURFACE,) * bool(surface),
        roughness=range_model.roughness if isinstance(range_model, SplineRange) else question.roughness,
        surface=surface,
        start=verdicts[_ALTITUDE].top if _ALTITUDE in verdicts else None,
    )
    data = evidence.data(model, range_model)
    # The simulator of days mends a correlation that the sphere makes slightly invalid.
    choice = choose(data, question, (lambda at: True) if of_days else simulation_check(model, range_model), progress)

    said = [f"Nothing was chosen: that takes {FEWEST_RECORDS_TO_CHOOSE} years or more."]
    if is_open:
        choice = settled(data, question, choice)
        said = reasons(model, choice, surface, verdicts)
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
    margins = margins_only(model)
    fitted = with_dependence(margins, options, progress)
    unchanged = set(margins.dataset.variables) - {"converged"}
    return seal(fitted.dataset, fitted.settings, dependence_action(fitted), unchanged)


def dependence_action(model: Model) -> str:
    return f"fit {model.dependence.family} dependence, log_range = {model.dependence.log_range}"


class CheckedPairs(NamedTuple):
    """The `pairs` to fit; and by reason, those that were left out, and the words for that."""

    pairs: Pairs
    excluded: dict[str, Pairs]
    notes: dict[str, str]


def checked_pairs(model: Model, options: DependenceOptions) -> CheckedPairs:
    pairs, excluded = fitted_pairs(model, select_pairs(model, options.pairs, options.cutoff))
    notes = {reason: exclusion(model, reason, lost) for reason, lost in excluded.items()}
    if not len(pairs):
        remedy = Message("Raise ", Argument("cutoff"), ", or change ", Argument("pairs"), ".")
        raise InputError("No pair of sites is left to fit the dependence. ", " ".join(notes.values()) or remedy)
    return CheckedPairs(pairs, excluded, notes)


def _fit_record(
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


def _clipped_scores(model: Model, pairs: Pairs) -> tuple[int, str, bool]:
    """How many yearly scores were clipped, the words for that, and whether any data of this size would have so many."""
    paired, _ = pairs.renumbered()
    scores, beyond = model.scores_at(paired), np.zeros(model.frame.shape, dtype=bool)
    beyond[:, paired] = is_clipped(scores)
    if not (clipped := int(beyond.sum())):
        return 0, "", True
    note = (
        f"Beyond one in a million under the fitted margins, and counted as one in a million in the dependence "
        f"fit: {name_values(model.dataset, model.layout, beyond, 3)}. If a value is wrong, set it to NaN."
    )
    expected = 2 * LEAST_SCORE * np.isfinite(scores).sum()
    return clipped, note, bool(clipped <= 10 * expected)


def with_dependence(
    model: Model,
    options: DependenceOptions,
    progress: bool | None,
    checked: CheckedPairs | None = None,
    days: PairDays | None = None,
) -> Model:
    """A model of margins alone, with the dependence of its years, or of the `days` of pairs that were `checked`.

    It is not yet sealed.
    """
    if (dataset := with_altitude(model.dataset, model.layout, parse(options.log_range).names)) is not model.dataset:
        model = Model(dataset, model.settings)
    pairs, excluded, notes = checked or checked_pairs(model, options)
    estimate = _estimate(model, options, _Evidence(pairs, days), progress)
    fit, kept, range_model = estimate.choice.fit, estimate.choice.kept, estimate.range_model
    model, dataset = estimate.model, estimate.model.dataset

    clipped, note, is_usual = (0, "", True) if days else _clipped_scores(model, pairs)
    notes = notes | {"clipped": note} if clipped else notes
    # A gap, or the few extreme scores that any large data set has, is no reason to doubt a fit.
    quiet = {"no_common_year", *(["clipped"] if is_usual else [])}
    warnings = [note for reason, note in notes.items() if reason not in quiet] + list(fit.warnings)
    for warning in warnings:
        warn(warning)

    held = estimate.choice.held
    free = [name for name in estimate.question.freed(kept) if name not in held]
    quiet_notes = [note for reason, note in notes.items() if reason in quiet]
    record = _fit_record(fit, options, range_model, free, {**estimate.question.fixed, **held}, excluded, quiet_notes)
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
        variables |= nugget_variables(fit.parameters, list(model.nugget_model.centres))
    if isinstance(range_model, SplineRange):
        splines, state = spline_variables(dataset, range_model, fit)
        variables |= splines
        settings = replace(settings, range_splines={**state, "has_chosen_surface": SURFACE in kept})
    converged = np.array(fit.converged and settings.margins_converged)
    variables["converged"] = dataset["converged"].variable.copy(data=converged)
    return Model(dataset.assign(variables), settings)
