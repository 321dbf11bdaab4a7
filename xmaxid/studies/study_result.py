"""The answers of a study's sources and their synthesis, as one Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.errors import Argument, listing, warn
from xmaxid.labelled import cf
from xmaxid.model.model import Model
from xmaxid.studies import synthesis
from xmaxid.studies.evaluation import LABELS, OBSERVED_THETA, criteria_in_words
from xmaxid.studies.plan import Plan
from xmaxid.studies.sources import Source
from xmaxid.studies.synthesis import QUANTITIES, SIDES, SUMMARIES

_CLIMATES = {"warming": "global warming up to the event's year", "future": "further global warming"}


def _periods(answer: xr.Dataset, plan: Plan) -> xr.DataArray:
    """The event's return period, in the layout of one source's answers."""
    layout = answer["probability_ratio"].squeeze(drop=True)
    if isinstance(plan.return_period, xr.DataArray):
        return layout.copy(data=synthesis.like(layout, plan.return_period, "The return period"))
    return layout.copy(data=np.full(layout.shape, plan.return_period))


def _stacked(period: xr.DataArray, answers: Sequence[xr.Dataset | None], name: str) -> Floats:
    """A variable of each source, with NaN for those that lack it, and where the event has no return period."""
    blank = np.full(period.shape, np.nan)
    found = [blank if own is None or name not in own else synthesis.like(period, own[name], name) for own in answers]
    return np.where(period.notnull().values, found, np.nan)


def _by_source(values: Sequence[Any], filler: Any, long_name: str, **attrs: Any) -> xr.Variable:
    return xr.Variable("source", np.array([*values, *[filler] * len(SUMMARIES)]), {"long_name": long_name, **attrs})


def _with_summaries(everyone: Sequence[Source], included: Sequence[bool]) -> list[bool]:
    """Whether each source, and then each of the `SUMMARIES`, has a part in the synthesis."""
    entering = [source for source, is_in in zip(everyone, included, strict=True) if is_in]
    groups = [any(not source.is_model for source in entering), any(source.is_model for source in entering)]
    return [*included, *groups, any(groups)]


def _quantities(
    everyone: Sequence[Source], period: xr.DataArray, included: Sequence[bool], plan: Plan, *, of_future: bool
) -> dict[str, xr.Variable]:
    """Each source's own answers, then those of the included ones together."""
    answers = [[] if own.failure is not None else own.future if of_future else own.past for own in everyone]
    prefix, dim, climates = ("future_", "future", plan.future) if of_future else ("", "warming", plan.warming)
    by_climate = [[own[at] if own else None for own in answers] for at in range(np.size(climates))]
    included = [is_in and bool(own) for own, is_in in zip(answers, included, strict=True)]
    is_in = np.reshape(included, (-1, 1, *[1] * period.ndim))
    names, observed = [source.name for source in everyone], sum(not source.is_model for source in everyone)
    lead = prefix.replace("_", " ")

    def variable(values: Any, attrs: dict[str, Any]) -> xr.Variable:
        whole = xr.Variable(("source", dim, *period.dims), values, attrs)
        return whole if np.ndim(climates) else whole.isel({dim: 0})

    variables, pooled = {}, {}
    for quantity, words in QUANTITIES.items():
        own = np.array([[_stacked(period, found, quantity + side) for found in by_climate] for side in SIDES])
        own = own.swapaxes(1, 2)  # [side, source, climate, ...]
        pooled[quantity] = synthesis.combine(np.where(is_in, own, np.nan), observed, quantity)
        synthesis.say_stand_ins(names, pooled[quantity], lead + words)
        synthesis.say_left_out(names, pooled[quantity], is_in & ~np.isnan(own[0]), lead + words)
        estimate, lower, upper = pooled[quantity].values
        estimate = synthesis.unless_a_bound(estimate, upper, pooled[quantity].is_bound, quantity)
        summaries = np.array([estimate, lower, upper])[:, len(everyone) :]
        # A source with negative values has no relative change, and a mean without it would be that of other sources.
        lacking = [is_in and quantity not in found[0] for found, is_in in zip(answers, included, strict=True)]
        summaries[:, _with_summaries(everyone, lacking)[len(everyone) :]] = np.nan
        for side, values in zip(SIDES, np.concatenate([own, summaries], axis=1), strict=True):
            variables[prefix + quantity + side] = variable(
                values, synthesis.attributes(quantity, side, plan.units, lead)
            )
    replaced = np.any([own.replaced for own in pooled.values()], axis=0)
    entering = {"long_name": f"enters the {lead}synthesis"}
    return variables | {
        f"{prefix}replaced": variable(replaced, {"long_name": synthesis.REPLACED}),
        f"{prefix}included": xr.Variable("source", _with_summaries(everyone, included), entering),
    }


def _criteria(table: pd.DataFrame, plan: Plan) -> dict[str, xr.Variable]:
    variables = {}
    for name, words in (criteria_in_words(plan.distribution) | OBSERVED_THETA).items():
        units = plan.units if name == "spread" and plan.fit_options["form"] == "shift" else "1"
        for side in SIDES if name in table else ():
            attrs = cf.describe(f"{side[1:]} 95% bound of the " * bool(side) + words, units, difference=True)
            variables[name + side] = _by_source(table[name + side].astype(float).tolist(), np.nan, **attrs)
    return variables


def _labels(everyone: Sequence[Source], table: pd.DataFrame) -> list[str]:
    return list(table["label"].reindex([source.name for source in everyone]).fillna(""))


def kept(everyone: Sequence[Source], table: pd.DataFrame, keep: str | Sequence[str]) -> list[bool]:
    """Which sources enter the synthesis, by their labels in `table` or by name."""
    if isinstance(keep, str):
        labels = (*LABELS, "") if keep == "all" else LABELS[: LABELS.index(keep) + 1]
        passes = [label in labels for label in _labels(everyone, table)]
    else:
        passes = [source.name in keep for source in everyone]
    included = [own.failure is None and (ok or not own.is_model) for own, ok in zip(everyone, passes, strict=True)]
    of_models = [is_in for own, is_in in zip(everyone, included, strict=True) if own.is_model]
    if keep and not any(of_models) and any(own.is_model and own.failure is None for own in everyone):
        warn("No model passes with ", Argument("keep", keep), ", so the synthesis rests on the observations alone.")
    return included


def _note(source: Source) -> str:
    failure = [f"Failed: {source.failure}"] if source.failure else []
    return " ".join([*failure, *dict.fromkeys([*source.notes, *source.remarks])])


def _climate_coords(plan: Plan) -> dict[str, xr.Variable]:
    lists = {name: values for name in _CLIMATES if np.ndim(values := getattr(plan, name))}
    return {name: cf.described(name, own, _CLIMATES[name], "K", difference=True) for name, own in lists.items()}


def _settings(everyone: Sequence[Source], plan: Plan, statistic: str, distance: float | None) -> dict[Any, Any]:
    """A list of climates is a coordinate instead."""
    climates = {"warming": plan.warming, "future_warming": plan.future}
    attrs = {
        "event_year": plan.year,
        **{name: value for name, value in climates.items() if not np.ndim(value)},
        "statistic": statistic or None,
        "area_means": listing([source.name for source in everyone if source.is_area], len(everyone)) or None,
        **{name: str(value) for name, value in plan.of_days.items()},
        "distribution": plan.distribution,
        "tail": "low" if plan.minima else "high",
        "form": plan.fit_options["form"],
        "keep": plan.keep if isinstance(plan.keep, str) else "by name",
        "fit_event_year": "yes" if plan.fit_event_year else "no",
        "seed": str(plan.seed),
        "theta_distance": distance,
    }
    return {key: value for key, value in attrs.items() if value is not None}


def assemble(
    everyone: Sequence[Source], table: pd.DataFrame, included: Sequence[bool], plan: Plan, statistic: str
) -> xr.Dataset:
    """`table` has the criteria and the labels of the sources that could be evaluated."""
    past = [source.past[0] if source.failure is None else None for source in everyone]
    period = _periods(next(own for own in past if own is not None), plan)
    variables = _quantities(everyone, period, included, plan, of_future=False)
    if plan.future is not None:
        variables |= _quantities(everyone, period, included, plan, of_future=True)
    event = np.concatenate([_stacked(period, past, "event"), np.full((len(SUMMARIES), *period.shape), np.nan)])
    long_name = "the source's own level at the event's return period"
    variables["event"] = cf.described(("source", *period.dims), event, long_name, plan.units)
    dims, values = (period.dims, period.values) if np.ndim(plan.return_period) else ((), plan.return_period)
    variables["return_period"] = cf.described(dims, values, "return period of the event in its own climate", "year")
    variables |= _criteria(table.reindex([source.name for source in everyone]), plan)
    variables["label"] = _by_source(_labels(everyone, table), "", "the worst label of a model's evaluation")
    years = [0 if own.fit is None else len(Model.read(own.fit, check=False).years_with_data) for own in everyone]
    variables["years"] = _by_source(np.array(years, "int32").tolist(), 0, "years in the fit for the past", units="1")
    variables["note"] = _by_source(list(map(_note, everyone)), "", "why a source failed, and its warnings")

    names = [[source.name for source in everyone if source.is_model == is_model] for is_model in (False, True)]
    coords = synthesis.place_coords(period) | synthesis.source_coords(*names) | _climate_coords(plan)
    result = cf.assemble(variables, coords)
    result.attrs = _settings(everyone, plan, statistic, table.attrs["distance"])
    fits = [source.fit for source in everyone if source.fit is not None]
    return cf.finish(result, "attribution study", synthesis.joined_credits(fits), "attribution study")
