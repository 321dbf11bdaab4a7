"""`model.maxid.plot`: the figures of a model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.assessment.day_checks import day_checks
from xmaxid.assessment.dependence_checks import DEFAULT_Q
from xmaxid.assessment.diagnosis import diagnose
from xmaxid.assessment.validation import validate
from xmaxid.errors import InputError
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.model.tree import ModelTree
from xmaxid.plot import canvas, coefficients, ranking, rarity
from xmaxid.plot.attribution import draw_attribution
from xmaxid.plot.diagnostics import draw_checks
from xmaxid.plot.maps.answers import mapped_levels, mapped_ranges
from xmaxid.plot.maps.footprints import draw_footprint, draw_periods
from xmaxid.plot.maps.network import draw_sites
from xmaxid.plot.maps.panels import check_lists
from xmaxid.plot.maps.results import draw_answer, draw_maps
from xmaxid.plot.projection_curves import check_projection, projection
from xmaxid.plot.questions import find_site, margins_have_a_map, on_a_map, site_at, with_year
from xmaxid.plot.site import draw_against, draw_return_curve, draw_trend
from xmaxid.plot.validation import draw_validation
from xmaxid.plot.words import climate_names
from xmaxid.products.changes import DEFAULT_RATE
from xmaxid.products.events.rarity import event_return_period
from xmaxid.products.events.setup import Statistic
from xmaxid.scene.arguments import Options
from xmaxid.scene.scene import At, Climate, Where, position_as_place
from xmaxid.signatures import checks_arguments


@checks_arguments
class Plots:
    """The figures of a model. Each method returns its matplotlib Figure.

    They take the "where and when" of the model's own methods: `at`, `covariates={"gmst": 1.5}` or just `gmst=1.5`, and
    `year`. Where a year is needed and none is given, it is the last that was fitted. `ax` draws a figure of one panel
    on existing axes; a map takes plain axes, or cartopy's with any projection. Levels and periods are predictive,
    unless `predictive=False`.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._model = Model.read(dataset)
        self._models = [self._model]
        self._whole: Model | ModelTree = self._model

    def _with_year(self, where: Where, names: Callable[[Model], Iterable[str]]) -> Where:
        """Add the last year that every model reaches, if one of their covariates `names` needs a year."""
        asked = [with_year(model, where, names(model)).given for model in self._models]
        years = [given["year"] for given in asked if "year" in given and "year" not in where.given]
        return replace(where, given={**where.given, "year": min(years)}) if years else where

    def _answer(self, question: Callable[..., xr.Dataset], values: list[Any], where: Where) -> xr.Dataset:
        return question(self._model, where, *values)

    def stations(self, *, names: bool = False, ax: Axes | None = None) -> Figure:
        """Map the sites, coloured by the number of years that were fitted.

        Parameters
        ----------
        names : bool
            Write each station's name beside it.
        """
        return draw_sites(self._model, names, ax)

    def return_level(
        self,
        period: Any = 100,
        *,
        window: int | None = None,
        reduce: str | None = None,
        at: At = "auto",
        covariates: Climate | None = None,
        change: bool | None = None,
        bounds: bool = False,
        false_discovery_rate: float | None = DEFAULT_RATE,
        predictive: bool = True,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Map return levels, with a panel for each period and climate. Extrapolated places are hatched.

        Parameters
        ----------
        period : float or list of float
            Return periods in years.
        window, reduce
            A model of days maps the sums or means over this many days.
        at : "auto", "map", None, Dataset or DataArray
            "auto" is a grid's own cells; for stations it is "map" if the model can answer there, else the stations.
        change : bool, optional
            For two climates: True draws only their difference, and False only the levels. The default is both.
        bounds : bool
            Draw the lower and the upper 95% bound on either side of each map, instead of a change.
        false_discovery_rate : float or None
            A change is marked where it is not significant. Of the unmarked places of a map, at most this share is
            expected to have no true change. None tests and marks nothing.
        """
        where = self._with_year(Where.of(at, covariates, shorthand), lambda model: model.parametric.names)
        check_lists({"period": period, **where.given})
        has_map = all(map(margins_have_a_map, self._models))
        answer = partial(self._answer, mapped_levels, [period, predictive, window, reduce])
        result, where = on_a_map(self._model, where, answer, has_map)
        return draw_answer(self._whole, result, where, change, bounds, false_discovery_rate, ax)

    def dependence_range(
        self,
        *,
        q: Any = 0.9,
        threshold: float | None = None,
        month: int | None = None,
        at: At = "auto",
        covariates: Climate | None = None,
        change: bool | None = None,
        bounds: bool = False,
        false_discovery_rate: float | None = DEFAULT_RATE,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Map the dependence range, with a panel for each `q` and climate.

        Parameters
        ----------
        q, threshold, month
            As in the model's `dependence_range`.
        at, change, bounds, false_discovery_rate
            As in `return_level`.
        """
        where = self._with_year(Where.of(at, covariates, shorthand), lambda model: model.range_names)
        if not self._model.settings.days:
            where, month = where.with_covariate("month", month), None
        check_lists({"q": q, **where.given})
        result, where = on_a_map(self._model, where, partial(self._answer, mapped_ranges, [q, threshold, month]))
        return draw_answer(self._whole, result, where, change, bounds, false_discovery_rate, ax)

    def footprint(
        self,
        event: xr.DataArray,
        *,
        at: At = "auto",
        reduce: str | None = None,
        covariates: Climate | None = None,
        predictive: bool = True,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Map what an event brought between the gauges, and beside it how rare that was. `ax` gets the first alone.

        Parameters
        ----------
        event, reduce
            As in the `footprint` of a model of days.
        at
            As in `return_level`.
        """
        options = Options.of(None, 0, 0.95, None, predictive)
        return draw_footprint(self._model, event, reduce, Where.of(at, covariates, shorthand), options, ax)

    def return_period(
        self,
        event: Any,
        *,
        reduce: str | None = None,
        covariates: Climate | None = None,
        predictive: bool = True,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Map the return period of an event at each site, in the climate of its own date or year.

        Parameters
        ----------
        event : DataArray
            One field at the sites. A model of days also takes a run of days, and reduces it as `footprint` does.
        """
        options = Options.of(None, 0, 0.95, None, predictive)
        return draw_periods(self._model, event, reduce, Where.of(None, covariates, shorthand), options, ax)

    def trend(
        self,
        site: Any = None,
        period: Any = (2, 10, 100),
        *,
        against: str = "year",
        event: Any = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Draw one site's maxima, and its return levels over the fitted years or those of `year=`.

        Parameters
        ----------
        site : label, optional
            A station's label or name, or a cell's tuple of labels. The default is the site with the most values.
            `lon=` and `lat=` name a site too, or the cell that holds them.
        against : str
            The horizontal axis: "year", or a covariate such as "gmst". Other covariates are then held at their means.
        event : float, optional
            A value to mark with a line.
        confidence : float
            Of the shaded intervals.
        """
        where = position_as_place(self._model, Where.of(None, covariates, shorthand))
        index = find_site(self._model, site) if where.at is None else site_at(self._model, site, where.at)
        if against != "year":
            return draw_against(self._model, index, against, period, event, where, confidence, predictive, ax)
        return draw_trend(self._model, index, period, where, confidence, predictive, ax, event)

    def return_curve(
        self,
        site: Any = None,
        period: Any = None,
        *,
        event: Any = None,
        at: At = None,
        covariates: Climate | None = None,
        confidence: float = 0.95,
        predictive: bool = True,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Draw one site's return level against the period, for each climate.

        The dots are the site's values, each moved to the last climate shown with its fitted probability kept.

        Parameters
        ----------
        site, event, confidence
            As in `trend`.
        period : list of float, optional
            The default runs to 500 years.
        at : Dataset or DataArray, optional
            A few places, instead of `site`.
        """
        where = position_as_place(self._model, Where.of(at, covariates, shorthand))
        if site is not None and where.at is not None:
            raise InputError("Pass site= for a fitted site or at= for another place, not both.")
        index = find_site(self._model, site) if where.at is None else None
        return draw_return_curve(self._model, index, period, where, confidence, predictive, ax, event)

    def extremal_coefficient(
        self,
        q: Any = None,
        *,
        by: str = "distance",
        distance: Any = None,
        month: int | None = None,
        at: At = None,
        covariates: Climate | None = None,
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Draw the empirical and the fitted extremal coefficient of two sites, as means over bins of distance.

        With `distance`, `at` or a covariate, the lines are instead the model's curves for those values, and the median
        over the fitted sites and years for what is not given.

        Parameters
        ----------
        q : float or list of float, optional
            The probabilities. With a single one, every pair is shown too.
        by : {"distance", "level"}
            The horizontal axis.
        month : int, optional
            A model of days draws its curves of the same day, for its whole season or for this month.
        """
        where = Where.of(at, covariates, shorthand)
        return coefficients.draw_coefficients(self._model, q, distance, by, month, where, ax)

    def days(self) -> Figure:
        """Draw a model of days against its record: the extremes of areas and windows, spells, and pairs of sites."""
        if (days := DayModel.of(self._model)) is None:
            raise InputError("This needs a model of days. Fit the daily data themselves, or use plot.diagnostics().")
        return draw_checks(self._model, xr.Dataset(day_checks(days)))

    def diagnostics(self, *, q: Any = DEFAULT_Q, sets: int = 10, progress: bool | None = None) -> Figure:
        """Draw the checks of the margins and of the dependence, with maps of each site's dependence on its neighbours.

        Parameters
        ----------
        q, sets, progress
            As in the model's `diagnose`. `sets=0` leaves out the panel that needs simulation.
        """
        return draw_checks(self._model, diagnose(self._model, q, sets, progress))

    def validation(
        self,
        result: xr.Dataset | None = None,
        *,
        predictive: bool = True,
        progress: bool | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw how often years that were left out of the fit passed each return level, over how often they should.

        Parameters
        ----------
        result : Dataset, optional
            Of `validate`. Without it the model is checked as by `validate()`, which refits it five times.
        """
        if result is None:
            result = validate(self._model, (10, 100, 1000), 5, predictive, progress)
        return draw_validation(result, ax)

    def event(
        self,
        event: xr.DataArray | xr.Dataset | float,
        *,
        statistic: Any = "mean",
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
        ax: Axes | None = None,
        **shorthand: Any,
    ) -> Figure:
        """Draw an event's return period in each climate, with its bounds.

        Parameters
        ----------
        event : DataArray, float or Dataset
            A field, or the value of its statistic; or a result of `event_return_period`, which is drawn as it is.
        statistic, region, weights, period, reference, window, reduce, n, seed, confidence, predictive, progress
            As in the model's `event_return_period`. The default climates are the first and the last fitted year.
        """
        model, where = self._model, Where.of(at, covariates, shorthand)
        if isinstance(event, xr.Dataset) and {"return_period", "lower", "is_lower_bound"} <= set(event.data_vars):
            return rarity.draw_event(model, event, climate_names(model, model.names), ax)
        where = with_year(model, where, model.names, -1 if where.given else [0, -1])
        measured = Statistic.of(model, statistic, weights, period, reference, region).over(window, reduce)
        options = Options.of(n, seed, confidence, progress, predictive)
        result = event_return_period(model, event, measured, where, options)
        return rarity.draw_event(model, result, climate_names(model, where.given), ax)

    def attribution(
        self, result: xr.Dataset, *, relative: bool | None = None, false_discovery_rate: float | None = DEFAULT_RATE
    ) -> Figure:
        """Draw the probability ratio and the change in intensity: as maps if they are by site, and else as bars.

        Parameters
        ----------
        result : Dataset
            Of `attribute`; or one source of a study, such as `result.sel(source="synthesis")`.
        relative : bool, optional
            Draw the change in per cent. That is the default for margins in the scale form.
        false_discovery_rate : float or None
            For maps, as in `return_level`.
        """
        return draw_attribution(self._model, result, relative, rate=false_discovery_rate)

    def projection(
        self, result: xr.Dataset, *, change: bool | None = None, bounds: bool = False, ax: Axes | None = None
    ) -> Figure:
        """Map projected levels, with a panel for each period and climate. One place gets its level against the warming.

        Parameters
        ----------
        result : Dataset
            Of `xmaxid.project`, with this model as the observations.
        change, bounds
            As in `return_level`.
        """
        check_projection(result)
        if all(result.sizes.get(dim, 1) == 1 for dim in self._model.layout.site_dims):
            return projection(result, ax=ax)
        options: dict[str, Any] = {"change": change, "bounds": bounds, "whole": True, "rate": None, "ax": ax}
        return draw_maps(self._model, result, "return_level", given=["gmst"], **options)

    def compare(self, table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
        """Draw how far each model is behind the best one.

        Parameters
        ----------
        table : DataFrame
            A result of `xmaxid.compare`. The score is the left-out log score if it has one, else CLIC.
        """
        figure = ranking.compare(table, ax=ax)
        canvas.stamp(ax or figure.axes[0], self._model.dataset.attrs)
        return figure
