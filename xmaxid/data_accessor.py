"""`.maxid` on a DataArray: from data to a model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from xmaxid.fitting.dependence import DependenceOptions
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import fit_margins
from xmaxid.fitting.whole import fit_model
from xmaxid.maxima.block_maxima import block_maxima
from xmaxid.maxima.windows import WindowLike
from xmaxid.signatures import checks_arguments


@xr.register_dataarray_accessor("maxid")
@checks_arguments
class DataAccessor:
    """Block maxima and fits of data with one time dimension, on stations or on any grid."""

    def __init__(self, data: xr.DataArray) -> None:
        self._data = data

    def block_maxima(
        self,
        months: str | Sequence[int] | None = None,
        *,
        window: WindowLike = None,
        reduce: str = "mean",
        across: bool = False,
        min_coverage: float = 0.9,
        minima: bool = False,
        stamps: str = "auto",
        running_totals: bool | None = None,
    ) -> xr.DataArray:
        """One extreme a year from daily or finer data. Lazy data stay lazy.

        Parameters
        ----------
        months : str or list of int, optional
            A season such as "JJA" or "DJF", or consecutive month numbers. A block takes the year of its last month.
        window : int, str or timedelta, optional
            Calendar days of a running mean or sum, or a duration such as "24h", which slides by the data's own step.
            By default single steps.
        reduce : {"mean", "sum"}
            How a window is reduced. "sum" without a window gives the totals of single days.
        across : bool
            Let a window begin before its block. It belongs to the block in which it ends.
        min_coverage : float
            A block with a smaller share of its days present is NaN.
        minima : bool
            Take the lowest value, and mark the result so that a fit reads lower as rarer.
        stamps : {"auto", "start", "end"}
            "end" says that each value is that of the step before its time stamp. "auto" knows this of ERA5.
        running_totals : bool, optional
            Whether the values add up from step to step. By default ECMWF's accumulations are examined, which reads
            a sample even of lazy data.

        Returns
        -------
        DataArray
            On an integer `year`, with the coordinates `coverage` and `date_of_extreme`.
        """
        return block_maxima(
            self._data,
            months,
            window=window,
            reduce=reduce,
            across=across,
            min_coverage=min_coverage,
            minima=minima,
            stamps=stamps,
            running_totals=running_totals,
        )

    def fit_margins(
        self,
        *,
        margins: str = "auto",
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
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Fit the distribution of the maxima at each site.

        Parameters
        ----------
        margins : {"auto", "smooth", "local", "empirical", "uniform"}
            "auto" pools the sites, and lets the trend, the scale and the shape vary by place as far as unseen years
            support it. The others are one additive GEV model of your formulas; a GEV regression at each site; ranks;
            or data that are scores already. With a formula or `shape_penalty`, "auto" is smooth for stations and local
            for grids.
        trend : str or None
            The time terms of the default location, such as "gmst". None is stationary. The default is "s(year)" for a
            network, and "year" for a grid or one record.
        location, log_scale, shape : str, optional
            Formulas for the GEV parameters, such as "s(lon, lat) + alt + site + gmst". By default they are chosen
            from the data, and `describe` tells how. A number for `shape` holds it there: 0 is a Gumbel fit.
        form : {"auto", "shift", "scale"}
            Whether a trend adds to the location, or multiplies the location and the scale together. "auto" is "scale"
            for automatic margins of a quantity that cannot be negative, such as rain, and else "shift".
        shape_penalty : "auto", float or None
            "auto" shrinks a local shape on records under 50 values. None is plain maximum likelihood.
        outliers : {"drop", "keep"}
            "drop" names an impossibly mild value in a warning, marks it in `outlier`, and refits without it.
        minima : bool, optional
            Lower is rarer. By default this reads the mark that `block_maxima` leaves.
        years : (first, last), optional
            The years to fit, inclusive.
        covariates : dict of DataArray, optional
            Covariates besides the data's own coordinates, matched by label and calendar year.
        member_dim : str, optional
            A dimension of independent records of one climate, such as ensemble members.
        progress : bool, optional
            Show progress. By default it shows on long runs, in a terminal or a notebook.

        Returns
        -------
        Dataset
            A model with margins only. Sites with numeric labels out of order come back sorted, as CF requires.
        """
        options = MarginOptions(margins, trend, location, log_scale, shape, shape_penalty, outliers, minima, form)
        return fit_margins(self._data, options, years, covariates, member_dim, progress)

    def fit(
        self,
        *,
        model: str | None = None,
        log_range: str | None = None,
        free: str | Iterable[str] | None = None,
        fixed: Mapping[str, Any] | None = None,
        pairs: str | int | xr.DataArray = "auto",
        cutoff: float | None = None,
        margins: str = "auto",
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
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Fit the margins, then the dependence between sites. One site, or data with no position, get margins alone.

        Parameters
        ----------
        model, log_range, free, fixed, pairs, cutoff, progress
            As in `Dataset.maxid.fit_dependence`.
        margins, trend, location, log_scale, shape, form, shape_penalty, outliers, minima, years, covariates, member_dim
            As in `fit_margins`.

        Returns
        -------
        Dataset
            The model. Save it with `to_netcdf`, and ask it questions through `.maxid`.

        Examples
        --------
        >>> fit = txx.maxid.fit(years=(1918, 2018), log_range="alt + year")  # doctest: +SKIP
        """
        dependence = DependenceOptions(model, log_range, free, fixed, pairs, cutoff)
        options = MarginOptions(margins, trend, location, log_scale, shape, shape_penalty, outliers, minima, form)
        return fit_model(self._data, options, dependence, years, covariates, member_dim, progress)
