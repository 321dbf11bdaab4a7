"""`.maxid` on a Dataset: the questions that a model answers."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Never

import pandas as pd
import xarray as xr

from xmaxid.assessment import diagnosis, max_stability, validation
from xmaxid.assessment.dependence_checks import DEFAULT_Q
from xmaxid.errors import InputError
from xmaxid.fitting.dependence import fit_dependence
from xmaxid.fitting.dependence_options import DependenceOptions
from xmaxid.gauge_checks.findings import suspects_table
from xmaxid.maxima.events import Rule
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.model.tree import is_model
from xmaxid.products import coefficients, fields, likelihood, ranges, summary
from xmaxid.products.days import areal_factors, footprints, seasons, site_levels
from xmaxid.products.days.events import Request, simulated_events
from xmaxid.products.days.same_day import with_pair_law
from xmaxid.products.days.windows import site_windows
from xmaxid.products.events import attribution, rarity
from xmaxid.products.events.climates import Climates
from xmaxid.products.events.setup import Statistic
from xmaxid.products.forecast import Forecast
from xmaxid.resampling import bootstrap
from xmaxid.scene.arguments import Options
from xmaxid.scene.scene import At, Climate, Where
from xmaxid.signatures import checks_arguments
from xmaxid.view.sections import Description, Section, Shown
from xmaxid.view.views import dataset_view

if TYPE_CHECKING:
    from xmaxid.plot.accessor import Plots

FieldStatistic = str | Callable[[xr.DataArray], Any]


@xr.register_dataset_accessor("maxid")
@checks_arguments
class ModelAccessor(Shown):
    """The questions that a model answers. By itself, `fit.maxid` shows what the model found.

    Most take the same "where and when". `at` is a Dataset or DataArray of places, or "map" for the land around the
    sites. `covariates={"gmst": 1.5}`, or just `gmst=1.5`, sets a covariate; a list becomes a dimension. `year=` is
    always accepted, and a year of the data also selects that year's other covariates. What is not given keeps its
    fitted values. `progress` shows by default on long runs, in a terminal or a notebook.

    Levels, probabilities and simulated values are predictive: they allow for the error of the fit, so that they hold
    on unseen years. `predictive=False` gives the plain estimate, which textbooks and other packages print. A result's
    attribute `answers` says which it holds.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _view(self) -> Section:
        return dataset_view(self._dataset)

    def fit(self, *_: Any, **__: Any) -> Never:
        """A method of a DataArray: choose the variable first."""
        raise InputError(f"Choose the variable first, as in ds[{next(iter(self._dataset), 'txx')!r}].maxid.fit().")

    fit_margins = block_maxima = fit

    @property
    def _model(self) -> Model:
        return Model.read(self._dataset)

    @property
    def plot(self) -> "Plots":
        """Maps and figures of the model."""
        from xmaxid.plot.accessor import Plots

        return Plots(self._dataset)

    def fit_dependence(
        self,
        *,
        model: str = "auto",
        log_range: str | None = None,
        free: str | Iterable[str] | None = None,
        fixed: Mapping[str, Any] | None = None,
        pairs: str | int | xr.DataArray = "auto",
        cutoff: float | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Fit the dependence between sites by pairwise likelihood, on the same margins.

        Parameters
        ----------
        model : {"auto", "maxid", "simple-maxid", "extremal-t", "gaussian", "student", "brown-resnick"}
            "auto" is "maxid" with smoothness, nugget, anisotropy, altitude and a range surface as far as unseen years
            support them, where you do not name them; `describe` tells what it chose. Any other is exactly that family,
            with the terms and options that you name and no others.
        log_range : str, optional
            All the terms of the log of the range, such as "alt + year", "alt:year", the penalised spline
            "s(lon, lat)", or "1" for a constant range. With "auto", the nugget follows its covariates of time too.
        free : str or list of str
            Estimate "smoothness", "nugget" or "anisotropy" in any case. Where not estimated they are 1, 0 and none.
        fixed : dict, optional
            Parameters to hold, by their names in `summary`, such as {"alpha": 1}.
        pairs : "auto", "all", int or DataArray
            All pairs, a number of pairs for each site, or site x site weights. "auto" is all, up to 150 sites.
        cutoff : float, optional
            Leave out pairs further apart than this, in km or the planar unit.

        Returns
        -------
        Dataset
            A new model. Any earlier dependence and bootstrap are replaced.
        """
        options = DependenceOptions(model, log_range, free, fixed, pairs, cutoff)
        return fit_dependence(self._model.of_years("fit_dependence"), options, progress)

    def summary(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """The parameters, one a row.

        Returns
        -------
        DataFrame
            `estimate`, `standard_error`, `lower`, `upper`, `status`, and `edf`, a margin term's effective degrees of
            freedom.
        """
        return summary.summary(self._model, confidence)

    def describe(self) -> dict[str, str]:
        """The data, the formulas and the choices that were made from the data, in words: a dict that prints well."""
        return Description(summary.description(self._model))

    def screen(self) -> pd.DataFrame:
        """What the screen found in the daily gauges of this fit, as the data's `screen` lists it, with dates as text.

        The column `mended` says whether the fit acted on it. The table is empty if the data were not screened.
        """
        if not is_model(self._dataset):
            self.fit()
        return suspects_table(self._model.settings.findings)

    def log_likelihood(self, data: xr.DataArray | None = None, *, exact: bool = False) -> float:
        """The log-likelihood of the fitted data, or of other `data` at the model's sites.

        It is the pairwise copula's, or in a model with margins alone the sum of their log densities. A max-id
        model's is good to about 5e-7 a pair-year. `exact` takes twice as long, in double precision.
        """
        return likelihood.log_likelihood(self._model.of_years("log_likelihood"), data, exact)

    def return_level(
        self,
        period: Any,
        *,
        window: int | Sequence[int] | None = None,
        reduce: str | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """The value that is passed with probability 1 / `period` in a year.

        Parameters
        ----------
        period : float or list of float
            Return periods in years, above 1.
        window, reduce
            In a model of days, as in `event_return_period`.

        Returns
        -------
        Dataset
            `return_level`, `lower`, `upper` and `extrapolated`.
        """
        model, options = self._model, Options.of(None, None, confidence, progress, predictive)
        windows, where = site_windows(model, window, reduce), Where.of(at, covariates, shorthand)
        return site_levels.return_level(model, period, windows, where, options)

    def return_period(
        self,
        values: Any,
        *,
        window: int | Sequence[int] | None = None,
        reduce: str | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """The return period of values, site by site. The plain one is infinite past the fitted endpoint.

        Parameters
        ----------
        values : float, list or DataArray
            In the model's units, matched to the sites by label.
        window, reduce
            In a model of days, the values are sums or means over so many days.

        Returns
        -------
        Dataset
            `return_period`, `lower`, `upper` and `extrapolated`.
        """
        model, options = self._model, Options.of(None, None, confidence, progress, predictive)
        windows, where = site_windows(model, window, reduce, values), Where.of(at, covariates, shorthand)
        return site_levels.return_period(model, values, windows, where, options)

    def dependence_range(
        self,
        *,
        q: Any = 0.9,
        threshold: float | None = None,
        month: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """The distance beyond which the dependence between extremes at two sites hardly falls any further.

        Parameters
        ----------
        q : float or list of float
            The probability that defines an extreme: 0.9 is the 10-year level.
        threshold : float, optional
            The extremal coefficient that marks the range. The default is 95% of the way to its value at infinite
            distance, and such a range does not move with a nugget that follows time.
        month : int, optional
            A model of days answers for extremes on the same day: over its whole season, or in this month.

        Returns
        -------
        Dataset
            `dependence_range`, `lower`, `upper`, `extrapolated`, `threshold`; with anisotropy also `long_axis` and
            `short_axis`.
        """
        model, law, where = with_pair_law(self._model, month, Where.of(at, covariates, shorthand))
        return ranges.dependence_range(model, q, threshold, where, confidence, progress, law)

    def extremal_coefficient(
        self,
        q: Any,
        *,
        distance: Any = None,
        sites: Sequence[Any] | None = None,
        n: int = 20_000,
        seed: int | None = 0,
        bounds: bool = False,
        month: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        **shorthand: Any,
    ) -> Any:
        """The effective number of independent sites at the probability `q`.

        Parameters
        ----------
        q : float or list of float
            The probability of a milder value: 0.9 is the 10-year level.
        distance : float or list of float, optional
            For two sites this far apart, with the same covariates. With anisotropy it is the geometric mean distance.
            An automatic range surface is taken at the sites' mean log range, unless a place is named.
        sites : list, optional
            For this set of sites, by label; a grid cell is a tuple of labels, north before east: (lat, lon).
        n, seed : int
            The draws for a set of three or more. The coordinate `monte_carlo_error` gives their error.
        bounds : bool
            Return a Dataset of `extremal_coefficient`, `lower` and `upper`, in place of a DataArray.
        month : int, optional
            As in `dependence_range`. A model of days takes `distance`, and gives 2 less the chance that one site
            passes its level on a day when the other does.
        """
        model = self._model if sites is None else self._model.of_years("extremal_coefficient(sites=...)")
        model, law, where = with_pair_law(model, month, Where.of(at, covariates, shorthand))
        theta = coefficients.extremal_coefficient(model, q, distance, sites, where, n, seed, law)
        return theta.with_bounds(model, confidence) if bounds else theta.value

    def empirical_extremal_coefficient(self, q: Any = None, *, sites: Sequence[Any] | None = None) -> xr.DataArray:
        """The extremal coefficient of the scores themselves: by pair with its `distance`, or of the set `sites`.

        Without `q` it is the F-madogram estimate, which pools every `q`.
        """
        return coefficients.empirical_extremal_coefficient(self._model, q, sites)

    def tail_coefficient(
        self, distance: Any, *, at: At = None, covariates: Climate | None = None, **shorthand: Any
    ) -> xr.DataArray:
        """The coefficient of tail dependence η of two sites at each `distance`, for a model whose `nu` is 0."""
        return coefficients.tail_coefficient(self._model, distance, Where.of(at, covariates, shorthand))

    def simulate(
        self,
        n: int = 1,
        *,
        seed: int | None = None,
        uniform: bool = False,
        given: Mapping[Any, float] | xr.DataArray | None = None,
        neighbours: int | None = None,
        chunks: int | str | Mapping[str, int | str] | None = None,
        at: At = None,
        covariates: Climate | None = None,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.DataArray:
        """Draw fields of maxima, or from a model of days whole seasons on `day`. Every sample is independent.

        Parameters
        ----------
        n : int
            The length of `sample`.
        seed : int, optional
            One seed gives one result, on any number of workers.
        uniform : bool
            Give scores instead of values in the data's units.
        given : dict or DataArray, optional
            {label: value} fixes one site; a grid cell is a tuple of labels, north before east: (lat, lon). A model of
            days takes an event, as `footprint` does, and draws versions of its days that agree with every value.
        neighbours : int, optional
            Use the nearest-neighbour approximation, as is done anyway for many sites. The attribute `simulation`
            records it.
        chunks : int, "auto" or {"sample": int}, optional
            Give the same values lazily, in chunks of so many samples, to be written or reduced in fixed memory.
        """
        model, where = self._model, Where.of(at, covariates, shorthand)
        if days := DayModel.of(model):
            if uniform or neighbours is not None:
                model.of_years("simulate with uniform= or neighbours=")
            if given is not None:
                return footprints.simulate(days, n, seed, given, where, progress, chunks, predictive)
            return seasons.simulate(days, n, seed, where, progress, chunks, predictive)
        return fields.simulate(model, n, seed, uniform, given, neighbours, where, progress, chunks, predictive)

    def footprint(
        self,
        event: xr.DataArray,
        *,
        at: At = "map",
        region: Any = None,
        reduce: str | None = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        seed: int | None = None,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """What an observed event brought between the gauges, and how rare that was. It needs a model of days.

        Parameters
        ----------
        event : DataArray
            One day at the fitted sites, or a run of days on `time`, with any gaps. Its dates set its climate.
        at : "map", None, Dataset or DataArray
            "map" is the land around stations, or a grid's own cells. None is the fitted sites, with the gaps filled.
        region : optional
            As in `regional_level`. The answer is then of each area's mean.
        reduce : "sum" or "mean", optional
            Of several days. The default is a sum for rain, and else a mean.
        seed : int, optional
            For a region. Answers at places are not random.

        Returns
        -------
        Dataset
            `footprint`, the mean given every site that has a value; its bounds `lower` and `upper`; and its
            `return_period`, among the windows of as many days.
        """
        options = Options.of(None, seed, confidence, progress, predictive)
        return footprints.footprint(self._model, event, region, reduce, Where.of(at, covariates, shorthand), options)

    def events(
        self,
        n: int,
        *,
        period: float = 1,
        min_area: float = 0.05,
        window: int | None = None,
        region: Any = None,
        months: str | Sequence[int] | None = None,
        reduce: str | None = None,
        reference: Climate | None = None,
        seed: int | None = None,
        chunks: int | str | Mapping[str, int | str] | None = None,
        at: At = None,
        covariates: Climate | None = None,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """The storms, heatwaves or cold spells of `n` years from a model of days, as `events` finds them in daily data.

        Parameters
        ----------
        n : int
            The years. If there are several climates, as by default with a trend, the years are spread over them.
        period, min_area, window, region, months, reduce
            As for daily data. The levels are the model's own.
        reference : dict, optional
            The climate of the levels, such as {"year": 1980}. By default they are those of the simulated years.
        chunks : int, "auto" or {"sample": int}, optional
            Leave `intensity` lazy, in chunks of so many years. The events themselves are found at once.

        Returns
        -------
        Dataset
            As for daily data. `year` is the sample, and `time` lies in the season of 2001.
        """
        if (days := DayModel.of(self._model)) is None:
            raise InputError("Events need a model of days. Fit the daily data of two or more sites, not their maxima.")
        request = Request(
            where=Where.of(at, covariates, shorthand),
            reference=reference,
            region=region,
            months=months,
            reduce=reduce,
            seed=seed,
            chunks=chunks,
            predictive=predictive,
            progress=progress,
        )
        return simulated_events(days, n, Rule(period, min_area, window), request)

    def extent(
        self,
        period: Any,
        *,
        reference: Climate,
        event: xr.DataArray | None = None,
        region: Any = None,
        weights: xr.DataArray | None = None,
        window: int | Sequence[int] | None = None,
        reduce: str | None = None,
        n: int = 10_000,
        seed: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.DataArray:
        """The share of the sites, or of a grid's area, past their own `period`-year level.

        Parameters
        ----------
        reference : dict
            The climate that sets the levels, such as {"year": 1950}.
        event : DataArray, optional
            The field to measure. Without it, `n` fields are simulated, on `sample`. A model of days gives each
            simulated year's largest share on one day, or in one window.
        region, window, reduce : optional
            As in `event_return_period`.
        weights : DataArray, optional
            By site. The default is equal for stations, and the cell's area on a grid.
        """
        measured = Statistic("extent", weights, period, reference, region=region).over(window, reduce)
        forecast = Forecast.of(self._model, predictive, progress)
        return rarity.extent(forecast, measured, event, n, seed, Where.of(at, covariates, shorthand))

    def event_return_period(
        self,
        event: Any,
        *,
        statistic: FieldStatistic | None = None,
        region: Any = None,
        weights: xr.DataArray | None = None,
        period: float | None = None,
        reference: Climate | None = None,
        window: int | Sequence[int] | None = None,
        reduce: str | None = None,
        n: int | None = None,
        seed: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """How rare an event was as a whole.

        Parameters
        ----------
        event : DataArray or float
            A field, matched by label; fields on a dimension of years, which becomes `event_year`; or the value of the
            statistic. Sites where a field is NaN are left out, and its own time does not set the climate. It
            counts as a year's maxima, so a field that is dated by its day is refused, except site by site. In a
            model of days it is one day, or a run of days on time, which sets the window.
        statistic : {"max", "min", "mean", "extent", "site"} or function
            What is measured. A function takes one field as a DataArray, and returns a number. "site" answers site by
            site, and is the default for a single series and for margins alone.
        region : optional
            A boolean DataArray, a box (west, east, south, north), a shapely geometry, or the path of a GeoJSON file or
            shapefile. A dict of these, or a mask with a dimension of its own, gives the dimension `region`.
            Among stations, a model of days takes the mean or the extent of an outline over all its land, unless the
            event is an observed field or there are `weights`.
        weights, period, reference
            As in `extent`. The weights also serve "mean".
        window : int or list of int, optional
            In a model of days, the statistic is taken on every run of so many days, and a year's value is its highest.
            A list gives the dimension `window`, from the same days.
        reduce : {"sum", "mean"}, optional
            How a window is reduced. The default is a sum for rain, and else a mean.
        n : int, optional
            So many plain fields, at every site. By default rare fields are favoured and weighted, until the Monte
            Carlo error is under 5%. A model of days draws plain years: by default 10,000, or fewer of many sites.

        Returns
        -------
        Dataset
            `return_period`, `lower`, `upper`, `monte_carlo_error`, `extrapolated`, and `is_lower_bound` where no draw
            reached the event.
        """
        model, where = self._model, Where.of(at, covariates, shorthand)
        measured = Statistic.of(model, statistic, weights, period, reference, region).over(window, reduce)
        options = Options.of(n, seed, confidence, progress, predictive)
        return rarity.event_return_period(model, event, measured, where, options)

    def regional_level(
        self,
        period: Any,
        *,
        statistic: FieldStatistic | None = None,
        region: Any = None,
        weights: xr.DataArray | None = None,
        extent_period: float | None = None,
        reference: Climate | None = None,
        window: int | Sequence[int] | None = None,
        reduce: str | None = None,
        n: int | None = None,
        seed: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """The value of a regional statistic that is reached with probability 1 / `period` in a year.

        Parameters
        ----------
        statistic, region, weights, reference, window, reduce, n
            As in `event_return_period`.
        extent_period : float, optional
            For "extent": the return period of the level that each site must pass.

        Returns
        -------
        Dataset
            `return_level`, `lower`, `upper`, `monte_carlo_error` and `extrapolated`.
        """
        model, where = self._model, Where.of(at, covariates, shorthand)
        measured = Statistic.of(model, statistic, weights, extent_period, reference, region, "extent_period").over(
            window, reduce
        )
        options = Options.of(n, seed, confidence, progress, predictive)
        return rarity.regional_level(model, period, measured, where, options)

    def probability(
        self,
        event: Any,
        *,
        statistic: FieldStatistic | None = None,
        region: Any = None,
        years: Any = None,
        joint: bool | Literal["event"] = False,
        weights: xr.DataArray | None = None,
        period: float | None = None,
        reference: Climate | None = None,
        window: int | Sequence[int] | None = None,
        reduce: str | None = None,
        n: int | None = None,
        seed: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """The probability of an event in a year, or of at least one in a span of years.

        Parameters
        ----------
        event, statistic, region, weights, period, reference, window, reduce, n
            As in `event_return_period`.
        years : (first, last), optional
            The span. Each year has its own covariates: the model's, or those of a series by year that is passed.
        joint : bool or "event"
            The probability that all the regions reach their events in the same year; with "site", that all sites do.
            "event" asks a model of days for all of them in one window.

        Returns
        -------
        Dataset
            `probability`, `lower`, `upper`, `monte_carlo_error`, `extrapolated`, and for a region `is_upper_bound`
            where no draw reached the event.
        """
        model, where = self._model, Where.of(at, covariates, shorthand)
        measured = Statistic.of(model, statistic, weights, period, reference, region).over(window, reduce)
        options = Options.of(n, seed, confidence, progress, predictive)
        return rarity.probability(model, event, measured, years, joint, where, options)

    def attribute(
        self,
        event: Any = None,
        *,
        return_period: Any = None,
        statistic: FieldStatistic | None = None,
        factual: Climate,
        counterfactual: Climate | Mapping[Any, Climate] | Sequence[Climate],
        region: Any = None,
        weights: xr.DataArray | None = None,
        period: float | None = None,
        reference: Climate | None = None,
        window: int | Sequence[int] | None = None,
        reduce: str | None = None,
        n: int | None = None,
        seed: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = False,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """How much likelier and stronger the factual climate makes an event than the counterfactual one.

        Parameters
        ----------
        event, statistic, region, weights, period, reference, window, reduce, n
            As in `event_return_period`.
        return_period : float or list of float, optional
            Instead of `event`: its return period in the factual climate.
        factual, counterfactual : dict
            The covariates of each climate, such as {"gmst": 1.2} and {"gmst": 0}. A dict of named counterfactuals, or
            a list of them, gives the dimension `counterfactual`.
        predictive : bool
            Allow for the error of the fit, as the other questions do. The default is the plain estimate, which the
            field publishes.
        covariates, **shorthand
            What both climates share, such as a place by `lon=` and `lat=`.

        Returns
        -------
        Dataset
            `probability_ratio`, `intensity_change`, `event`, `return_period` (on `climate`) and, for a quantity that
            cannot be negative, `relative_change` in per cent; each with `_lower` and `_upper`. `monte_carlo_error` is
            the ratio's.
        """
        model, shared = self._model, Where.of(at, covariates, shorthand)
        measured = Statistic.of(model, statistic, weights, period, reference, region).over(window, reduce)
        climates = Climates.of(factual, counterfactual, shared)
        options = Options.of(n, seed, confidence, progress, predictive)
        return attribution.attribute(model, event, return_period, measured, climates, options)

    def areal_reduction(
        self,
        period: Any,
        *,
        region: Any = None,
        window: int | Sequence[int] = 1,
        weights: xr.DataArray | None = None,
        n: int | None = None,
        seed: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        progress: bool | None = None,
        **shorthand: Any,
    ) -> xr.Dataset:
        """From a model of days: the return level of an area's mean total, over the mean of its places' levels.

        Parameters
        ----------
        region, window, weights, n
            As in `event_return_period`.

        Returns
        -------
        Dataset
            `areal_reduction`, `lower`, `upper`, `monte_carlo_error` and `extrapolated`; and the two plain levels,
            `area_level` and `site_level`.
        """
        measured = Statistic("mean", weights, region=region, window=window)
        where = Where.of(at, covariates, shorthand)
        options = Options.of(n, seed, confidence, progress, predictive=False)
        return areal_factors.areal_reduction(self._model, period, measured, where, options)

    def bootstrap(
        self,
        n: int = 300,
        *,
        seed: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Simulate the record `n` times with its own gaps, and refit the margins and the dependence to each.

        In a model with margins alone, the sites keep the dependence that their ranks show.

        Parameters
        ----------
        seed : int, optional
            One seed gives one result, on any number of workers.
        checkpoint : path-like, optional
            A file of the finished replicates. A killed run goes on from it.

        Returns
        -------
        Dataset
            The model with `bootstrap_*` variables on `replicate`. Every bound then comes from them.
        """
        return bootstrap.bootstrap(self._model, n, seed, checkpoint, progress)

    def validate(
        self, period: Any = (10, 100, 1000), *, folds: int = 5, predictive: bool = True, progress: bool | None = None
    ) -> xr.Dataset:
        """Refit without every `folds`-th year in turn, and judge the years that were left out.

        Each refit chooses its margins anew, and keeps the terms and the smoothness of the dependence.

        Parameters
        ----------
        period : list of float
            The return periods whose levels are judged.

        Returns
        -------
        Dataset
            `passed`: how often each level was passed, over how often it should be, with `lower` and `upper`; 1 is
            right. `impossible`: the per cent of values beyond the endpoint. `loss`: the quantile loss of the 100-year
            level; lower is better. `answered`. With a dependence, the unseen years' pairwise `log_likelihood`.
            A model of days adds the `window_*` of `diagnose`. They are of fitted years: a refit would need the days.
        """
        return validation.validate(self._model, period, folds, predictive, progress)

    def cross_validate(self, *, progress: bool | None = None) -> xr.Dataset:
        """Refit the dependence without each site, and score that site's pairs: `log_score`, where lower is better.

        Each refit starts from the full fit, and so keeps the sign of its covariate effects.
        """
        return validation.cross_validate(self._model, progress)

    def test_max_stability(self, n: int = 200, *, seed: int | None = None, progress: bool | None = None) -> xr.Dataset:
        """Test extremal-t against max-id by the likelihood ratio, calibrated on `n` simulated records.

        Returns
        -------
        Dataset
            `statistic` and `p_value`. A small p-value says that dependence changes with the rarity of the event.
            Unless you named the model, a large data set is tested on random pairs with about 100,000 pair-years.
        """
        return max_stability.test_max_stability(self._model.of_years("test_max_stability"), n, seed, progress)

    def diagnose(self, *, q: Any = DEFAULT_Q, sets: int = 10, progress: bool | None = None) -> xr.Dataset:
        """Check the margins and the dependence against the data.

        Parameters
        ----------
        q : list of float
            The probabilities at which empirical and fitted extremal coefficients are compared.
        sets : int
            Random sets of sites of each size from 2 to 20. With 0 nothing is simulated.

        Returns
        -------
        Dataset
            The values that `plot.diagnostics` draws. A model of days ignores `q` and `sets`. It gives `window_*` (the
            mean yearly extremes of areas), `spell_*` and `same_day_*`, each as `observed`, `modelled`, and the
            `lower` and `upper` bound of 95% of simulated records.
        """
        return diagnosis.diagnose(self._model, q, sets, progress)
