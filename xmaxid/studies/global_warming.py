"""The usual covariate of an attribution study: the smoothed global mean temperature."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid import limits
from xmaxid.errors import Argument, InputError, listing
from xmaxid.labelled.alignment import time_axis
from xmaxid.labelled.cf import CREDITS, describe
from xmaxid.signatures import checks_arguments
from xmaxid.units.conversion import dequantified


def _by_year(gmst: Any) -> xr.DataArray:
    """The series on every year from its first to its last, with NaN in those that it lacks."""
    if isinstance(gmst, pd.Series):
        gmst = xr.DataArray(gmst.to_numpy(), {"time": gmst.index.to_numpy()}, "time")
    is_numeric = isinstance(gmst, xr.DataArray) and gmst.dtype.kind in "iuf" and gmst.size
    if not is_numeric or (axis := time_axis(gmst)) is None:
        raise InputError("The global temperature must be a DataArray or a Series of numbers, labelled by year.")
    dim, years = axis
    if len(np.unique(years)) < len(years):
        raise InputError(
            "The global temperature has several values a year. Average them first, as by .groupby('time.year').mean()."
        )
    limits.check_limit(int(np.ptp(years)), limits.YEARS, "The global temperature", "years", "Check its labels.")
    bare = dequantified(gmst).drop_vars([name for name in gmst.coords if dim in gmst[name].dims])
    bare = bare.rename({} if dim == "year" else {dim: "year"}).assign_coords(year=years.astype(int))
    return bare.compute().astype(float).reindex(year=np.arange(int(years.min()), int(years.max()) + 1))


def _baseline_mean(yearly: xr.DataArray, baseline: Any) -> xr.DataArray:
    ends = list(baseline) if isinstance(baseline, tuple | list) else []
    if len(ends) != 2 or not all(isinstance(end, Integral) for end in ends) or ends[0] > ends[1]:
        raise InputError(Argument("baseline", baseline), " takes a first and a last year, such as (1880, 1900).")
    limits.check_limit(int(ends[1]) - int(ends[0]), limits.YEARS, "The baseline", "years", "Check its ends.")
    values = yearly.reindex(year=np.arange(ends[0], ends[1] + 1))
    lacking = values.isnull().any([dim for dim in values.dims if dim != "year"])
    if lacking.any():
        raise InputError(
            f"The global temperature lacks {listing(values['year'].values[lacking.values])} of ",
            Argument("baseline", baseline),
            ". Choose years that it has, or pass ",
            Argument("baseline", None),
            ": a study uses only its differences.",
        )
    return values.mean("year")


@checks_arguments
def warming(
    gmst: xr.DataArray | pd.Series, *, smooth: int = 4, baseline: tuple[int, int] | None = (1880, 1900)
) -> xr.DataArray:
    """The global warming of each year: a trailing mean of the global temperature, less the baseline's mean.

    Parameters
    ----------
    gmst : DataArray or Series
        The global mean temperature or its anomaly, one value a year, such as ``xmaxid.catalog.load("gmst")``.
    smooth : int
        The years in each mean, which damps El Niño. The first years take as many as there are. A gap gives NaN in
        each mean that holds it.
    baseline : (int, int) or None
        The first and the last year of the climate that counts as no warming. None takes nothing off.

    Returns
    -------
    DataArray
        ``gmst`` on ``year``.
    """
    if isinstance(smooth, bool) or not isinstance(smooth, Integral) or smooth < 1:
        raise InputError(Argument("smooth", smooth), " must be a whole number of years, 1 or more.")
    yearly = _by_year(gmst)
    window = {"year": min(int(smooth), yearly.sizes["year"])}
    has_begun = yearly.notnull().cumsum("year") > 0
    gaps = (yearly.isnull() & has_begun).astype(float).rolling(window, min_periods=1).sum()
    result = yearly.rolling(window, min_periods=1).mean().where(gaps < 0.5)
    long_name = f"global mean temperature, trailing mean of {smooth} years"
    if baseline is not None:
        result, long_name = result - _baseline_mean(yearly, baseline), f"{long_name}, above {baseline[0]}-{baseline[1]}"
    result.attrs = describe(long_name, yearly.attrs.get("units"), difference=baseline is not None)
    return result.rename("gmst").assign_attrs({key: yearly.attrs[key] for key in CREDITS if key in yearly.attrs})
