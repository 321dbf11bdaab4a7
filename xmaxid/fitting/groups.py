"""Fit one model for each label of the dimensions that `by=` names."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, listing, noted_warnings, warn
from xmaxid.fitting.data import loaded
from xmaxid.labelled.labels import Key, Labels
from xmaxid.labelled.layout import find_position, position_dims
from xmaxid.maxima.attributes import with_warnings
from xmaxid.maxima.windows import parse_window
from xmaxid.model.outcomes import Outcome, attempt, report
from xmaxid.model.tree import WINDOW, ModelTree
from xmaxid.parallel import map_tasks
from xmaxid.units.conversion import dequantified
from xmaxid.units.dates import find_time

By = str | Sequence[str] | None
Fit = Callable[..., xr.Dataset]

_LEAST_RISING = 0.8
"""Maxima are of sums if this share of their changes from one window to the next are rises. Sums of rain always rise,
but beside a gap, or from a sliding window to one of calendar days. Means nearly always fall."""
_HOURS = {"d": 24, "day": 24, "days": 24, "h": 1, "hr": 1, "hour": 1, "hours": 1, "min": 1 / 60, "minutes": 1 / 60}


def fit_by(fit: Fit, maxima: xr.DataArray, by: By, **arguments: Any) -> xr.Dataset | xr.DataTree:
    """`fit(maxima, **arguments)`; or with `by`, a tree of the same for each label."""
    if by is None:
        return fit(maxima, **arguments)
    labels = Labels.of(maxima, _checked_dims(maxima, by, arguments["member_dim"]))
    # All labels in one computation, since lazy maxima of several windows share their pass over the daily data.
    with noted_warnings() as warnings:
        data = loaded(dequantified(maxima).to_dataset(name="#maxima"), arguments["progress"])
    maxima = with_warnings(data["#maxima"].rename(maxima.name), warnings)
    items = [(key, labels.share(maxima, key)) for key in labels.keys]
    shared = fit, labels, arguments | {"progress": False}
    outcomes = map_tasks(_fit_one, items, *shared, label="Fitting each label", progress=arguments["progress"])
    models, failures = report(
        labels, dict(zip(labels.keys, outcomes, strict=True)), "cannot be fitted, and its answers will be NaN"
    )
    return ModelTree(labels, models, failures, _durations(maxima, labels)).to_tree()


def _fit_one(item: tuple[Key, xr.DataArray], fit: Fit, labels: Labels, arguments: Mapping[str, Any]) -> Outcome:
    key, maxima = item
    return attempt(lambda: fit(maxima, **labels.share(arguments, key)))


def _checked_dims(maxima: xr.DataArray, by: Any, member_dim: str | None) -> tuple[str, ...]:
    dims = tuple(by) if isinstance(by, list | tuple) else (by,)
    if not dims or not all(isinstance(dim, str) for dim in dims) or len(set(dims)) < len(dims):
        raise InputError(Argument("by"), " takes the name of a dimension, or a list of different ones.")
    sites = _site_dims(maxima, dims)
    time = maxima["year"].dims if "year" in maxima.coords and maxima["year"].ndim == 1 else ()
    with suppress(InputError):  # The fit itself says so if there is no time.
        time = time or (find_time(maxima),)
    for dim in dims:
        given = Argument("by", dim)
        if dim not in maxima.dims:
            raise InputError(given, f" is not a dimension of the data: they have {listing(maxima.dims)}.")
        if dim in sites:
            remedy = "For margins of each site's own, pass ", Argument("margins", "local"), "."
            raise InputError(given, " is a dimension of the sites, which one model holds together. ", *remedy)
        if dim in time:
            raise InputError(given, " is the time, which every fit needs. Choose years with ", Argument("years"), ".")
        if dim == member_dim:
            raise InputError(given, " fits its labels apart, and ", Argument("member_dim", dim), " together. Keep one.")
    return dims


def _site_dims(maxima: xr.DataArray, dims: Sequence[str]) -> tuple[str, ...]:
    """The dimensions of the sites. A position may also differ by label, as a region's centre does between grids."""
    data = maxima.to_dataset(name="#maxima")
    placed, position = find_position(data)
    sites = position_dims(placed, position) if position else ()
    # No grid has a third axis, or one that is labelled with text.
    others = tuple(dim for dim in sites if dim not in dims or (len(sites) < 3 and data[dim].dtype.kind not in "OSUT"))
    return others or sites


def _hours(labels: Labels) -> list[float] | None:
    """The length of each window. A bare number is of days, as in `block_maxima`."""
    if WINDOW not in labels.coords:
        return None
    window = labels.coords.get("window_hours", labels.coords[WINDOW])
    if window.dtype.kind == "m":
        return list(map(float, window.values / np.timedelta64(1, "h")))
    if window.dtype.kind in "iuf":
        unit = _HOURS.get(window.attrs.get("units", "day"))
        return None if unit is None else [float(length) * unit for length in window.values]
    try:
        spans = [parse_window(int(text) if text.isdecimal() else text) for text in map(str, window.values)]
    except InputError:
        return None
    return [span.seconds / 3600 for span in spans if span]


def _durations(maxima: xr.DataArray, labels: Labels) -> list[tuple[float, float]] | None:
    """What sorts the windows, if the maxima grow with them. The values tell, since attributes are easily lost."""
    if WINDOW not in labels.dims:
        return None
    if (hours := _hours(labels)) is None:
        warn(
            "The labels of 'window' are not lengths of time, so the levels of different windows may cross. Label "
            "them with numbers of days, or with durations such as '6h'."
        )
        return None
    values = maxima.transpose(WINDOW, ...).values.reshape(len(hours), -1).astype(float)
    means = [float(np.mean(row[np.isfinite(row)])) if np.isfinite(row).any() else 0.0 for row in values]
    durations = list(zip(hours, means, strict=True))
    order = sorted(range(len(hours)), key=durations.__getitem__)
    ordered = values[[window for window in order if np.isfinite(values[window]).any()]]
    rises = np.count_nonzero(ordered[1:] > ordered[:-1])
    falls = np.count_nonzero(ordered[1:] < ordered[:-1])
    return durations if rises >= _LEAST_RISING * (rises + falls) else None
