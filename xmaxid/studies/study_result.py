"""The answers of a study's sources and their synthesis, as one Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, warn
from xmaxid.labelled import cf
from xmaxid.model.model import Model
from xmaxid.studies import synthesis
from xmaxid.studies.evaluation import CRITERIA, LABELS
from xmaxid.studies.sources import Plan, Source
from xmaxid.studies.synthesis import QUANTITIES, SIDES, SUMMARIES

KEEP = (*LABELS, "all")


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


def _quantities(
    everyone: Sequence[Source], period: xr.DataArray, included: Array, plan: Plan, *, of_future: bool
) -> dict[str, xr.Variable]:
    """Each source's own answers, then those of the included ones together."""
    answers = [None if own.failure is not None else own.future if of_future else own.past for own in everyone]
    prefix = "future_" if of_future else ""
    dims, observed = ("source", *period.dims), sum(not source.is_model for source in everyone)
    variables, lead = {}, prefix.replace("_", " ")
    replaced = np.zeros((len(everyone) + len(SUMMARIES), *period.shape), bool)
    is_asked = (included & [own is not None for own in answers]).reshape(-1, *[1] * period.ndim)
    for quantity, words in QUANTITIES.items():
        own = np.stack([_stacked(period, answers, quantity + side) for side in SIDES])
        used, _, marks = synthesis.combine(np.where(is_asked, own, np.nan), observed, quantity)
        left_out = is_asked & np.isnan(used[0, : len(everyone)]) & ~np.isnan(own[0]).all(axis=0)
        synthesis.say_stand_ins([source.name for source in everyone], marks, left_out, lead + words)
        replaced |= marks
        for side, values in zip(SIDES, np.concatenate([own, used[:, len(everyone) :]], axis=1), strict=True):
            attrs = synthesis.attributes(quantity, side, plan.units, lead)
            variables[prefix + quantity + side] = xr.Variable(dims, values, attrs)
    return variables | {f"{prefix}replaced": xr.Variable(dims, replaced, {"long_name": synthesis.REPLACED})}


def _criteria(table: pd.DataFrame, plan: Plan) -> dict[str, xr.Variable]:
    variables = {}
    for name in (name for name in CRITERIA if name in table):
        units = plan.units if name == "spread" and plan.fit_options["form"] == "shift" else "1"
        for side in SIDES:
            long_name = f"{side[1:]} 95% bound of the " * bool(side) + CRITERIA[name]
            attrs = cf.describe(long_name, units, difference=True)
            variables[name + side] = _by_source(table[name + side].astype(float).tolist(), np.nan, **attrs)
    return variables


def _included(everyone: Sequence[Source], labels: Sequence[str], keep: str) -> Array:
    kept = (*LABELS, "") if keep == "all" else LABELS[: LABELS.index(keep) + 1]
    passes = [not own.is_model or label in kept for own, label in zip(everyone, labels, strict=True)]
    included = [own.failure is None and ok for own, ok in zip(everyone, passes, strict=True)]
    of_models = [is_in for own, is_in in zip(everyone, included, strict=True) if own.is_model]
    if of_models and not any(of_models):
        warn("No model passes with ", Argument("keep", keep), ", so the synthesis rests on the observations alone.")
    return np.array(included)


def _credits(fits: Sequence[xr.Dataset]) -> dict[Any, str]:
    found = {key: dict.fromkeys(str(fit.attrs[key]) for fit in fits if key in fit.attrs) for key in cf.CREDITS}
    return {key: "; ".join(texts) for key, texts in found.items() if texts}


def assemble(everyone: Sequence[Source], table: pd.DataFrame, plan: Plan, statistic: str) -> xr.Dataset:
    """`table` has the criteria and the labels of the sources that could be evaluated."""
    past = [source.past if source.failure is None else None for source in everyone]
    period = _periods(next(own for own in past if own is not None), plan)
    distance, table = table.attrs["distance"], table.reindex([source.name for source in everyone])
    labels = table["label"].fillna("").tolist()
    included = _included(everyone, labels, plan.keep)
    variables = _quantities(everyone, period, included, plan, of_future=False)
    if plan.future is not None:
        variables |= _quantities(everyone, period, included, plan, of_future=True)
    event = np.concatenate([_stacked(period, past, "event"), np.full((len(SUMMARIES), *period.shape), np.nan)])
    long_name = "the source's own level at the event's return period"
    variables["event"] = cf.described(("source", *period.dims), event, long_name, plan.units)
    dims, values = (period.dims, period.values) if np.ndim(plan.return_period) else ((), plan.return_period)
    variables["return_period"] = cf.described(dims, values, "return period of the event in its own climate", "year")
    variables |= _criteria(table, plan)
    variables["label"] = _by_source(labels, "", "the worst label of a model's evaluation")
    variables["included"] = _by_source(included.tolist(), True, "enters the synthesis")
    has_models = any(is_in and source.is_model for source, is_in in zip(everyone, included, strict=True))
    variables["included"].values[len(everyone) + SUMMARIES.index("models")] = has_models
    years = [0 if own.fit is None else len(Model.read(own.fit, check=False).years_with_data) for own in everyone]
    variables["years"] = _by_source(np.array(years, "int32").tolist(), 0, "years in the fit for the past", units="1")
    notes = [[*([f"Failed: {own.failure}"] if own.failure else []), *dict.fromkeys(own.notes)] for own in everyone]
    variables["note"] = _by_source([" ".join(own) for own in notes], "", "why a source failed, and its warnings")

    names = [[source.name for source in everyone if source.is_model == is_model] for is_model in (False, True)]
    result = cf.assemble(variables, synthesis.place_coords(period) | synthesis.source_coords(*names))
    settings = {"event_year": plan.year, "warming": plan.warming, "future_warming": plan.future}
    method = {"form": plan.fit_options["form"], "keep": plan.keep, "seed": str(plan.seed), "theta_distance": distance}
    attrs = {**settings, "statistic": statistic or None, **method}
    result.attrs = {key: value for key, value in attrs.items() if value is not None}
    fits = [source.fit for source in everyone if source.fit is not None]
    return cf.finish(result, "attribution study", _credits(fits), "attribution study")
