"""A model of years knows only fields of yearly maxima, which mix many storms. One day's field is no such thing."""

from typing import Any

import pandas as pd
import xarray as xr

from xmaxid.errors import InputError
from xmaxid.model.model import Model
from xmaxid.units.dates import format_time, is_dates

_ROUTE = (
    "Fit the yearly maxima of the area's mean, daily.maxid.block_maxima(region=...).maxid.fit(), and ask that model "
    "for the return_period of the day's mean."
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
