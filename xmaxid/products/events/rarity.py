"""How rare a regional event is, and how large one of a given rarity."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.simulation.tilted import RAREST
from xmaxid.errors import InputError, warn
from xmaxid.labelled.cf import describe, described
from xmaxid.margins import joint_law
from xmaxid.model.model import Model
from xmaxid.products import levels
from xmaxid.products.events import by_site
from xmaxid.products.events.bounds import Replicates, regional_replicates
from xmaxid.products.events.cases import Cases, make_cases
from xmaxid.products.events.draws import UNSEEN
from xmaxid.products.events.given_events import read_event
from xmaxid.products.events.questions import Chances, Levels
from xmaxid.products.events.sampling import Run, one_period
from xmaxid.products.events.setup import Statistic, event_scene, within_regions
from xmaxid.regions.masks import REGION
from xmaxid.resampling.intervals import bounded, interval_method
from xmaxid.resampling.margin_draws import DRAWS, REFITS
from xmaxid.scene.arguments import check_confidence, check_count, check_seed, periods
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene, Where

_LONGEST_SPAN = 1000  # Years. A longer one is surely a slip, and each year is a climate to simulate.


@dataclass(frozen=True)
class Options:
    """How a regional question draws and bounds its answer."""

    n: int | None
    seed: int
    confidence: float
    progress: bool | None

    @classmethod
    def of(cls, model: Model, statistic: Statistic, n: Any, seed: Any, confidence: float, progress: Any) -> "Options":
        regional = REFITS if model.has_distribution and not model.margins.pools_sites else DRAWS
        check_confidence(confidence, model, joint_law.DRAWS if statistic.kind == "site" else regional)
        return cls(None if n is None else check_count(n), check_seed(seed), confidence, progress)

    def run(self, model: Model, cases: Cases, statistic: Statistic) -> Run:
        one_period(cases.region, statistic.period_name)
        return Run.of(model, cases.region, self.n, self.seed, self.progress)


def say_unreached(unreached: Array, count: int, least: Floats) -> None:
    if unreached.any():
        warn(
            f"None of {count} simulated fields reached the event, or too few to count, in {int(unreached.sum())} of "
            f"{unreached.size} answers. There the result gives only a lower bound of its return period, of "
            f"{1 / least[unreached].max():.0f} years or more, and marks it. Check the event's units."
        )


def say_if_biased(estimate: Floats, lower: Floats, upper: Floats, drawn: Replicates) -> None:
    if drawn.shows_bias and np.any(((estimate < lower) | (estimate > upper)) & (lower < upper)):
        warn("An estimate lies outside its own bounds: the refits show it to be biased. The bounds allow for that.")


@dataclass(frozen=True)
class _Chance:
    """Probabilities by answer. Where the event is `unreached`, the `estimate` is an upper bound."""

    estimate: Floats
    lower: Floats
    upper: Floats
    relative_error: Floats
    unreached: Array
    drawn: Replicates
    attrs: dict[str, Any]


def _chance(model: Model, cases: Cases, statistic: Statistic, options: Options, in_span: bool, joint: bool) -> _Chance:
    """The answers lie on the cases' dimensions, less `year` if it is `in_span`, and less `region` if `joint`."""
    last = {dim: cases.sizes[dim] for dim, used in (("year", in_span), (REGION, joint)) if used}
    sizes = {dim: size for dim, size in cases.sizes.items() if dim not in last} | last
    shape = (-1, last.get("year", 1), last.get(REGION, 1))
    climates, own = (part.set_dims(sizes).values.reshape(shape) for part in (cases.climates[0], cases.case))
    question = Chances(climates[:, :, 0], own[:, 0], cases.region.area[own[:, 0]])
    run = options.run(model, cases, statistic)
    if (count := options.n) is None:
        draws = run.draws(question)
        (chance, error), least, count = (
            question.precision(draws, run.observed),
            question.least(draws),
            draws.weights.shape[1],
        )
    else:
        yearly = run.count(question) / count
        chance, error = question.combined(yearly, np.sqrt(yearly * (1 - yearly) / count))
        least = np.full(len(chance), min(UNSEEN * yearly.shape[1] / count, 1))
    say_unreached(chance == 0, count, least)
    drawn = regional_replicates(model, run, question, logit(chance)[None])
    lower, upper = drawn.bounds(expit(drawn.answers[:, 0]), chance, options.confidence)
    say_if_biased(np.where(chance > 0, chance, np.nan), lower, upper, drawn)
    estimate = np.where(chance > 0, chance, least)
    upper = np.where((upper > 0) & (chance > 0), upper, np.maximum(upper, estimate))
    attrs = run.attrs(count) | {"statistic": statistic.name}
    return _Chance(estimate, lower, upper, np.where(chance > 0, error, np.nan), chance == 0, drawn, attrs)


def _by_site(model: Model, where: Where, statistic: Statistic, result: xr.Dataset) -> xr.Dataset:
    result = result.assign(monte_carlo_error=by_site.no_error(result["lower"].variable))
    return within_regions(model, event_scene(model, where, model.parametric.names), statistic, result)


def event_return_period(model: Model, event: Any, statistic: Statistic, where: Where, options: Options) -> xr.Dataset:
    unseen = {"long_name": "no draw reached the event, so the period is a lower bound"}
    if statistic.kind == "site":
        scene = event_scene(model, where, model.parametric.names)
        values = read_event(model, scene, event, statistic)
        result = levels.oriented_return_period(model, scene, values, options.confidence, options.progress)
        result["is_lower_bound"] = result["lower"].dims, np.zeros(result["lower"].shape, bool), unseen
        return _by_site(model, where, statistic, result)
    scene = event_scene(model, where, model.names)
    cases = make_cases(model, [scene], read_event(model, scene, event, statistic), statistic)
    found = _chance(model, cases, statistic, options, False, False)
    with np.errstate(divide="ignore"):
        parts = [cases.by_answer(1 / part) for part in (found.estimate, found.upper, found.lower)]
        replicates = 1 / expit(found.drawn.answers[:, 0])
    attrs = describe(f"return period of the event's {statistic.name}", "year")
    variables = bounded("return_period", parts, attrs, options.confidence, found.drawn.method) | {
        "monte_carlo_error": cases.by_answer(
            found.relative_error / found.estimate, describe("Monte Carlo standard error of the return period", "year")
        ),
        "is_lower_bound": cases.by_answer(found.unreached, unseen),
        "extrapolated": cases.extrapolated,
        "observed": cases.observed(model, statistic),
        "sites": cases.site_counts(),
    }
    if model.is_bootstrapped:
        replicates, long_name = replicates.reshape(-1, *cases.sizes.values()), f"{attrs['long_name']} in each replicate"
        variables["bootstrap_return_period"] = described(("replicate", *cases.sizes), replicates, long_name, "year")
    return model.finish(variables, cases.coords, "return period of a regional event").assign_attrs(found.attrs)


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


def _without(coords: dict[Any, xr.Variable], dims: list[str]) -> dict[Any, xr.Variable]:
    return {name: own for name, own in coords.items() if not set(own.dims) & set(dims)}


def _site_probability(
    model: Model, scene: Scene, event: xr.DataArray, in_span: bool, attrs: dict[str, Any], options: Options
) -> xr.Dataset:
    scene = scene.with_rows(event.sizes, event.coords.variables)
    marks, years = scene.result(extrapolated(model, scene), {"long_name": "outside the fitted covariates"}), [scene]
    if in_span:
        rows, marks = (
            {dim: size for dim, size in scene.rows.items() if dim != "year"},
            marks.any("year", keep_attrs=True),
        )
        each = (
            {name: own.isel(year=year, missing_dims="ignore") for name, own in scene.variables.items()}
            for year in range(scene.rows["year"])
        )
        years = [replace(scene, rows=rows, variables=own, coords=_without(scene.coords, ["year"])) for own in each]
    parts = by_site.probability(model, years, event.variable, options.confidence, options.progress)
    variables = bounded("probability", parts, attrs, options.confidence, interval_method(model, by_site.METHOD))
    return model.finish(variables | {"extrapolated": marks}, years[0].coords, "probability of an event, site by site")


def probability(
    model: Model, event: Any, statistic: Statistic, years: Any, joint: bool, where: Where, options: Options
) -> xr.Dataset:
    where, in_span = where if years is None else _along_years(where, years), years is not None
    span = "in a year" if years is None else "in at least one year from {} to {}".format(*where.given["year"][[0, -1]])
    attrs = describe(f"probability of the event {'in all regions at once, ' * joint}{span}")
    scene = event_scene(model, where, model.parametric.names if statistic.kind == "site" else model.names)
    values = read_event(model, scene, event, statistic)
    if in_span and "year" in values.dims:
        raise InputError("With years=, the event must be the same in every year. Select one.")
    if statistic.kind == "site" and not joint:
        return _by_site(model, where, statistic, _site_probability(model, scene, values, in_span, attrs, options))
    cases = None if statistic.kind == "site" else make_cases(model, [scene], values, statistic)
    if cases is None or (joint and REGION not in cases.sizes):
        raise InputError("joint=True needs a regional statistic and several regions, such as region={'a': a, 'b': b}.")
    found, gone = _chance(model, cases, statistic, options, in_span, joint), ["year"] * in_span + [REGION] * joint
    sizes = {dim: size for dim, size in cases.sizes.items() if dim not in gone}

    def variable(values: Array, attrs: dict[str, Any] | None = None) -> xr.Variable:
        return xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), attrs)

    parts = [variable(part) for part in (found.estimate, found.lower, found.upper)]
    variables = bounded("probability", parts, attrs, options.confidence, found.drawn.method) | {
        "monte_carlo_error": variable(
            found.relative_error * found.estimate, describe("Monte Carlo standard error of the probability")
        ),
        "is_upper_bound": variable(found.unreached, {"long_name": "no draw reached the event, so this is a bound"}),
        "extrapolated": cases.extrapolated.any(gone, keep_attrs=True),
        "observed": cases.observed(model, statistic),
        "sites": cases.site_counts(),
    }
    coords = _without(cases.coords, ["year"] * in_span)
    return model.finish(variables, coords, "probability of a regional event").assign_attrs(found.attrs)


def check_reach(asked: xr.DataArray, options: Options) -> None:
    """A level beyond the draws would be that of a shorter period."""
    if (longest := float(asked.max())) > (reach := 0.1 / RAREST if options.n is None else options.n):
        remedy = "Pass an n of ten times the period or more." if options.n is None else "Raise n, or leave it out."
        raise InputError(f"The draws reach periods of {reach:,.0f} years, and not {longest:,.0f}. {remedy}")


def regional_level(model: Model, period: Any, statistic: Statistic, where: Where, options: Options) -> xr.Dataset:
    if statistic.kind == "site":
        result = levels.return_level(model, period, where, options.confidence, options.progress)
        return _by_site(model, where, statistic, result)
    asked = periods(period)
    check_reach(asked, options)
    cases = make_cases(model, [event_scene(model, where, model.names)], asked, statistic)
    own, run = cases.flat(cases.case), options.run(model, cases, statistic)
    question = Levels(cases.flat(cases.climates[0]), own, cases.region.area[own])
    draws = run.draws(question)
    estimate = question.answers(draws, run.observed)
    drawn = regional_replicates(model, run, question, estimate)
    limits = (0, 1) if statistic.kind == "extent" else (-np.inf, np.inf) if callable(statistic.kind) else model.limits
    lower, upper = drawn.bounds(drawn.answers[:, 0].clip(*limits), estimate[0], options.confidence)
    say_if_biased(estimate[0], lower, upper, drawn)
    parts, units = statistic.tail(model).orient_bounded(estimate[0], lower, upper), statistic.units(model)
    attrs = describe(f"return level of the regional {statistic.name}", units)
    error = describe("Monte Carlo standard error of the return level", units, difference=True)
    variables = bounded("return_level", list(map(cases.by_answer, parts)), attrs, options.confidence, drawn.method) | {
        "monte_carlo_error": cases.by_answer(question.error(draws, run.observed), error),
        "extrapolated": cases.extrapolated,
        "sites": cases.site_counts().isel(dict.fromkeys(set(asked.dims) - {REGION}, 0)),
    }
    result = model.finish(variables, cases.coords, "return levels of a regional statistic")
    return result.assign_attrs(run.attrs(draws.weights.shape[1]), statistic=statistic.name)
