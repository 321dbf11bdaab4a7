"""One source of a study: its fits, and what it says of the event."""

import zlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, Message, held_warnings, listing, warn
from xmaxid.labelled.alignment import time_axis
from xmaxid.labelled.labels import with_own_indexes
from xmaxid.maxima.block_maxima import MIN_COVERAGE
from xmaxid.model.model import Model
from xmaxid.regions.masks import read_regions
from xmaxid.scene.arguments import child_seed
from xmaxid.studies.common_units import conversion, degree_of
from xmaxid.studies.daily_sources import only_where
from xmaxid.studies.plan import GMST, Plan
from xmaxid.studies.synthesis import QUANTITIES, SIDES
from xmaxid.units.conversion import usual_spelling
from xmaxid.units.mistaken import COLDEST
from xmaxid.units.quantity import ZERO_MARK, is_anomaly

_MUCH_LOST = 1 / 3  # Of a record. Losing less of its ends widens the bounds by under a quarter.


@dataclass
class Source:
    """A source, and as much of its results as could be had. `maxima` is an error if they could not be read."""

    name: str
    is_model: bool
    maxima: Any
    states_units: bool = False
    is_area: bool = False
    """Whether its sites are the means of whole regions, so that no statistic is taken of them."""
    fit: xr.Dataset | None = None
    fit_on_observed_years: xr.Dataset | None = None
    past: list[xr.Dataset] = field(default_factory=list)
    """An answer for each warming; and in `future`, for each future."""
    future: list[xr.Dataset] = field(default_factory=list)
    failure: Message | None = None
    notes: list[Message] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """What is worth a record, but gives no reason to doubt the answer."""

    @contextmanager
    def step(self, consequence: str = "") -> Iterator[None]:
        """Keep the warnings of a step, and its error: as the source's `failure`, or as a note of the `consequence`."""
        with held_warnings() as held:
            try:
                yield
            except CancelledError:
                raise
            except Exception as error:  # Whatever is wrong with one source, the others still have their answers.
                cause = error.message if isinstance(error, InputError) else Message(f"{type(error).__name__}: {error}")
                if consequence:
                    held.append(Message(f"{consequence}: ", cause))
                else:
                    self.failure = cause
        self.notes += held


def years_of(maxima: xr.DataArray) -> tuple[str, Array]:
    if (axis := time_axis(maxima)) is None:
        raise InputError("The maxima need a dimension of time, labelled with years or dates.")
    if len(np.unique(axis[1])) < len(axis[1]):
        raise InputError("The data have several values a year. Call .maxid.block_maxima() first.")
    return axis


def in_any_site(marks: xr.DataArray, time: str) -> Array:
    """Whether each year has a mark at any site or in any member."""
    return np.asarray(marks.any([dim for dim in marks.dims if dim != time]))


def _with_gmst(source: Source, maxima: xr.DataArray, plan: Plan) -> xr.DataArray:
    """The maxima with `gmst` in kelvin, without the years in which that is unknown."""
    dim, years = years_of(maxima)
    if GMST not in maxima.coords or dim not in maxima[GMST].dims:
        raise InputError(
            "It has no coordinate 'gmst' by year. Add its own global temperature, as in "
            "maxima.assign_coords(gmst=xmaxid.warming(gmst))."
        )
    if (degree := degree_of(gmst := maxima[GMST].variable)) != 1:
        maxima = maxima.assign_coords({GMST: (gmst.dims, gmst.values * degree, {"units": "K"})})
    known = maxima[GMST].notnull()
    has_gmst = in_any_site(known, dim)
    if not has_gmst.any():
        raise InputError("Its gmst has no value in any of its years.")
    first, last = plan.fitted_years
    if source.is_model and not plan.futures:
        last = min(last, plan.year)
    is_used = (first <= years) & (years <= last) & in_any_site(maxima.notnull(), dim)
    is_lost = is_used & in_any_site(maxima.notnull() & ~known, dim)
    if is_lost.any():
        is_gap = is_lost & (years > years[has_gmst].min()) & (years < years[has_gmst].max())
        say = warn if is_gap.any() or is_lost.sum() > _MUCH_LOST * is_used.sum() else source.remarks.append
        say(f"The years {listing(years[is_lost])} have no gmst, and are left out.")
    return only_where(maxima, known.variable).isel({dim: has_gmst})


def _holds_anomalies(maxima: xr.DataArray) -> bool:
    """Anomalies are often labelled as plain kelvin, but no climate comes near half the `COLDEST` temperature."""
    is_kelvin = usual_spelling(str(maxima.attrs.get("units"))) == "K"
    return is_anomaly(maxima.attrs, str(maxima.name or "")) or (is_kelvin and bool(maxima.median() < COLDEST / 2))


def _in_the_studys_units(maxima: xr.DataArray, plan: Plan) -> xr.DataArray:
    factor, offset = conversion(maxima.attrs.get("units"), plan.units, "It")
    if offset and (_holds_anomalies(maxima) or is_anomaly({"units": plan.units})):
        offset = 0
    if (factor, offset) != (1, 0):
        maxima = maxima.copy(data=maxima.values.astype(float) * factor + offset)
    shared = {"units": plan.units, ZERO_MARK: plan.zero and plan.zero.name}
    return maxima.assign_attrs({key: value for key, value in shared.items() if value})


def _without_year(maxima: xr.DataArray, year: int) -> xr.DataArray:
    """With a gap in that year, whose covariates stay."""
    dim, years = years_of(maxima)
    return only_where(maxima, xr.Variable(dim, years != year))


def _fit(maxima: xr.DataArray, plan: Plan, first: float, last: float) -> xr.Dataset:
    options = dict(plan.fit_options)
    start, end = plan.fitted_years
    options["years"] = max(first, start), min(last, end)
    if options.get("member_dim") not in maxima.dims:  # Models have members, and observations have none.
        options.pop("member_dim", None)
    fit: xr.Dataset = maxima.maxid.fit(progress=False, **options)
    return fit


def fit_for_the_past(source: Source, plan: Plan) -> None:
    """Observations are fitted on all their years, and a model on those up to the event."""
    with source.step():
        source.maxima = _in_the_studys_units(_with_gmst(source, source.maxima.compute(), plan), plan)
        if plan.year not in years_of(source.maxima)[1]:
            raise InputError(
                f"It has no gmst for {plan.year}, the event's year. If only the maxima end earlier, reindex them to "
                "that year before adding gmst: a gap does no harm."
            )
        fitted = source.maxima if source.is_model or plan.fit_event_year else _without_year(source.maxima, plan.year)
        source.fit = _fit(fitted, plan, -np.inf, plan.year if source.is_model else np.inf)


def climate(fit: xr.Dataset, plan: Plan, warmer: float = 0) -> dict[str, float]:
    """The event's year, in a world so much `warmer`. Other covariates, such as El Niño, keep that year's value."""
    model, found = Model.read(fit, check=False), {}
    if GMST not in model.margin_names:
        raise InputError(
            "The margins must change with gmst. Put it in the formula, as in ", Argument("trend", GMST), "."
        )
    in_year = {str(model.layout.time): fit["year"].values == plan.year}
    for name in filter(model.varies_in_time, model.names):
        if model.varies_by_site(name):
            raise InputError(f"The covariate {name!r} varies by site and by year, but a study needs one value a year.")
        values = model.covariate(name).isel(in_year, missing_dims="ignore").values
        if not np.isfinite(values).any():
            raise InputError(f"The fit has no {name!r} for {plan.year}, the event's year. Let its years include that.")
        found[name] = float(np.nanmean(values))
    return found | {GMST: found[GMST] + warmer}


def statistic_of(source: Source, fit: xr.Dataset, plan: Plan) -> Any:
    """One series is its own statistic, and is taken to stand for the region."""
    if source.is_area or Model.read(fit, check=False).frame.shape[1] == 1:
        return None
    return "mean" if plan.statistic is None else plan.statistic


def sites_in_region(source: Source, model: Model, plan: Plan) -> Array:
    if plan.region is None or source.is_area or model.frame.shape[1] == 1:
        return model.usable
    coords = model.dataset.coords.variables
    regions = read_regions(plan.region, coords, model.frame.columns, model.layout.position, model.usable)
    return np.asarray(regions.inside.any(axis=0))


def _attribute(source: Source, fit: xr.Dataset, plan: Plan, warmer: float, **event: Any) -> xr.Dataset:
    options: dict[str, Any] = {"statistic": statistic_of(source, fit, plan), "predictive": plan.predictive}
    if options["statistic"] is not None and plan.region is not None:
        options["region"] = plan.region
    if plan.n is not None:
        options["n"] = plan.n
    if isinstance(period := event.get("return_period"), xr.DataArray):  # The result blanks the places that have none.
        event = {"return_period": period.fillna(period.min())}
    seed = child_seed(plan.seed, zlib.crc32(source.name.encode(errors="replace")))  # No other source changes it.
    climates = {"factual": climate(fit, plan), "counterfactual": climate(fit, plan, warmer)}
    answer: xr.Dataset = fit.maxid.attribute(**event, **climates, **options, seed=seed, progress=False).compute()
    return answer


def _period_in(fit: xr.Dataset, event: xr.DataArray, source: Source, plan: Plan) -> xr.DataArray:
    answer = _attribute(source, fit, plan, -plan.warmings[0], event=event if event.size > 1 else event.item())
    period = answer["return_period"].sel(climate="factual", drop=True).squeeze(drop=True)
    is_unreached = answer.get("is_lower_bound", xr.zeros_like(answer["return_period"], bool))
    return period.where(~is_unreached.sel(climate="factual", drop=True).squeeze(drop=True), np.inf)


def observed_period(source: Source, plan: Plan) -> xr.DataArray:
    """The return period, in its own climate, of what the source observed in the event's year."""
    assert source.fit is not None
    dim, years = years_of(source.maxima)
    in_year = {dim: int(np.argmax(years == plan.year))}
    event, coverage = source.maxima.isel(in_year, drop=True), source.maxima.isel(in_year).coords.get("coverage")
    if not event.notnull().any():
        raise InputError(f"It has no value in {plan.year}.")
    if coverage is not None and (share := float(coverage.mean())) < MIN_COVERAGE:
        warn(
            f"It covers {share:.0%} of {plan.year}, whose worst is taken as the event. Check that it reaches the event."
        )
    with held_warnings() as held:
        period = _period_in(source.fit, event, source, plan)
    if np.isinf(period).any() and not plan.fit_event_year:
        warn(
            f"Its value in {plan.year} is out of reach of the fit without that year. The return period is that of a "
            "fit with it, and is too short if anything."
        )
        with held_warnings() as held:
            including = _period_in(_fit(source.maxima, plan, -np.inf, np.inf), event, source, plan)
        period = period.where(~np.isinf(period), including)
    source.notes += held
    period = period.where((period > 1) & np.isfinite(period))
    if not period.notnull().any():
        raise InputError(f"Its value in {plan.year} lies beyond the fitted distribution, and has no return period.")
    return period.drop_vars([name for name in period.coords if not period[name].ndim])


@np.errstate(divide="ignore")
def _reversed(answer: xr.Dataset) -> xr.Dataset:
    """From the present over the future, which defines the event in the present, to the future over the present."""
    turn = {
        "probability_ratio": lambda ratio: 1 / ratio,
        "intensity_change": lambda change: -change,
        "relative_change": lambda change: 100 / (1 + change / 100) - 100,
    }
    turned = answer.copy()
    for name in (name for name in turn if name in answer):
        for side, other in zip(SIDES, ("", "_upper", "_lower"), strict=True):
            turned[name + side] = answer[name + side].copy(data=turn[name](answer[name + other].values))
    return turned


def _answers(source: Source, fit: xr.Dataset, plan: Plan, warmer: list[float]) -> list[xr.Dataset]:
    """Each climate is asked about by itself, so that its answer does not depend on which others are listed."""
    answers = [_attribute(source, fit, plan, step, return_period=plan.return_period) for step in warmer]
    for own, name in product(answers, ("probability_ratio", "intensity_change")):
        if (own[f"{name}_lower"].isnull() | own[f"{name}_upper"].isnull() | own[name].isnull()).all():
            raise InputError(f"Its {QUANTITIES[name]} is undefined or has no bounds.")
    return answers


def answer(source: Source, plan: Plan) -> Source:
    """The source with all its results. This is one task."""
    plan = replace(plan, region=with_own_indexes(plan.region), fit_options=with_own_indexes(plan.fit_options))
    if source.fit is None and source.failure is None:
        fit_for_the_past(source, plan)
    if source.fit is not None:
        with source.step():
            source.past = _answers(source, source.fit, plan, [-warming for warming in plan.warmings])
    if source.past and source.fit is not None:
        source.fit_on_observed_years = None if source.is_model else source.fit
        if source.is_model:
            _as_a_model(source, source.fit, plan)
    if source.fit is not None and statistic_of(source, source.fit, plan) == "site":  # Maps rest on the margins alone.
        moot = Model.read(source.fit, check=False).settings.dependence_warnings or []
        source.remarks += moot
        source.notes = [note for note in source.notes if note not in moot]
    source.maxima = None
    return source


def _as_a_model(source: Source, fit: xr.Dataset, plan: Plan) -> None:
    years, (first, last) = years_of(source.maxima)[1], plan.observed_years or (-np.inf, plan.year)
    with source.step(f"It cannot be evaluated on the observed years, {first} to {last}"):
        is_same = first <= years.min() and min(last, years.max()) == plan.year
        source.fit_on_observed_years = fit if is_same else _fit(source.maxima, plan, first, last)
    if plan.future is None:
        return
    with source.step("It has no answer for the future"):
        whole = _fit(source.maxima, plan, -np.inf, np.inf) if years.max() > plan.year else fit
        if Model.read(whole, check=False).years_with_data.max() <= plan.year:
            warn(f"The run has no year after {plan.year}, so its future only continues the trend of its past.")
        source.future = [_reversed(own) for own in _answers(source, whole, plan, plan.futures)]
