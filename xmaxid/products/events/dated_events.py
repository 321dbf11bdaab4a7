"""A model answers in the kind of field that it was fitted to: yearly maxima, which mix many storms, or days."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.labelled.alignment import time_axis
from xmaxid.model.model import Model
from xmaxid.products.days.windows import Windows, site_windows
from xmaxid.products.events.setup import Statistic
from xmaxid.units.dates import days_apart, format_time, is_dates

_ROUTE = (
    "Ask a model of days, daily.maxid.fit(). Or fit the yearly maxima of the area's mean, "
    "daily.maxid.block_maxima(region=...).maxid.fit(), and ask that model for the return_period of the day's mean."
)
_MOST_USUAL_DAYS = 2  # A stamp in the middle of a year or a season moves by a day in leap years.


def _stamps(coords: Any, site_dims: tuple[str, ...]) -> list[Any]:
    """The dates that label whole fields. Those of each site's own maximum do not."""
    labels = (own for own in coords.values() if not set(own.dims) & set(site_dims) and is_dates(own.values.ravel()))
    return [stamp for own in labels for stamp in pd.Index(own.values.ravel()).dropna()]


def check_is_yearly(model: Model, event: Any) -> None:
    """Refuse an event with a date, unless it is a fitted year's stamp, or the day on which all those fall."""
    if not isinstance(event, xr.DataArray):
        return
    site_dims = model.layout.site_dims
    fitted = {(own.year, own.month, own.day) for own in _stamps(model.dataset.coords, site_dims)}
    usual = {(month, day) for _, month, day in fitted}
    for stamp in _stamps(event.coords, site_dims):
        is_usual = len(usual) <= _MOST_USUAL_DAYS and (stamp.month, stamp.day) in usual
        if not is_usual and (stamp.year, stamp.month, stamp.day) not in fitted:
            raise InputError(
                f"The event is dated {format_time(stamp)}, but this model is of whole years, whose fields mix many "
                f"events. One day would come out too common. {_ROUTE} statistic='site' takes days too. If the event "
                "does hold a year's extremes, drop its date."
            )


def days_dim(model: Model, event: Any) -> str | None:
    """The dimension of an event's days, which must be one run of fields."""
    if not isinstance(event, xr.DataArray):
        return None
    if "date_of_extreme" in event.coords:
        if set(model.layout.site_dims) & set(event.dims):
            model.of_years("A field of block maxima, which mixes many days,")
        return None  # They are the yearly extremes of an area's mean, and so values of the statistic.
    if "event_id" in event.coords and "time" in event.coords:
        raise InputError(
            "An event set's intensity is a total or a peak over the event's days, and not one day's field. Select "
            "those days of the daily data. For totals over one window, drop 'time' and 'year', and pass window=."
        )
    if (axis := time_axis(event)) is None:
        return None
    dim, remedy = axis[0], "Give one day, one run of days on time, or several events on a dimension without dates."
    times = event[dim].values
    if not is_dates(times) or not set(model.layout.site_dims) <= set(event.dims):
        raise InputError(f"This is a model of days, and the event's {dim!r} does not hold fields of days. {remedy}")
    apart = days_apart(times)
    if (apart < 1).any():
        raise InputError("The event's dates are not one day apart. Sort them, or resample finer data to days.")
    if (apart > 1).any():
        raise InputError(f"The event's dates are not one day apart. {remedy}")
    return dim


def _check_season(model: Model, event: xr.DataArray, days: int) -> None:
    """An event of so many `days` must fit in the season, and should fall in it."""
    assert model.settings.days is not None
    months, longest = model.settings.days.months, sum(model.settings.days.month_lengths)
    if days > longest:
        raise InputError(f"The event has {days} days, and the model's season {longest}. Select the days of the event.")
    stamps = _stamps(event.coords, model.layout.site_dims)
    if stamps and not any(stamp.month in months for stamp in stamps):
        warn(
            f"The event is dated {format_time(stamps[0])}, outside the model's months, {listing(months, 12)}. The "
            "answer is how often those months bring such an event. Fit a season that holds it."
        )


def over_days(model: Model, statistic: Statistic, event: Any) -> Statistic:
    """The statistic with its windows settled. In a regional question, an event of several days sets the window."""
    window, reduce = statistic.window, statistic.reduce
    if not (model.settings.days and statistic.is_regional):
        return replace(statistic, windows=site_windows(model, window, reduce, event))
    dim = days_dim(model, event)
    if isinstance(event, xr.DataArray):
        _check_season(model, event, event.sizes[dim] if dim else 1)
    if dim:
        if window is not None and not np.array_equal(window, event.sizes[dim]):
            raise InputError(Argument("window", window), f" is not the event's {event.sizes[dim]} days. Leave it out.")
        window = event.sizes[dim]
    return replace(statistic, windows=Windows.of(model, window, reduce, event))
