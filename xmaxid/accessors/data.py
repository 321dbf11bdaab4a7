"""`.maxid` on a DataArray: from data to a model."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from xmaxid.errors import InputError, noted_warnings
from xmaxid.fitting.days import fit_days, has_days
from xmaxid.fitting.dependence_options import DependenceOptions
from xmaxid.fitting.groups import By, fit_by
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.whole import fit_model
from xmaxid.gauge_checks.gauges import Gauges
from xmaxid.gauge_checks.screened import fit_screened, screened
from xmaxid.labelled.tail import Tail
from xmaxid.maxima.attributes import with_warnings
from xmaxid.maxima.block_maxima import MIN_COVERAGE, Request, block_maxima
from xmaxid.maxima.choices import read_choices
from xmaxid.maxima.daily import read_days
from xmaxid.maxima.events import Rule
from xmaxid.maxima.windows import WindowLike
from xmaxid.products.areal_reduction import areal_reduction
from xmaxid.products.event_sets import observed_events
from xmaxid.signatures import checks_arguments
from xmaxid.view.sections import Section, Shown
from xmaxid.view.views import array_view

if TYPE_CHECKING:
    from xmaxid.plot.gauge_evidence import DataPlots


@xr.register_dataarray_accessor("maxid")
@checks_arguments
class DataAccessor(Shown):
    """Block maxima and fits of data with one time dimension, on stations or on any grid."""

    def __init__(self, data: xr.DataArray) -> None:
        self._data = data

    def _view(self) -> Section:
        return array_view(self._data)

    @property
    def plot(self) -> "DataPlots":
        """Figures of daily data."""
        from xmaxid.plot.gauge_evidence import DataPlots

        return DataPlots(self._data)

    def screen(
        self, *, stamps: str = "auto", running_totals: bool | None = None, progress: bool | None = None
    ) -> pd.DataFrame:
        """The records of daily stations that their neighbours contradict, the surest first. It changes no data.

        Parameters
        ----------
        stamps, running_totals
            As in `block_maxima`.
        progress : bool, optional
            As in `fit`.

        Returns
        -------
        DataFrame
            `station`; `kind`, which is "break", "dead", "shifted" or "wild"; `start` and `end`, the first and the last
            day, which for a break are those of the new level; `size`; and `p_value`, the chance of such evidence
            anywhere in a sound gauge's record. The size of a break or a wild value is a ratio for amounts such as rain
            and wind, and else a difference. That of a dead spell is its days, and that of a shift is 1 if it is late.
        """
        gauges = Gauges.of(self._data, stamps, running_totals)
        return gauges.table(gauges.faults(progress=progress))

    def block_maxima(
        self,
        months: str | Sequence[Any] | Mapping[str, Any] | None = None,
        *,
        window: WindowLike | Sequence[WindowLike] = None,
        reduce: str = "mean",
        across: bool = False,
        min_coverage: float = MIN_COVERAGE,
        minima: bool = False,
        stamps: str = "auto",
        running_totals: bool | None = None,
        region: Any = None,
        weights: xr.DataArray | str | None = None,
        min_area: float | None = None,
        screen: bool = False,
    ) -> xr.DataArray:
        """One extreme a year from daily or finer data. Lazy data stay lazy.

        Parameters
        ----------
        months : str, list or dict, optional
            A season such as "JJA" or "DJF", or consecutive month numbers. A block takes the year of its last month.
            A list of seasons, or a dict of named ones, gives the dimension `season`.
        window : int, str, timedelta or list, optional
            Calendar days of a running mean or sum, or a duration such as "24h", which slides by the data's own step.
            By default single steps. A list gives the dimension `window`.
        reduce : {"mean", "sum"}
            How a window is reduced. "sum" without a window gives the totals of single days.
        across : bool
            Let a window begin before its block. It belongs to the block in which it ends.
        min_coverage : float
            A block with a smaller share of its days present is NaN. Each day is weighed by how often the site's
            extremes fall at that time of year. A fit takes a block with gaps as a shorter one.
        minima : bool
            Take the lowest value, and mark the result so that a fit reads lower as rarer.
        stamps : {"auto", "start", "end"}
            "end" says that each value is that of the step before its time stamp. "auto" knows this of ERA5.
        running_totals : bool, optional
            Whether the values add up from step to step. By default that is told from the values. If the name or the
            attributes speak of an accumulation, a sample is read even of lazy data.
        region : DataArray, tuple, geometry, path, dict or "all", optional
            Take each step's mean over a region first: a boolean mask, a box (west, east, south, north), a shapely
            geometry, or a GeoJSON file or shapefile. A dict of these, or a mask with a dimension of its own, gives
            the dimension `region`. Regions become sites, at their centres.
        weights : DataArray or "thiessen", optional
            The sites' weights in that mean. By default cell areas on a grid, and equal for stations. "thiessen" gives
            each gauge the part of an outline that is nearest to it, also if the gauge lies outside.
        min_area : float, optional
            Missing sites are filled from the others, by their usual difference or ratio. A step's mean is missing if
            the sites with a value hold less than this share of the weight at the region's fullest step. By default
            every step is kept, with a warning below one half.
        screen : bool
            Mend daily stations first, as `fit` does. A warning names the suspects, and a fit of the result keeps it.

        Returns
        -------
        DataArray
            On an integer `year`, with the coordinates `coverage` and `date_of_extreme`.
        """
        data = screened(self._data, months, None, stamps, running_totals, across=across) if screen else self._data
        with noted_warnings() as warnings:
            maxima = block_maxima(
                data,
                months,
                window=window,
                reduce=reduce,
                across=across,
                min_coverage=min_coverage,
                minima=minima,
                stamps=stamps,
                running_totals=running_totals,
                region=region,
                weights=weights,
                min_area=min_area,
            )
        return with_warnings(maxima, warnings)

    def areal_reduction(
        self,
        period: float | Sequence[float] | xr.DataArray,
        *,
        region: Any = None,
        window: WindowLike | Sequence[WindowLike] = 1,
        months: str | Sequence[Any] | Mapping[str, Any] | None = None,
        weights: xr.DataArray | str | None = None,
        across: bool = False,
        min_coverage: float = MIN_COVERAGE,
        min_area: float | None = None,
        stamps: str = "auto",
        running_totals: bool | None = None,
        confidence: float = 0.95,
        seed: int | None = None,
    ) -> xr.Dataset:
        """The return level of an area's mean total, over the mean of its sites' levels, from daily or finer data.

        Each level is that of a GEV without a trend, fitted by L-moments. The bounds come from a jackknife over years.

        Parameters
        ----------
        period : float, list or DataArray
            Return periods in years.
        region, window, months, weights, across, min_coverage, min_area, stamps, running_totals
            As in `block_maxima`. By default one region of all sites, and the totals of single days.
        confidence : float
            The probability between the bounds.
        seed : int, optional
            It has no effect: the bounds use no random numbers.

        Returns
        -------
        Dataset
            `areal_reduction`, `lower` and `upper`; the two levels, `area_level` and `site_level`; and `years`.
        """
        reduce = "mean" if window is None else "sum"
        choices = read_choices(months, window, reduce)
        request = Request(choices, reduce, across, min_coverage, False, stamps, running_totals, min_area)
        return areal_reduction(self._data, period, request, region, weights, confidence)

    def events(
        self,
        *,
        period: float = 1,
        min_area: float = 0.05,
        window: int | None = None,
        region: Any = None,
        months: str | Sequence[int] | None = None,
        minima: bool = False,
        reduce: str | None = None,
        stamps: str = "auto",
        running_totals: bool | None = None,
    ) -> xr.Dataset:
        """The storms, heatwaves or cold spells in daily or finer data. An event is a run of extreme days.

        Parameters
        ----------
        period : float
            Each site's level is the one that it passes on one day in this many years.
        min_area : float
            A day is extreme if at least this share of the region, and one site, passes its level. The share is of
            the sites with a value on that day: by area on a grid, and by number among stations.
        window : int, optional
            Take the worst span of this many days at each run instead. No day is in two events.
        region, months : optional
            One region and one season, as in `block_maxima`.
        minima : bool
            Lower is rarer.
        reduce : {"sum", "mean"}, optional
            How finer data are made daily. "sum", the default for rain, also makes the intensity a total.
        stamps, running_totals
            As in `block_maxima`.

        Returns
        -------
        Dataset
            On `event`: `intensity`, the total or the peak at every site, which is lazy if the data are; `event_id`;
            `time`, the first day; `year`; `duration` in days; `extent`, the largest share on one day; and
            `frequency`, which is one over the years of the record.
        """
        rule = Rule(period, min_area, window)
        days = read_days(self._data, months, reduce, stamps, running_totals)
        return observed_events(days, rule, region, Tail.of(minima))

    def fit_margins(
        self,
        *,
        margins: str = "auto",
        distribution: str = "gev",
        trend: str | None = "auto",
        location: str | None = None,
        log_scale: str | None = None,
        shape: str | float | None = None,
        form: str = "auto",
        shape_penalty: str | float | None = "auto",
        outliers: str | None = "drop",
        minima: bool | None = None,
        years: tuple[int, int] | None = None,
        covariates: Mapping[str, xr.DataArray] | None = None,
        member_dim: str | None = None,
        by: By = None,
        progress: bool | None = None,
    ) -> xr.Dataset | xr.DataTree:
        """Fit the distribution of the maxima at each site.

        Parameters
        ----------
        margins : {"auto", "smooth", "local", "empirical", "uniform"}
            "auto" pools the sites, and lets the trend, the scale and the shape vary by place as far as unseen years
            support it. The others are one additive model of your formulas; a regression at each site; ranks;
            or data that are scores already. A formula or a form that you name fixes only itself, and the sites are
            still pooled.
        distribution : {"gev", "normal", "lognormal"}
            The last two are for yearly values that are no extreme, such as a season's rain. They have no shape, and
            leave no value out. The formulas of a log-normal are those of the logarithm. A normal has the shift form,
            unless you name the other.
        trend : str or None
            The time terms of the default location, such as "gmst". None is stationary. The default is a curve in
            `year` that bends as far as unseen years support it.
        location, log_scale, shape : str, optional
            Formulas for the parameters, such as "s(lon, lat) + alt + site + gmst". By default they are chosen
            from the data, and `describe` tells how. A number for `shape` holds it there: 0 is a Gumbel fit.
        form : {"auto", "shift", "scale"}
            Whether a trend adds to the location, or multiplies the location and the scale together. "auto" is "scale"
            for rain, wind and flow, and "shift" for temperatures, levels and anomalies. Else unseen years choose.
        shape_penalty : "auto", float or None
            "auto" shrinks a local shape on records under 50 values. None is plain maximum likelihood. Only local
            margins take it, so naming it asks for them.
        outliers : {"drop", "keep"}
            "drop" censors dry years, and leaves out a dead gauge's zeros, a stump of a year and any impossibly mild
            value. It names those in a warning, and marks them in `outlier`.
        minima : bool, optional
            Lower is rarer. By default this reads the mark that `block_maxima` leaves.
        years : (first, last), optional
            The years to fit, inclusive.
        covariates : dict of DataArray, optional
            Covariates besides the data's own coordinates, matched by label and calendar year.
        member_dim : str, optional
            A dimension of independent records of one climate, such as ensemble members.
        by : str or list of str, optional
            Dimensions whose labels each get a model of their own, such as "model" or ["season", "window"].
        progress : bool, optional
            Show progress. By default it shows on long runs, in a terminal or a notebook.

        Returns
        -------
        Dataset or DataTree
            A model with margins only; with `by`, a tree of them. Sites with numeric labels out of order come back
            sorted, as CF requires.
        """
        options = MarginOptions(
            margins, trend, location, log_scale, shape, shape_penalty, outliers, minima, form, distribution
        )
        fit = partial(fit_model, options=options, dependence=None, years=years)
        return fit_by(fit, self._data, by, covariates=covariates, member_dim=member_dim, progress=progress)

    def fit(
        self,
        *,
        months: str | Sequence[int] | None = None,
        min_coverage: float = MIN_COVERAGE,
        screen: bool = True,
        model: str = "auto",
        log_range: str | None = None,
        free: str | Iterable[str] | None = None,
        fixed: Mapping[str, Any] | None = None,
        pairs: str | int | xr.DataArray = "auto",
        cutoff: float | None = None,
        margins: str = "auto",
        distribution: str = "gev",
        trend: str | None = "auto",
        location: str | None = None,
        log_scale: str | None = None,
        shape: str | float | None = None,
        form: str = "auto",
        shape_penalty: str | float | None = "auto",
        outliers: str | None = "drop",
        minima: bool | None = None,
        years: tuple[int, int] | None = None,
        covariates: Mapping[str, xr.DataArray] | None = None,
        member_dim: str | None = None,
        by: By = None,
        progress: bool | None = None,
    ) -> xr.Dataset | xr.DataTree:
        """Fit the margins, then the dependence between sites. One site, or data with no position, get margins alone.

        Yearly maxima give a model of years. Daily or finer data give a model of days, which simulates whole seasons.

        Parameters
        ----------
        months, min_coverage
            For daily data: one season, and the least share of it that makes a year, as in `block_maxima`.
        screen : bool
            For daily stations: mend what `screen` finds, in a copy, and name it in a warning. The model then answers
            for each gauge as it is after its last break. Wild values that may be local storms are kept.
        model, log_range, free, fixed, pairs, cutoff, progress
            As in `Dataset.maxid.fit_dependence`.
        margins, distribution, trend, location, log_scale, shape, form, shape_penalty, outliers, minima
            As in `fit_margins`. A model of days has GEV margins.
        years, covariates, member_dim
            As in `fit_margins`.
        by : str or list of str, optional
            Dimensions whose labels each get a model of their own, such as "model" or ["season", "window"].

        Returns
        -------
        Dataset or DataTree
            The model; with `by`, a tree of them. Save it with `to_netcdf`, and ask it questions through `.maxid`.

        Examples
        --------
        >>> fit = txx.maxid.fit(years=(1918, 2018), log_range="alt + year")  # doctest: +SKIP
        """
        dependence = DependenceOptions(model, log_range, free, fixed, pairs, cutoff)
        options = MarginOptions(
            margins, trend, location, log_scale, shape, shape_penalty, outliers, minima, form, distribution
        )
        fit = partial(fit_model, options=options, dependence=dependence, years=years)
        if has_days(self._data):
            options.require_extremes("Take .maxid.block_maxima(window=...) for the worst span of each year")
            of_days = partial(fit_screened, fit_days) if screen else fit_days
            fit = partial(of_days, **fit.keywords, months=months, min_coverage=min_coverage)
        elif months is not None or min_coverage != MIN_COVERAGE:
            raise InputError("months= and min_coverage= are for daily data, and these are not. Leave them out.")
        return fit_by(fit, self._data, by, covariates=covariates, member_dim=member_dim, progress=progress)
