"""A whole attribution study: fit every source, evaluate the models, ask each about the event, and combine them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.errors import Argument, InputError, Message, listing, warn
from xmaxid.fitting.days import has_days
from xmaxid.labelled.labels import with_own_indexes
from xmaxid.margins.form import FAMILIES
from xmaxid.margins.low_values import Zero
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.signatures import checks_arguments
from xmaxid.studies import evaluation, sources
from xmaxid.studies.common_units import shared_units
from xmaxid.studies.daily_sources import Daily
from xmaxid.studies.finding import finding
from xmaxid.studies.plan import GMST, Plan
from xmaxid.studies.sources import Source
from xmaxid.studies.study_result import assemble, kept
from xmaxid.studies.synthesis import like, named_sources
from xmaxid.units.conversion import dequantified
from xmaxid.units.quantity import judge_quantity

_OTHER_UNITS = 10  # Models miss the observed spread by a factor of 2 or 3. Inches and mm differ by 25.


def _opened(everyone: Sequence[Source], plan: Plan) -> Plan:
    """Make each source yearly maxima, and give the plan the units of them all."""
    for source in everyone:
        with source.step():
            if isinstance(source.maxima, Exception):
                raise source.maxima
            if not isinstance(source.maxima, xr.DataArray | Daily):
                raise InputError(f"A source is a DataArray of maxima or of days, not a {type(source.maxima).__name__}.")
            source.maxima = dequantified(source.maxima)
            if isinstance(source.maxima, xr.DataArray) and has_days(source.maxima):
                source.maxima = Daily.of(source.maxima)
    daily = [source for source in everyone if isinstance(source.maxima, Daily)]
    if plan.of_days and not daily and all(source.failure is None for source in everyone):
        raise InputError(Argument(next(iter(plan.of_days))), " is for daily sources, and there is none. Leave it out.")
    plan = replace(plan, adds_up=any(source.maxima.is_rain for source in daily))
    for source in daily:
        with source.step():
            source.is_area = source.maxima.is_area(plan)
            source.maxima = source.maxima.extremes(plan, is_observed=not source.is_model)
    stated = {source.name: source.maxima.attrs.get("units") for source in everyone if source.failure is None}
    for source in everyone:
        source.states_units = bool(stated.get(source.name))
    return replace(plan, units=shared_units(stated))


def _zero(fitted: Model, maxima: xr.DataArray) -> Zero:
    """What zero means for the quantity, by the values that were fitted."""
    if fitted.settings.never_negative:
        return Zero.FLOOR
    years = fitted.frame.matrix(fitted.dataset["year"].variable).astype(float)
    judged = judge_quantity(fitted.tail.orient(fitted.record), years, maxima.attrs, str(maxima.name or ""))
    return Zero.NOTHING if judged.zero is Zero.NOTHING else Zero.DATUM


def _no_answer(observations: Sequence[Source]) -> InputError:
    causes = [part for source in observations[:3] for part in (f" {source.name}: ", source.failure or "")]
    return InputError("None of the observations gives an answer.", *causes)


def _settled(plan: Plan, observations: Sequence[Source]) -> Plan:
    """The plan with the kind of quantity, the form, the tail and the rarity of the first observations to have them."""
    lead, passed_over = None, list[str | Argument]()
    for source in observations:
        if source.failure is None:
            sources.fit_for_the_past(source, plan)
        if source.fit is not None and lead is None:
            with source.step():
                fitted = Model.read(source.fit, check=False)
                options = {**plan.fit_options, "form": "scale" if fitted.parametric.form.multiplies else "shift"}
                if fitted.settings.minima:
                    options["minima"] = True
                lead, plan = fitted, replace(plan, fit_options=options, zero=_zero(fitted, source.maxima))
        if source.fit is not None and lead is not None and plan.return_period is None:
            with source.step("It does not set the event's return period"):
                period = sources.observed_period(source, plan)
                plan = replace(plan, return_period=period if period.ndim else float(period))
            if plan.return_period is None:
                passed_over += [f" {source.name}: ", source.notes[-1]]
        if lead is not None and plan.return_period is not None:
            return plan
    if lead is None:
        raise _no_answer(observations)
    raise InputError("Pass the event's ", Argument("return_period"), ", since no observations give it.", *passed_over)


def _observed_years(observations: Sequence[Source]) -> tuple[int, int]:
    """From the first to the last year in which any observations have a value."""
    found: list[int] = []
    for source in (source for source in observations if source.failure is None):
        with Source(source.name, False, None).step():  # A source that cannot be read says so in its own task.
            dim, years = sources.years_of(source.maxima)
            source.maxima = source.maxima.compute()
            known = source.maxima.notnull() & source.maxima[GMST].notnull()
            found += years[sources.in_any_site(known, dim)].tolist()
    return int(min(found)), int(max(found))


def _check_alike(answered: Sequence[Source]) -> None:
    """Mark as failed each source whose answer cannot be set beside that of the first."""
    first = answered[0]
    for source in answered[1:]:
        with source.step():
            assert source.fit is not None and first.fit is not None
            evaluation.check_comparable("It", Model.read(source.fit, check=False), Model.read(first.fit, check=False))
            like(first.past[0]["probability_ratio"], source.past[0]["probability_ratio"], "It")


def _spread(fit: xr.Dataset) -> float:
    """The standard deviation between the years, at a typical site."""
    model = Model.read(fit, check=False)
    return float(np.median(np.nanstd(model.values[:, model.observed.any(axis=0)], axis=0)))


def _check_sizes(answered: Sequence[Source], plan: Plan) -> None:
    """Doubt a source whose spread is of another order. If it states no units, it cannot have the study's."""
    spreads = {source.name: _spread(source.fit) for source in answered if source.fit is not None}
    first = next((source for source in answered if source.states_units), answered[0])
    for source in answered:
        with source.step():
            ratio = spreads[source.name] / spreads[first.name]
            if max(ratio, 1 / ratio) <= _OTHER_UNITS:
                continue
            doubt = f"The spread is {ratio:.2g} times that of {first.name}."
            if first.states_units and not source.states_units:
                raise InputError(f"{doubt} It states no units, and those cannot be {plan.units!r}. Set its 'units'.")
            warn(f"{doubt} Check that both are in one unit.")


def _answered(everyone: Sequence[Source]) -> list[Source]:
    observations = [source for source in everyone if not source.is_model]
    if all(source.failure is not None for source in observations):
        raise _no_answer(observations)
    return [source for source in everyone if source.failure is None]


def _evaluated(answered: Sequence[Source], plan: Plan) -> pd.DataFrame:
    fits: dict[bool, dict[str, Model]] = {False: {}, True: {}}
    criteria = {}
    for source in answered:
        if source.fit_on_observed_years is not None:
            with source.step("It cannot be evaluated"):
                model = Model.read(source.fit_on_observed_years, check=False)
                criteria[source.name] = evaluation.margin_criteria(model, sources.sites_in_region(source, model, plan))
                fits[source.is_model][source.name] = model
    table, doubts = evaluation.evaluated(fits[True], fits[False], criteria, None)
    for source in (source for source in answered if source.name in doubts):
        source.notes.append(Message(doubts[source.name]))
    return table


def _report(everyone: Sequence[Source], included: Sequence[bool]) -> None:
    """Each warning once, with the sources that it is about. Those of a model that was judged and left out are moot."""
    about: dict[Message, list[str]] = {}
    for source, is_in in zip(everyone, included, strict=True):
        if source.failure is not None:
            warn(f"{source.name} failed, and is left out of the study. ", source.failure)
        elif is_in or source.fit_on_observed_years is None:
            for note in dict.fromkeys(source.notes):
                about.setdefault(note, []).append(source.name)
    for note, names in about.items():
        warn(f"{listing(names, 12)}: ", note)


def _statistic(answered: Sequence[Source], plan: Plan) -> str:
    """Its name; empty in a study of single series."""
    kinds = {own.name: sources.statistic_of(own, own.fit, plan) for own in answered if own.fit is not None}
    series, regional = [name for name in kinds if kinds[name] is None], next(filter(None, kinds.values()), None)
    if series and regional is not None and FAMILIES[plan.distribution].of_extremes:
        warn(
            f"{listing(series)}: one series is combined with a statistic of many sites. The yearly maximum of an area "
            "mean is not the regional mean of yearly maxima: make sure that all sources measure the same event."
        )
    elif series and regional is None and plan.region is not None and not any(source.is_area for source in answered):
        warn("Every source is one series, so ", Argument("region"), " selects nothing.")
    name = regional or ""
    return name if isinstance(name, str) else getattr(name, "__name__", "function")


def run(
    observations: Any, models: Any, *, progress: bool | None, **named: Any
) -> tuple[xr.Dataset, list[Source], Plan]:
    """As `study`, with the sources and the plan, which the command's report needs."""
    observations, models = named_sources(observations, models, "yearly maxima or daily data")
    if not observations:
        raise InputError("A study needs observations: they set the event, and the models are judged by them.")
    given = observations | models
    everyone = [Source(name, name in models, with_own_indexes(maxima)) for name, maxima in given.items()]
    plan = _opened(everyone, Plan.of(**named).checked(list(models)))
    plan = _settled(plan, everyone[: len(observations)])
    plan = replace(plan, observed_years=_observed_years(everyone[: len(observations)]))
    everyone = map_tasks(sources.answer, everyone, plan, label="Studying the sources", progress=progress)
    _check_alike(_answered(everyone))
    _check_sizes(_answered(everyone), plan)
    answered = _answered(everyone)
    table = _evaluated(answered, plan)
    included = kept(everyone, table, plan.keep)
    _report(everyone, included)
    result = assemble(everyone, table, included, plan, _statistic(answered, plan))
    return result.assign_attrs(finding=finding(result)), everyone, plan


@checks_arguments
def study(
    observations: Mapping[str, xr.DataArray],
    models: Mapping[str, xr.DataArray],
    *,
    year: int,
    warming: float | Sequence[float],
    future: float | Sequence[float] | None = None,
    return_period: float | None = None,
    statistic: Any = None,
    region: Any = None,
    months: Any = None,
    window: Any = None,
    reduce: str | None = None,
    min_coverage: float | None = None,
    keep: str | Sequence[str] = "reasonable",
    fit_event_year: bool = True,
    seed: int | None = None,
    predictive: bool = False,
    n: int | None = None,
    progress: bool | None = None,
    **fit_options: Any,
) -> xr.Dataset:
    """How global warming has changed an event, from observations and climate models together.

    It follows World Weather Attribution's procedure. Each source is a task on dask. One that fails is named in a
    warning and in `note`, and the study goes on without it.

    Parameters
    ----------
    observations, models : dict of DataArray
        Yearly maxima or daily data by name: series, networks or grids, each with its own years and its own coordinate
        `gmst`. The first observations set the kind of quantity, the `form` and the event. `models` may be empty.
    year : int
        The event's year. Each source's `gmst` in it is the factual climate, and a model's fit ends there.
    warming : float or list of float
        The counterfactual climate is this much cooler, in °C. A list gives the dimension `warming`.
    future : float or list of float, optional
        Also compare a climate this much warmer with the factual one, in the models' whole runs. A list gives the
        dimension `future`.
    return_period : float, optional
        The event is each source's own level of this period. The default is that of the first observations' value.
    statistic : {"mean", "max", "min", "site"} or function, optional
        What is measured of several sites; by default their mean. "site" gives maps, of sources on one grid.
        Of daily data it is measured on each day, and a year's value is its worst day or window.
    region, predictive, n
        As in `attribute`.
    months, window, reduce, min_coverage
        For daily sources, as in `block_maxima`. A window is one day by default, and a sum for rain and else a mean.
    keep : {"good", "reasonable", "bad", "all"} or list of str
        The worst label of `evaluate` with which a model enters the synthesis; "all" also keeps one without a label.
        Or the names of the models that enter.
    fit_event_year : bool
        False leaves the event's year out of the observations' fits. The event is still taken from it.
    **fit_options
        Those of `fit`, with `trend="gmst"` unless it is named. `member_dim` applies to the sources that have it.

    Returns
    -------
    Dataset
        On `source` (each one, then "observations", "models" and "synthesis"): `probability_ratio`, `intensity_change`
        and `relative_change`, each with `_lower` and `_upper`, and with `future` the same as `future_*`; `event`; the
        criteria of `evaluate` and its `label`; `included`, `replaced`, `years` and `note`. The attribute
        `finding` is the result in a sentence.
    """
    event = {"year": year, "return_period": return_period, "statistic": statistic, "region": region}
    of_days = {"months": months, "window": window, "reduce": reduce, "min_coverage": min_coverage}
    method = {"keep": keep, "fit_event_year": fit_event_year, "seed": seed, "predictive": predictive, "n": n}
    named = {"warming": warming, "future": future, **event, **of_days, **method, **fit_options}
    result, _, _ = run(observations, models, progress=progress, **named)
    return result
