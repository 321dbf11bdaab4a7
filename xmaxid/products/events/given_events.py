"""An event as the user gives it: a field, a stack of fields, or values of the statistic."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.errors import InputError
from xmaxid.labelled.alignment import align, as_field, time_axis
from xmaxid.labelled.sentinels import find_sentinels
from xmaxid.maxima.choices import WINDOW
from xmaxid.model.model import Model
from xmaxid.products.events.dated_events import check_is_yearly, days_dim
from xmaxid.products.events.setup import Statistic
from xmaxid.products.levels import site_values
from xmaxid.regions.masks import REGION
from xmaxid.scene.arguments import check_units
from xmaxid.scene.mended_values import as_the_fit_took
from xmaxid.scene.scene import Scene, argument
from xmaxid.scene.screen import fitted_values

_OF_NUMBERS = ("event_year", "value", "period", REGION, WINDOW)
_DAY = "day of the event"


def read_event(model: Model, scene: Scene, event: Any, statistic: Statistic) -> xr.DataArray:
    """The event, higher when rarer. Fields lie on the places' dimensions, and values of the statistic do not."""
    if event is None:
        raise InputError("The event must be a field of values, such as maxima.sel(year=2019), or a number.")
    event = as_the_fit_took(model, event)
    is_of_days = statistic.is_regional and model.settings.days is not None
    if (windows := statistic.windows) is not None:
        event = windows.in_model_units(model, event)
    if is_of_days and windows is not None and (dim := days_dim(model, event)):
        days = event.drop_vars([name for name, own in event.coords.items() if dim in own.dims]).rename({dim: _DAY})
        field = read_event(model, scene, days, statistic)
        if _DAY not in field.dims:
            return field
        return field.sum(_DAY, skipna=False) if windows.is_sum else field.mean(_DAY, skipna=False)
    if statistic.is_regional and not is_of_days:
        check_is_yearly(model, event)
    sizes, is_single = scene.places.sizes, scene.frame.shape[1] == 1
    if isinstance(event, pd.Series) and is_single and not sizes:
        event = xr.DataArray(event.rename_axis("time" if isinstance(event.index, pd.DatetimeIndex) else "year"))
    if not is_single and not is_numbers(scene, event):
        event = as_field(event, list(sizes), "The event")
    elif statistic.kind != "site" and is_numbers(scene, event):
        return _numbers(model, scene, event, statistic)
    field = site_values(model, scene, event, "The event", mild="dropped" if is_of_days else "impossible")
    field = field.squeeze([d for d in field.dims if d not in (*sizes, WINDOW) and field.sizes[d] == 1], drop=True)
    if (lacking := [dim for dim in sizes if dim not in field.dims]) and not (is_single or is_numbers(scene, event)):
        raise InputError(
            f"The event has no dimension {lacking[0]!r}. Give a value for each site, with NaN where there is none."
        )
    model.margins.check_values(field.values, "the event")
    return field.copy(data=model.tail.orient(field.values))


def taken_as(model: Model, event: Any, statistic: Statistic) -> dict[str, str]:
    """The attribute by which a regional result says what its event was compared with."""
    if event is None or not statistic.is_regional:
        return {}
    if statistic.windows is not None:
        return {"event_taken_as": statistic.windows.words}
    if not model.distribution.of_extremes:
        return {"event_taken_as": "a year's values"}
    extremes = model.values_in_words
    return {"event_taken_as": f"a year's {extremes}, which each site may have had on another day"}


def is_numbers(scene: Scene, event: Any) -> bool:
    """A bare list as long as the sites is more likely a field that has lost its labels."""
    if not isinstance(event, xr.DataArray):
        is_labelled = isinstance(event, dict | pd.Series | pd.DataFrame | xr.Dataset)
        return not is_labelled and (
            np.ndim(event) == 0 or np.size(event) != scene.frame.shape[1] or np.size(event) == 1
        )
    in_time = (time_axis(event) or ("",))[0]
    is_placed = bool(set(scene.places.sizes) & {*event.dims, *event.coords})
    return not is_placed and set(event.dims) <= {*_OF_NUMBERS, *scene.rows, in_time}


def _numbers(model: Model, scene: Scene, event: Any, statistic: Statistic) -> xr.DataArray:
    values = argument(event, "value", {"long_name": "value of the statistic"})
    if not np.isfinite(values).all():
        raise InputError("The event must be finite. Leave out the values that are missing.")
    if statistic.kind == "extent" and np.any((values < 0) | (values > 1)):
        raise InputError("An extent is a share of the region, from 0 to 1. Divide a per cent by 100.")
    if statistic.kind in ("max", "min", "mean"):
        check_units(model, values, "The event")
        if find_sentinels(values.values, fitted_values(model)).any():
            raise InputError("The event is a code for a missing value. Give the value of the statistic.")
    labels = {dim: values[dim].variable for dim in values.dims if dim in values.coords}
    if (axis := time_axis(values)) is not None:
        labels.pop(axis[0], None)
        labels["event_year"] = xr.Variable("event_year", axis[1], {"long_name": "year of the value"})
        values = values.drop_vars(list(values.coords)).rename({axis[0]: "event_year"})
    values = xr.DataArray(values.variable.copy(data=statistic.tail(model).orient(values.values * 1.0)), labels)
    values = align(values, scene.coords, scene.rows, "The event")
    if values.isnull().any():
        raise InputError("The event lacks a value for some of the climates. Give it their labels, or none.")
    return values
