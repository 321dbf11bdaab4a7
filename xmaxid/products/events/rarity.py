"""How rare a regional event is, how large one of a given rarity, and how much of a region it covers."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.maxima.choices import WINDOW
from xmaxid.model.model import Model
from xmaxid.products.days import site_levels
from xmaxid.products.days.regional import DayRun
from xmaxid.products.days.windows import Windows
from xmaxid.products.events import by_site, highest_site
from xmaxid.products.events.asking import cases_of, on_places, replicates, run_of
from xmaxid.products.events.bounds import Replicates
from xmaxid.products.events.cases import Cases
from xmaxid.products.events.dated_events import over_days
from xmaxid.products.events.draws import UNSEEN
from xmaxid.products.events.given_events import read_event, taken_as
from xmaxid.products.events.questions import Chances, Levels
from xmaxid.products.events.sampling import Run
from xmaxid.products.events.setup import Statistic, event_scene, within_regions
from xmaxid.products.forecast import Forecast, answers
from xmaxid.products.samples import sample_labels
from xmaxid.regions.masks import REGION
from xmaxid.resampling.drawing import seeded
from xmaxid.resampling.errors import errors_of
from xmaxid.resampling.intervals import bounded, reaching
from xmaxid.scene.arguments import Options, check_count, check_seed, periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.questions import along
from xmaxid.scene.scene import Scene, Where, coords_of
from xmaxid.signatures import check_flag

_LONGEST_SPAN = 1000  # Years. A longer one is surely a slip, and each year is a climate to simulate.
_UNSEEN_PERIOD = {"long_name": "no draw reached the event, so the period is a lower bound"}


def _cases(model: Model, scene: Scene, asked: xr.DataArray, statistic: Statistic, options: Options) -> Cases:
    forecast = Forecast.of(model, options.predictive, options.progress)
    if highest_site.applies(model, statistic, options.predictive):
        forecast = replace(forecast, is_predictive=False, is_corrected_later=True)
    return cases_of(forecast, [scene], asked, statistic)


def _settled(found: Estimate[Floats], drawn: Replicates, options: Options) -> Estimate[Floats]:
    """Bounds are widened to reach a predictive value. A plain one outside them is biased, which deserves a warning."""
    if options.predictive:
        return reaching(found, found.value)
    drawn.say_if_biased(found.value, found)
    return found


def say_unreached(unreached: Array, count: int, least: Floats) -> None:
    if unreached.any():
        warn(
            f"None of {count} simulated fields reached the event, or too few to count, in {int(unreached.sum())} of "
            f"{unreached.size} answers. There the result gives only a lower bound of its return period, of "
            f"{1 / least[unreached].max():.0f} years or more, and marks it. Check the event's units."
        )


@dataclass(frozen=True)
class _Chance:
    """Probabilities by answer. Where the event is `unreached`, the estimate is an upper bound."""

    chance: Estimate[Floats]
    relative_error: Floats
    unreached: Array
    drawn: Replicates
    attrs: dict[str, Any]


@dataclass(frozen=True)
class _Count:
    """Probabilities by answer, from so many `draws`. Where one is 0, the `least` that they can show bounds it."""

    question: Chances
    run: Run | DayRun
    chance: Floats
    relative_error: Floats
    least: Floats
    draws: int


def _count(model: Model, cases: Cases, statistic: Statistic, options: Options, in_span: bool, joint: bool) -> _Count:
    """The answers lie on the cases' dimensions, less `year` if it is `in_span`, and less `region` if `joint`."""
    last = {dim: cases.sizes[dim] for dim, used in (("year", in_span), (REGION, joint)) if used}
    sizes = {dim: size for dim, size in cases.sizes.items() if dim not in last} | last
    shape = (-1, last.get("year", 1), last.get(REGION, 1))
    climates, own = (part.set_dims(sizes).values.reshape(shape) for part in (cases.climates[0], cases.case))
    question = Chances(climates[:, :, 0], own[:, 0], cases.region.area[own[:, 0]])
    run = run_of(model, cases, statistic, options)
    if (count := options.n) is None:
        draws = run.draws(question)
        chance, error = question.precision(draws, run.observed)
        least, count = question.least(draws), draws.weights.shape[1]
    else:
        yearly = run.count(question) / count
        chance, error = question.combined(yearly, np.sqrt(yearly * (1 - yearly) / count))
        least = np.full(len(chance), min(UNSEEN * yearly.shape[1] / count, 1))
    return _Count(question, run, chance, error, least, count)


def _chance(model: Model, cases: Cases, statistic: Statistic, options: Options, in_span: bool, joint: bool) -> _Chance:
    counted = _count(model, cases, statistic, options, in_span, joint)
    question, run, chance, least = counted.question, counted.run, counted.chance, counted.least
    drawn = replicates(model, run, question, logit(chance)[None], options.confidence)
    if highest_site.applies(model, statistic, options.predictive):
        chance = highest_site.chances(model, cases.region, question, chance, drawn)
    say_unreached(chance == 0, counted.draws, least)
    each, is_reached = expit(drawn.answers[:, 0]), chance > 0
    if options.predictive:
        chance = by_site.with_one_error(chance, each, cases.sizes["year"] if in_span else 1)
    found = _settled(drawn.bounds(chance, each)._replace(value=np.where(is_reached, chance, np.nan)), drawn, options)
    estimate = np.where(is_reached, chance, least)
    upper = np.where(is_reached & (found.upper > 0), found.upper, np.maximum(found.upper, estimate))
    attrs = run.attrs(counted.draws) | {"statistic": statistic.name} | answers(options.predictive)
    error = np.where(is_reached, counted.relative_error, np.nan)
    return _Chance(Estimate(estimate, found.lower, upper), error, ~is_reached, drawn, attrs)


def _by_site(model: Model, where: Where, statistic: Statistic, result: xr.Dataset) -> xr.Dataset:
    result = result.assign(monte_carlo_error=by_site.no_error(result["lower"].variable))
    return within_regions(model, event_scene(model, where, model.parametric.names), statistic, result)


def _period_marks(cases: Cases, chance: Floats, relative_error: Floats, unreached: Array) -> dict[str, xr.Variable]:
    error = describe("Monte Carlo standard error of the return period", "year")
    return {
        "monte_carlo_error": cases.by_answer(relative_error / chance, error),
        "is_lower_bound": cases.by_answer(unreached, _UNSEEN_PERIOD),
    }


def period_of_mean(
    model: Model, mean: xr.DataArray, statistic: Statistic, where: Where, options: Options
) -> dict[str, xr.Variable]:
    """As `event_return_period` of an area's mean, but without the bounds, which take much of its time."""
    statistic, where = on_places(model, over_days(model, statistic, mean), where, mean)
    scene = event_scene(model, where, model.names)
    cases = _cases(model, scene, read_event(model, scene, mean, statistic), statistic, options)
    counted = _count(model, cases, statistic, options, False, False)
    unreached = counted.chance == 0
    say_unreached(unreached, counted.draws, counted.least)
    chance = np.where(unreached, counted.least, counted.chance)
    period = cases.by_answer(1 / chance, describe("return period of the event's mean", "year"))
    error = np.where(unreached, np.nan, counted.relative_error)
    return {"return_period": period, **_period_marks(cases, chance, error, unreached)}


def event_return_period(model: Model, event: Any, statistic: Statistic, where: Where, options: Options) -> xr.Dataset:
    statistic, where = on_places(model, over_days(model, statistic, event), where, event)
    if statistic.kind == "site":
        scene = event_scene(model, where, model.parametric.names)
        values = read_event(model, scene, event, statistic)
        values = statistic.windows.rolled(values, event) if statistic.windows else values
        result = site_levels.oriented_return_period(model, scene, values, statistic.windows, options)
        result["is_lower_bound"] = result["lower"].dims, np.zeros(result["lower"].shape, bool), _UNSEEN_PERIOD
        return _by_site(model, where, statistic, result)
    scene = event_scene(model, where, model.names)
    cases = _cases(model, scene, read_event(model, scene, event, statistic), statistic, options)
    found = _chance(model, cases, statistic, options, False, False)
    with np.errstate(divide="ignore"):
        chance = found.chance
        parts = Estimate(*(cases.by_answer(1 / part) for part in (chance.value, chance.upper, chance.lower)))
        drawn = 1 / expit(found.drawn.answers[:, 0])
    attrs = describe(f"return period of the event's {statistic.name}", "year")
    variables = bounded("return_period", parts, attrs, options.confidence, found.drawn.method) | {
        **_period_marks(cases, chance.value, found.relative_error, found.unreached),
        "extrapolated": cases.extrapolated,
        "observed": cases.observed(model, statistic),
        "sites": cases.site_counts(),
    }
    drawn, long_name = drawn.reshape(-1, *cases.sizes.values()), f"{attrs['long_name']} in each replicate"
    each = described(("replicate", *cases.sizes), drawn, long_name, "year")
    variables |= errors_of(model).by_replicate("return_period", each)
    result = model.finish(variables, cases.coords, "return period of a regional event")
    return result.assign_attrs(found.attrs | taken_as(model, event, statistic))


def _along_years(where: Where, years: Any) -> Where:
    if "year" in where.given:
        raise InputError("years= is a span, and year= one climate. Keep one of them.")
    ends = (years.start, years.stop) if isinstance(years, slice) else years
    is_pair = isinstance(ends, tuple | list | np.ndarray) and np.shape(ends) == (2,)
    if not (is_pair and all(isinstance(end, Real) and end % 1 == 0 for end in ends)):
        raise InputError(f"years= takes the first and the last year, such as (2025, 2050), not {years!r}.")
    if not 0 <= ends[1] - ends[0] < _LONGEST_SPAN:
        raise InputError(f"years={years!r} must run forwards, over at most {_LONGEST_SPAN} years.")
    return Where(where.at, {**where.given, "year": np.arange(int(ends[0]), int(ends[1]) + 1)})


def _site_probability(
    model: Model,
    scene: Scene,
    event: xr.DataArray,
    in_span: bool,
    windows: Windows | None,
    attrs: dict[str, Any],
    options: Options,
) -> xr.Dataset:
    scene = scene.with_rows(event.sizes, event.coords.variables)
    marks, years = scene.result(extrapolated(model, scene), {"long_name": "outside the fitted covariates"}), [scene]
    if in_span:
        marks, years = marks.any("year", keep_attrs=True), along(scene, "year")
    parts = by_site.probability(model, years, event.variable, windows, options)
    method = errors_of(model).method(model.parametric.interval_method)
    variables = bounded("probability", parts, attrs, options.confidence, method)
    result = model.finish(variables | {"extrapolated": marks}, years[0].coords, "probability of an event, site by site")
    return site_levels.labelled(result, windows).assign_attrs(answers(options.predictive))


def _jointly(model: Model, statistic: Statistic, joint: Any) -> Statistic:
    if not (isinstance(joint, str) and joint == "event"):
        check_flag("joint", joint)
        return replace(statistic, is_joint=bool(joint))
    if not model.settings.days:
        raise InputError(
            "joint='event' needs a model of days, daily.maxid.fit(). A model of years knows only whether regions are "
            "hit in the same year, which is joint=True."
        )
    return replace(statistic, is_joint=True, is_one_event=True)


def probability(
    model: Model, event: Any, statistic: Statistic, years: Any, joint: Any, where: Where, options: Options
) -> xr.Dataset:
    statistic = over_days(model, _jointly(model, statistic, joint), event)
    joint, (statistic, where) = statistic.is_joint, on_places(model, statistic, where, event)
    where, in_span = where if years is None else _along_years(where, years), years is not None
    span = "in a year" if years is None else "in at least one year from {} to {}".format(*where.given["year"][[0, -1]])
    each_site = statistic.kind == "site"
    together = "at all sites at once, " if each_site else "in all regions at once, "
    together = together.replace("at once", "in one window") if statistic.is_one_event else together
    attrs = describe(f"probability of the event {together * joint}{span}")
    scene = event_scene(model, where, model.parametric.names if each_site and not joint else model.names)
    values = read_event(model, scene, event, statistic)
    if in_span and "year" in values.dims:
        raise InputError("With years=, the event must be the same in every year. Select one.")
    if each_site and not joint:
        values = statistic.windows.at_sites(values, event) if statistic.windows else values
        result = _site_probability(model, scene, values, in_span, statistic.windows, attrs, options)
        return _by_site(model, where, statistic, result)
    cases = _cases(model, scene, values, statistic, options)
    if joint and not each_site and REGION not in cases.sizes:
        raise InputError("joint= needs several regions, such as region={'a': a, 'b': b}, or statistic='site'.")
    joins_regions = joint and REGION in cases.sizes
    found = _chance(model, cases, statistic, options, in_span, joins_regions)
    gone = ["year"] * in_span + [REGION] * joins_regions
    sizes = {dim: size for dim, size in cases.sizes.items() if dim not in gone}

    def variable(values: Array, attrs: dict[str, Any] | None = None) -> xr.Variable:
        return xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), attrs)

    parts = Estimate(*map(variable, found.chance))
    variables = bounded("probability", parts, attrs, options.confidence, found.drawn.method) | {
        "monte_carlo_error": variable(
            found.relative_error * found.chance.value, describe("Monte Carlo standard error of the probability")
        ),
        "is_upper_bound": variable(found.unreached, {"long_name": "no draw reached the event, so this is a bound"}),
        "extrapolated": cases.extrapolated.any(gone, keep_attrs=True),
        "sites": cases.site_counts(),
    }
    if not each_site:
        variables["observed"] = cases.observed(model, statistic)
    coords = {name: own for name, own in cases.coords.items() if not (in_span and "year" in own.dims)}
    result = model.finish(variables, coords, "probability of a regional event")
    return result.assign_attrs(found.attrs | taken_as(model, event, statistic))


def _in_order(model: Model, statistic: Statistic, level: xr.Variable) -> xr.Variable:
    """A longer sum of amounts is never below a shorter one. Only the noise of the draws could make them cross."""
    windows = statistic.windows
    is_amount = model.settings.never_negative and statistic.kind != "extent"
    if windows is None or not (windows.days.ndim and windows.is_sum and is_amount):
        return level
    order, axis = np.argsort(windows.lengths), level.get_axis_num(WINDOW)
    rising = np.maximum.accumulate(level.values.take(order, axis), axis)
    return level.copy(data=rising.take(np.argsort(order), axis))


def regional_level(model: Model, period: Any, statistic: Statistic, where: Where, options: Options) -> xr.Dataset:
    statistic, where = on_places(model, over_days(model, statistic, None), where)
    if statistic.kind == "site":
        result = site_levels.return_level(model, period, statistic.windows, where, options)
        return _by_site(model, where, statistic, result)
    asked = periods(period)
    cases = _cases(model, event_scene(model, where, model.names), asked, statistic, options)
    own, run = cases.flat(cases.case), run_of(model, cases, statistic, options, float(asked.max()))
    question = Levels(cases.flat(cases.climates[0]), own, cases.region.area[own])
    draws = run.draws(question)
    estimate = question.answers(draws, run.observed)
    drawn = replicates(model, run, question, estimate, options.confidence)
    if highest_site.applies(model, statistic, options.predictive):
        estimate = highest_site.levels(model, cases.region, question, estimate[0], drawn)[None]
    limits = (0, 1) if statistic.kind == "extent" else (-np.inf, np.inf) if callable(statistic.kind) else model.limits
    found = _settled(drawn.bounds(estimate[0], drawn.answers[:, 0].clip(*limits)), drawn, options)
    oriented, units = statistic.tail(model).orient_bounded(*found), statistic.units(model)
    parts = Estimate(*(_in_order(model, statistic, cases.by_answer(part)) for part in oriented))
    attrs = describe(f"return level of the regional {statistic.name}", units)
    error = describe("Monte Carlo standard error of the return level", units, difference=True)
    variables = bounded("return_level", parts, attrs, options.confidence, drawn.method) | {
        "monte_carlo_error": cases.by_answer(question.error(draws, run.observed), error),
        "extrapolated": cases.extrapolated,
        "sites": cases.site_counts().isel(dict.fromkeys({*asked.dims, WINDOW} & {*cases.case.dims} - {REGION}, 0)),
    }
    result = model.finish(variables, cases.coords, "return levels of a regional statistic")
    attrs = run.attrs(draws.weights.shape[1]) | answers(options.predictive)
    return result.assign_attrs(attrs, statistic=statistic.name)


def extent(forecast: Forecast, statistic: Statistic, event: Any, n: int, seed: Any, where: Where) -> xr.DataArray:
    model, asked = forecast.model, periods(statistic.period)
    statistic, where = on_places(model, over_days(model, statistic, event), where, event)
    attrs = describe("share of the region past its own return level") | answers(forecast.is_predictive)
    if event is not None:
        scene = event_scene(model, where, ())
        if model.settings.days:  # Its regions need the margins of some climate.
            scene = event_scene(model, Where.of(scene.at, statistic.reference), model.margin_names)
        field = read_event(model, scene, event, statistic)
        cases = cases_of(forecast, [scene], field, statistic)
        if cases.region.events is None:
            raise InputError("The event must be a field of values, such as maxima.sel(year=2019).")
        shares = cases.region.measure_events(cases.region.events)
        attrs |= taken_as(model, event, statistic)
        share = xr.Variable((*asked.dims, *cases.case.dims), shares.reshape((*asked.shape, *cases.case.shape)), attrs)
        labels = {
            name: own
            for name, own in cases.coords.items()
            if (own.dims or name == WINDOW) and set(own.dims) <= set(share.dims)
        }
        return model.finish_array("extent", share, labels | coords_of(asked))

    seed, scene = check_seed(seed), event_scene(model, where, model.names)
    cases = cases_of(forecast, [scene], xr.DataArray(0.0), statistic)
    n = check_count(n, bytes_each=24 * asked.size * scene.frame.shape[0] * cases.case.size)
    if model.settings.days:
        of_days = DayRun.of(forecast, cases.region, n, seed)
        draws, notes = of_days.fitted, of_days.notes
    else:
        run = Run.of(forecast, cases.region, n, seed)
        draws, notes = run.plain_draws(n), run.notes
    shares = draws.statistic.reshape(cases.region.climate_count, asked.size, -1, n)
    shares = shares[cases.climates[0].values.ravel()][:, :, cases.region.area].transpose(3, 1, 2, 0)
    sizes = {"sample": n, **asked.sizes, **cases.sizes}
    share = xr.Variable(tuple(sizes), shares.reshape(tuple(sizes.values())), attrs | seeded(notes, seed))
    return model.finish_array("extent", share, sample_labels(n) | coords_of(asked) | cases.coords)
