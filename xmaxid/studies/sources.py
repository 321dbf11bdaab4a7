"""One source of a study: its fits, and what it says of the event."""

import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.errors import Argument, InputError, Message, held_warnings, listing, warn
from xmaxid.fitting.days import has_days
from xmaxid.labelled.alignment import time_axis
from xmaxid.labelled.labels import with_own_indexes
from xmaxid.model.model import Model
from xmaxid.regions.masks import read_regions
from xmaxid.scene.arguments import child_seed
from xmaxid.studies.common_units import conversion
from xmaxid.studies.synthesis import SIDES
from xmaxid.units.conversion import dequantified

GMST = "gmst"


@dataclass(frozen=True)
class Plan:
    """The arguments of `study`. The first observations fill in what the user left open."""

    year: int
    warming: float
    future: float | None = None
    return_period: Any = None
    statistic: Any = None
    region: Any = None
    keep: str = "reasonable"
    seed: Any = None
    predictive: bool = False
    n: int | None = None
    fit_options: Mapping[str, Any] = field(default_factory=dict)
    units: str | None = None
    observed_years: tuple[int, int] | None = None


@dataclass
class Source:
    """A source, and as much of its results as could be had. `maxima` is an error if they could not be read."""

    name: str
    is_model: bool
    maxima: Any
    fit: xr.Dataset | None = None
    fit_on_observed_years: xr.Dataset | None = None
    past: xr.Dataset | None = None
    future: xr.Dataset | None = None
    failure: Message | None = None
    notes: list[Message] = field(default_factory=list)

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


def _prepared(source: Source, plan: Plan) -> xr.DataArray:
    """The maxima in memory and in the study's units, without the years whose warming is unknown."""
    if isinstance(source.maxima, Exception):
        raise source.maxima
    if not isinstance(source.maxima, xr.DataArray):
        raise InputError(f"A source is a DataArray of yearly maxima, not a {type(source.maxima).__name__}.")
    if has_days(source.maxima):
        raise InputError("It is daily, but a source holds yearly maxima. Call .maxid.block_maxima() first.")
    dim, years = years_of(source.maxima)
    if GMST not in source.maxima.coords or dim not in source.maxima[GMST].dims:
        raise InputError(
            "It has no coordinate 'gmst' by year. Add its own global temperature, as in "
            "maxima.assign_coords(gmst=xmaxid.warming(gmst))."
        )
    maxima = dequantified(source.maxima).compute()
    factor, offset = conversion(maxima.attrs.get("units"), plan.units, "It")
    if (factor, offset) != (1, 0):
        maxima = maxima.copy(data=maxima.values.astype(float) * factor + offset).assign_attrs(units=plan.units)
    others, known = [own for own in maxima.dims if own != dim], maxima[GMST].notnull()
    used = (years <= plan.year) | (not source.is_model or plan.future is not None)
    if (lost := (maxima.notnull() & ~known).any(others).values & used).any():
        warn(f"The years {listing(years[lost])} have no gmst, and are left out.")
    maxima = maxima.copy(data=maxima.where(known).transpose(*maxima.dims).values)
    return maxima.isel({dim: known.any([own for own in known.dims if own != dim]).values})


def _fit(maxima: xr.DataArray, plan: Plan, first: float, last: float) -> xr.Dataset:
    options = dict(plan.fit_options)
    start, end = options.get("years") or (None, None)
    options["years"] = max(first, -np.inf if start is None else start), min(last, np.inf if end is None else end)
    if options.get("member_dim") not in maxima.dims:  # Models have members, and observations have none.
        options.pop("member_dim", None)
    fit: xr.Dataset = maxima.maxid.fit(progress=False, **options)
    return fit


def fit_for_the_past(source: Source, plan: Plan) -> None:
    """Observations are fitted on all their years, and a model on those up to the event."""
    with source.step():
        source.maxima = _prepared(source, plan)
        if plan.year not in years_of(source.maxima)[1]:
            raise InputError(
                f"It has no gmst for {plan.year}, the event's year. If only the maxima end earlier, reindex them to "
                "that year before adding gmst: a gap does no harm."
            )
        source.fit = _fit(source.maxima, plan, -np.inf, plan.year if source.is_model else np.inf)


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


def statistic_of(fit: xr.Dataset, plan: Plan) -> Any:
    """One series is its own statistic, and is taken to stand for the region."""
    if Model.read(fit, check=False).frame.shape[1] == 1:
        return None
    return "mean" if plan.statistic is None else plan.statistic


def sites_in_region(model: Model, plan: Plan) -> Array:
    if plan.region is None or model.frame.shape[1] == 1:
        return model.usable
    coords = model.dataset.coords.variables
    regions = read_regions(plan.region, coords, model.frame.columns, model.layout.position, model.usable)
    return np.asarray(regions.inside.any(axis=0))


def _attribute(source: Source, fit: xr.Dataset, plan: Plan, warmer: float, **event: Any) -> xr.Dataset:
    options: dict[str, Any] = {"statistic": statistic_of(fit, plan), "predictive": plan.predictive}
    options |= {"region": plan.region} if options["statistic"] is not None and plan.region is not None else {}
    options |= {} if plan.n is None else {"n": plan.n}
    if isinstance(period := event.get("return_period"), xr.DataArray):  # The result blanks the places that have none.
        event = {"return_period": period.fillna(period.min())}
    seed = child_seed(plan.seed, zlib.crc32(source.name.encode(errors="replace")))  # No other source changes it.
    climates = {"factual": climate(fit, plan), "counterfactual": climate(fit, plan, warmer)}
    answer: xr.Dataset = fit.maxid.attribute(**event, **climates, **options, seed=seed, progress=False).compute()
    return answer


def observed_period(source: Source, plan: Plan) -> xr.DataArray:
    """The return period, in its own climate, of what the source observed in the event's year."""
    assert source.fit is not None
    dim, years = years_of(source.maxima)
    event = source.maxima.isel({dim: int(np.argmax(years == plan.year))}, drop=True)
    if not event.notnull().any():
        raise InputError(f"It has no value in {plan.year}.")
    answer = _attribute(source, source.fit, plan, -plan.warming, event=event if event.size > 1 else event.item())
    period = answer["return_period"].sel(climate="factual", drop=True).squeeze(drop=True)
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
        "relative_change": lambda change: 1e4 / (100 + change) - 100,
    }
    turned = answer.copy()
    for name in (name for name in turn if name in answer):
        for side, other in zip(SIDES, ("", "_upper", "_lower"), strict=True):
            turned[name + side] = answer[name + side].copy(data=turn[name](answer[name + other].values))
    return turned


def answer(source: Source, plan: Plan) -> Source:
    """The source with all its results. This is one task."""
    plan = replace(plan, region=with_own_indexes(plan.region), fit_options=with_own_indexes(plan.fit_options))
    if source.fit is None and source.failure is None:
        fit_for_the_past(source, plan)
    if source.fit is not None:
        with source.step():
            source.past = _attribute(source, source.fit, plan, -plan.warming, return_period=plan.return_period)
    if source.past is not None and source.fit is not None:
        source.fit_on_observed_years = None if source.is_model else source.fit
        if source.is_model:
            _as_a_model(source, source.fit, plan)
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
        source.future = _reversed(_attribute(source, whole, plan, plan.future, return_period=plan.return_period))
