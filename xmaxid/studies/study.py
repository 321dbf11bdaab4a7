"""A whole attribution study: fit every source, evaluate the models, ask each about the event, and combine them."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.errors import Argument, InputError, Message, listing, warn
from xmaxid.labelled.labels import with_own_indexes
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.scene.arguments import check_count, check_seed
from xmaxid.signatures import checks_arguments
from xmaxid.studies import evaluation, sources
from xmaxid.studies.finding import finding
from xmaxid.studies.sources import Plan, Source
from xmaxid.studies.study_result import KEEP, assemble
from xmaxid.studies.synthesis import like, named_sources
from xmaxid.units.conversion import dequantified

STATISTICS = ("mean", "max", "min", "site")
_OTHER_UNITS = 10  # Models miss the observed spread by a factor of 2 or 3. Inches and mm differ by 25.


def _number(name: str, value: Any, above: float, meaning: str) -> float:
    plain = value.item() if isinstance(value, xr.DataArray | np.ndarray) and value.size == 1 else value
    if isinstance(plain, bool) or not isinstance(plain, Real) or not above < float(plain) < np.inf:
        raise InputError(Argument(name, plain), f" must be {meaning}.")
    return float(plain)


def fit_keywords() -> list[str]:
    """The options of `fit` that a study passes on."""
    names = inspect.signature(xr.DataArray(0).maxid.fit).parameters
    return [name for name in names if name not in ("progress", "by")]


def _fit_options(given: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in given if name not in fit_keywords()]:
        raise InputError(f"Neither study nor fit takes {unknown[0]!r}. A fit takes {listing(fit_keywords(), 30)}.")
    options = dict(given)
    if options.get("location") is None and options.get("trend", "auto") == "auto":
        options["trend"] = sources.GMST
    if isinstance(years := options.get("years"), slice):
        options["years"] = years.start, years.stop
    return options


def _no_answer(observations: Sequence[Source]) -> InputError:
    causes = [part for source in observations[:3] for part in (f" {source.name}: ", source.failure or "")]
    return InputError("None of the observations gives an answer.", *causes)


def _settled(plan: Plan, observations: Sequence[Source]) -> Plan:
    """The plan with the units, the form, the tail and the event's rarity of the first observations that have them."""
    lead, passed_over = None, list[str | Argument]()
    for source in observations:
        sources.fit_for_the_past(source, plan)
        if source.fit is not None and lead is None:
            with source.step():
                fitted = Model.read(source.fit, check=False)
                shared = {"form": "scale" if fitted.parametric.form.is_scale else "shift"}
                options = {**plan.fit_options, **shared, **({"minima": True} if fitted.settings.minima else {})}
                lead, plan = fitted, replace(plan, fit_options=options, units=fitted.units)
        if source.fit is not None and lead is not None and plan.return_period is None:
            with source.step("It does not set the event's return period"):
                period = sources.observed_period(source, plan)
                plan = replace(plan, return_period=period if period.ndim else float(period))
            passed_over += [f" {source.name}: ", source.notes[-1]] if plan.return_period is None else []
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
            source.maxima = dequantified(source.maxima).compute()
            known = source.maxima.notnull() & source.maxima[sources.GMST].notnull()
            found += years[known.any([own for own in known.dims if own != dim]).values].tolist()
    return int(min(found)), int(max(found))


def _check_alike(answered: Sequence[Source]) -> None:
    """Mark as failed each source whose answer cannot be set beside that of the first."""
    first = answered[0]
    assert first.fit is not None and first.past is not None
    for source in answered[1:]:
        with source.step():
            assert source.fit is not None and source.past is not None
            evaluation.check_comparable("It", Model.read(source.fit, check=False), Model.read(first.fit, check=False))
            like(first.past["probability_ratio"], source.past["probability_ratio"], "It")
            ratio = float(source.fit["gev_scale"].mean() / first.fit["gev_scale"].mean())
            if max(ratio, 1 / ratio) > _OTHER_UNITS:
                warn(f"The spread is {ratio:.2g} times that of {first.name}. Check that both are in one unit.")


def _evaluated(answered: Sequence[Source], plan: Plan) -> pd.DataFrame:
    datasets = {source.name: source.fit_on_observed_years for source in answered}
    fits = {name: Model.read(fit, check=False) for name, fit in datasets.items() if fit is not None}
    observed = [source.name for source in answered if not source.is_model]
    distance = evaluation.common_distance([fits[name] for name in observed], list(fits.values()))
    criteria = {}
    for source in (source for source in answered if source.name in fits):
        with source.step("It cannot be evaluated"):
            model = fits[source.name]
            found = evaluation.margin_criteria(model, sources.sites_in_region(model, plan))
            criteria[source.name] = found | evaluation.dependence_criteria(model, distance)
    against = [criteria[name] for name in observed if name in criteria]
    table = evaluation.judge(criteria if against else {}, against)
    table.loc[table.index.isin(observed), [name for name in table if name.endswith("label")]] = ""
    table.attrs["distance"] = distance
    return table


def _report(everyone: Sequence[Source]) -> None:
    """Each warning once, with the sources that it is about."""
    about: dict[Message, list[str]] = {}
    for source in everyone:
        if source.failure is not None:
            warn(f"{source.name} failed, and is left out of the study. ", source.failure)
        for note in dict.fromkeys(source.notes):
            about.setdefault(note, []).append(source.name)
    for note, names in about.items():
        warn(f"{listing(names, 12)}: ", note)


def _statistic(answered: Sequence[Source], plan: Plan) -> str:
    """Its name; empty in a study of single series."""
    kinds = {source.name: sources.statistic_of(source.fit, plan) for source in answered if source.fit is not None}
    series, regional = [name for name in kinds if kinds[name] is None], next(filter(None, kinds.values()), None)
    if series and regional is not None:
        warn(
            f"{listing(series)}: one series is combined with a statistic of many sites. The yearly maximum of an area "
            "mean is not the regional mean of yearly maxima: make sure that all sources measure the same event."
        )
    elif series and plan.region is not None:
        warn("Every source is one series, so ", Argument("region"), " selects nothing.")
    name = regional or ""
    return name if isinstance(name, str) else getattr(name, "__name__", "function")


def _checked(plan: Plan) -> Plan:
    if not isinstance(plan.keep, str) or plan.keep not in KEEP:
        raise InputError(Argument("keep", plan.keep), f" is unknown. Choose one of {listing(KEEP)}.")
    statistic, future, period = plan.statistic, plan.future, plan.return_period
    if not (statistic is None or callable(statistic) or (isinstance(statistic, str) and statistic in STATISTICS)):
        raise InputError(Argument("statistic", statistic), f" is not for a study. Choose one of {listing(STATISTICS)}.")
    if not _number("year", plan.year, -np.inf, "the year of the event").is_integer():
        raise InputError(Argument("year", plan.year), " must be a whole year.")
    return replace(
        plan,
        year=int(plan.year),
        warming=_number("warming", plan.warming, 0, "the rise of gmst up to the event's year, such as 1.3"),
        future=None if future is None else _number("future", future, 0, "the further rise of gmst, such as 1.3"),
        return_period=None if period is None else _number("return_period", period, 1, "one number of years, above 1"),
        seed=check_seed(plan.seed),
        n=None if plan.n is None else check_count(plan.n),
        fit_options=_fit_options(plan.fit_options),
    )


def _run(
    observations: Mapping[str, Any], models: Mapping[str, Any], plan: Plan, progress: bool | None
) -> tuple[xr.Dataset, list[Source], Plan]:
    observations, models = named_sources(observations, models, "yearly maxima")
    if not observations:
        raise InputError("A study needs observations: they set the event, and the models are judged by them.")
    given = observations | models
    everyone = [Source(name, name in models, with_own_indexes(maxima)) for name, maxima in given.items()]
    plan = _settled(_checked(plan), everyone[: len(observations)])
    plan = replace(plan, observed_years=_observed_years(everyone[: len(observations)]))
    everyone = map_tasks(sources.answer, everyone, plan, label="Studying the sources", progress=progress)
    if all(source.failure is not None for source in everyone[: len(observations)]):
        raise _no_answer(everyone[: len(observations)])
    _check_alike([source for source in everyone if source.failure is None])
    answered = [source for source in everyone if source.failure is None]
    table = _evaluated(answered, plan)
    _report(everyone)
    result = assemble(everyone, table, plan, _statistic(answered, plan))
    return result.assign_attrs(finding=finding(result)), everyone, plan


def run(
    observations: Any, models: Any, *, progress: bool | None, **named: Any
) -> tuple[xr.Dataset, list[Source], Plan]:
    """As `study`, with the sources and the plan, which the command's report needs."""
    fit_options = {name: named.pop(name) for name in fit_keywords() if name in named}
    return _run(observations, models, Plan(**named, fit_options=fit_options), progress)


@checks_arguments
def study(
    observations: Mapping[str, xr.DataArray],
    models: Mapping[str, xr.DataArray],
    *,
    year: int,
    warming: float,
    future: float | None = None,
    return_period: float | None = None,
    statistic: Any = None,
    region: Any = None,
    keep: str = "reasonable",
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
        Yearly maxima by name: series, networks or grids, each with its own years and its own coordinate `gmst`. The
        first observations set the units, the `form` and the event. `models` may be empty.
    year : int
        The event's year. Each source's `gmst` in it is the factual climate, and a model's fit ends there.
    warming : float
        The counterfactual climate is this much cooler.
    future : float, optional
        Also compare a climate this much warmer with the factual one, in the models' whole runs.
    return_period : float, optional
        The event is each source's own level of this period. The default is that of the first observations' value.
    statistic : {"mean", "max", "min", "site"} or function, optional
        What is measured of several sites; by default their mean. "site" gives maps, of sources on one grid.
    region, predictive, n
        As in `attribute`.
    keep : {"good", "reasonable", "bad", "all"}
        The worst label of `evaluate` with which a model enters the synthesis. "all" also keeps one without a label.
    **fit_options
        Those of `fit`, with `trend="gmst"` unless it is named. `member_dim` applies to the sources that have it.

    Returns
    -------
    Dataset
        On `source` (each one, then "observations", "models" and "synthesis"): `probability_ratio`, `intensity_change`
        and `relative_change`, each with `_lower` and `_upper`, and with `future` the same as `future_*`; `event`; the
        criteria of `evaluate` and its `label`; `included`, `replaced`, `years` and `note`. The attribute `finding` is
        the result in a sentence.
    """
    plan = Plan(year, warming, future, return_period, statistic, region, keep, seed, predictive, n, fit_options)
    result, _, _ = _run(observations, models, plan, progress)
    return result
