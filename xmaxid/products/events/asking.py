"""The steps of a regional question in which a model of days differs from a model of years."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.dependence.simulation.tilted import RAREST
from xmaxid.errors import InputError
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.products.days.day_region import by_window
from xmaxid.products.days.regional import DayRun
from xmaxid.products.events.bounds import Replicates, regional_replicates
from xmaxid.products.events.cases import Cases, make_cases
from xmaxid.products.events.given_events import is_numbers
from xmaxid.products.events.questions import Question
from xmaxid.products.events.sampling import Run
from xmaxid.products.events.setup import Statistic, event_scene
from xmaxid.products.forecast import Forecast
from xmaxid.scene.arguments import Options
from xmaxid.scene.filling import filled
from xmaxid.scene.scene import Scene, Where


def on_places(model: Model, statistic: Statistic, where: Where, event: Any = None) -> tuple[Statistic, Where]:
    """A model of days takes the mean or the extent of an outline over all its land, unless the stations are meant."""
    if not model.settings.days or statistic.kind not in ("mean", "extent") or statistic.weights is not None:
        return statistic, where
    if event is not None and not is_numbers(event_scene(model, where, ()), event):
        return statistic, where
    found = filled(model, statistic.region, where, model.names)
    return (statistic, where) if found is None else (replace(statistic, region=found.region), found.where)


def cases_of(forecast: Forecast, scenes: Sequence[Scene], asked: xr.DataArray, statistic: Statistic) -> Cases:
    if (days := DayModel.of(forecast.model)) is None:
        return make_cases(forecast, scenes, asked, statistic)
    assert statistic.windows is not None
    cases = make_cases(forecast, scenes, statistic.windows.spread(asked), statistic)
    return by_window(days, cases, statistic, forecast.progress)


def run_of(
    model: Model, cases: Cases, statistic: Statistic, options: Options, longest_period: float = 1
) -> Run | DayRun:
    """A level beyond the draws would be that of a shorter period, so the `longest_period` is checked."""
    if len(cases.region.periods) > 1:
        raise InputError(f"{statistic.period_name}= must be one number here.")
    if model.settings.days:
        return DayRun.of(cases.forecast, cases.region, options.n, options.seed, longest_period)
    if longest_period > (reach := 0.1 / RAREST if options.n is None else options.n):
        remedy = "Pass an n of ten times the period or more." if options.n is None else "Raise n, or leave it out."
        raise InputError(f"The draws reach periods of {reach:,.0f} years, and not {longest_period:,.0f}. {remedy}")
    return Run.of(cases.forecast, cases.region, options.n, options.seed)


def replicates(model: Model, run: Run | DayRun, question: Question, estimate: Floats, confidence: float) -> Replicates:
    if isinstance(run, DayRun):
        return run.replicates(question, estimate, confidence)
    return regional_replicates(model, run, question, estimate, confidence)
