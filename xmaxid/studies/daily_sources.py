"""A daily source of a study, as the yearly extremes that the study asks about."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, Message, listing, warn
from xmaxid.fitting.days import has_days
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.gauge_checks.screened import screened
from xmaxid.labelled.alignment import at_years
from xmaxid.labelled.tail import Tail
from xmaxid.maxima.block_maxima import MIN_COVERAGE, block_maxima
from xmaxid.regions.masks import REGION
from xmaxid.studies.plan import Plan
from xmaxid.units import dates
from xmaxid.units.quantity import is_rain


@dataclass(frozen=True)
class Daily:
    """Data with several values a year, their covariates by year, and arguments of `block_maxima` for them alone."""

    data: xr.DataArray
    covariates: Mapping[str, xr.DataArray]
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, data: xr.DataArray) -> "Daily":
        """The covariates are the coordinates along time, each as its mean over a calendar year."""
        time = dates.find_time(data)
        years = xr.DataArray(dates.calendar_years(data[time]), dims=time, name="year")
        in_time = [name for name, own in data.coords.items() if time in own.dims and name != time]
        covariates = {
            str(name): xr.DataArray(data[name].variable).groupby(years).mean(keep_attrs=True)
            for name in in_time
            if name != "year" and data[name].dtype.kind in "iuf"
        }
        return cls(data.drop_vars(in_time), covariates)

    @property
    def is_rain(self) -> bool:
        return is_rain(self.data.attrs, str(self.data.name or ""))

    def is_area(self, plan: Plan) -> bool:
        """Whether the study asks about the mean of its sites on each day."""
        if self.options.keys() & {"region", "weights"}:
            return True
        others = dates.find_time(self.data), plan.fit_options.get("member_dim")
        has_sites = any(size > 1 for dim, size in self.data.sizes.items() if dim not in others)
        return has_sites and plan.statistic in (None, "mean")

    def extremes(self, plan: Plan, *, is_observed: bool) -> xr.DataArray:
        """One value a year. A study is often made before the event's year is over, so that year may be incomplete."""
        options = self._options(plan)
        least, gives_event = options.pop("min_coverage", MIN_COVERAGE), is_observed and not plan.return_period
        data = self.data
        if options.pop("screen", is_observed and plan.fit_options.get("screen", True)):
            steps = {name: options[name] for name in ("stamps", "running_totals", "across") if name in options}
            data = screened(data, options.get("months"), plan.fit_options.get("years"), **steps, progress=False)
        maxima = block_maxima(data, **options, min_coverage=0 if gives_event else least)
        if {"season", "window"} & set(maxima.dims):
            raise InputError("A study is of one event. Give one season and one window.")
        if gives_event:
            maxima = _without_other_short_years(maxima.compute(), plan.year, least, Tail.of(options["minima"]))
        if self.is_area(plan):  # The centres of a region's sites differ from source to source.
            places = [name for name, own in maxima.coords.items() if own.dims == (REGION,) and name != REGION]
            maxima = maxima.drop_vars(places)
        return with_covariates(maxima, self.covariates, plan.year)

    def _options(self, plan: Plan) -> dict[str, Any]:
        options = dict(plan.of_days)
        if "window" not in options.keys() | self.options.keys():
            remedy = Message("Name a ", Argument("window"), " for the worst span of each year")
            MarginOptions(distribution=plan.distribution).require_extremes(remedy)
        if has_days(self.data) and "window" not in self.options:
            options = {"window": 1, "reduce": "sum" if plan.adds_up else "mean", **options}
        options = {"minima": plan.minima, **options, **self.options}
        if self.is_area(plan):
            return {"region": "all" if plan.region is None and "weights" not in options else plan.region, **options}
        # The highest site of the worst day is the highest of the sites' own maxima. No other statistic commutes so.
        if plan.statistic not in (None, "mean", "site", Tail.of(options["minima"]).choose("max", "min")):
            raise InputError(
                Argument("statistic"),
                " of daily data is 'mean', 'site', or the worst site: 'max', or 'min' for minima. For another, take "
                "it on each day yourself, and pass that series.",
            )
        return options


def _without_other_short_years(maxima: xr.DataArray, year: int, least: float, tail: Tail) -> xr.DataArray:
    is_kept = (maxima["coverage"].variable >= least) | (maxima["year"].variable == year)
    values = tail.orient(maxima.variable)
    is_lost_record = values.where(~is_kept) > values.where(is_kept).max("year")
    if is_lost_record.any():
        years = maxima["year"].values[is_lost_record.any([dim for dim in maxima.dims if dim != "year"]).values]
        lost = (
            f"The most extreme value on record falls in a year with too many gaps ({listing(years)}), and is left out."
        )
        warn(lost, " If it is real, fill the gaps or lower ", Argument("min_coverage"), ".")
    return only_where(maxima, is_kept)


def only_where(maxima: xr.DataArray, is_kept: xr.Variable) -> xr.DataArray:
    """With gaps elsewhere. Unlike `where`, it leaves the coordinates, attributes and encoding as they are."""
    return maxima.copy(data=maxima.variable.where(is_kept).transpose(*maxima.dims).values)


def with_covariates(maxima: xr.DataArray, covariates: Mapping[str, xr.DataArray], year: Any) -> xr.DataArray:
    """Maxima on `year` with these covariates. They hold the event's `year`, if only as a gap."""
    if isinstance(year, int) and year not in maxima["year"].values:
        years = np.union1d(maxima["year"].values, [year])
        maxima = maxima.drop_vars(["date_of_extreme"], errors="ignore").reindex(year=years)
    for name, values in covariates.items():
        found = at_years(values, maxima["year"].variable, name).reset_coords(drop=True)
        maxima = maxima.assign_coords({name: found.assign_attrs(values.attrs)})
    return maxima
