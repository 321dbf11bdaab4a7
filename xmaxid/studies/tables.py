"""Any result as a table to read or to paste: rounded, with each interval beside its estimate."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid import limits
from xmaxid.digits import interval, lone_number, rarity_interval
from xmaxid.errors import Argument, InputError
from xmaxid.signatures import checks_arguments
from xmaxid.studies.synthesis import as_shown


def _bounds(result: xr.Dataset) -> dict[str, tuple[str, str]]:
    """The names of each estimate's bounds. Plain `lower` and `upper` are of the first numbers on their dimensions."""
    names = list(map(str, result.data_vars))
    bounds = {name: (f"{name}_lower", f"{name}_upper") for name in names}
    bounds = {name: ends for name, ends in bounds.items() if set(ends) <= set(names)}
    if {"lower", "upper"} <= set(names):
        taken = {"lower", "upper", *bounds, *(end for ends in bounds.values() for end in ends)}
        for name in (name for name in names if name not in taken and result[name].dtype.kind == "f"):
            if set(result[name].dims) == set(result["lower"].dims):
                return {name: ("lower", "upper"), **bounds}
    return bounds


def _is_rarity(data: xr.DataArray) -> bool:
    """Whether it holds periods, probabilities of events or their ratios, of which data tell only the moderate ones."""
    words = data.attrs.get("long_name", "")
    is_period = "return period" in words and data.attrs.get("units") == "year"
    return is_period or "probability ratio" in words or "probability of the event" in words


def _texts(result: xr.Dataset, name: str, ends: tuple[str, str] | None, digits: int) -> xr.DataArray:
    if result[name].dtype.kind != "f" and not ends:
        return result[name]
    parts = xr.broadcast(*(result[own] for own in (name, *(ends or (name, name)))))
    with_bounds = rarity_interval if _is_rarity(result[name]) else interval

    def text(value: float, lower: float, upper: float) -> str:
        if lower == value == upper or not ends:  # An event that was given has no error, nor has a gauge's own value.
            return lone_number(value, digits)
        return with_bounds(value, lower, upper, digits)

    texts = [text(*row) for row in np.reshape(parts, (3, -1)).astype(float).T]
    return parts[0].copy(data=np.array(texts, object).reshape(parts[0].shape))


def _as_dataset(result: Any) -> xr.Dataset:
    if isinstance(result, pd.DataFrame):
        return xr.Dataset({str(name): ("row", column.to_numpy()) for name, column in result.items()})
    if isinstance(result, xr.DataArray):
        return result.to_dataset(name="value" if result.name is None or result.name in result.coords else result.name)
    if not isinstance(result, xr.Dataset) or not result.data_vars:
        raise InputError(
            f"A table is made of a result, such as that of return_level, not of a {type(result).__name__}."
        )
    if "margin_status" in result and "maxima" in result:
        raise InputError("This is a model, not an answer. Pass its .maxid.summary(), or the result of a question.")
    return result


@checks_arguments
def table(result: xr.Dataset | xr.DataArray | pd.DataFrame, *, digits: int = 2) -> pd.DataFrame:
    """A result as rounded text, one row an answer, with each interval beside its estimate: "21 (6.6 to 340)".

    Parameters
    ----------
    result : Dataset, DataArray or DataFrame
        Of any question, or of `study`, `synthesize`, `evaluate` or `summary`.
    digits : int
        The significant digits of each number, and of the width of its interval: 35.2 (34.8 to 35.9) keeps three.
        A number with no bounds gets two more.

    Returns
    -------
    DataFrame
        The two climates of `attribute`, and the futures of a study, get a column each.
        Draws, replicates and empty columns are left out. A period or a ratio that is above 10,000, and over 100 times
        its lower bound, reads "over 10000".
    """
    if isinstance(digits, bool) or not isinstance(digits, Integral) or not 1 <= digits <= 12:
        raise InputError(Argument("digits", digits), " must be a whole number from 1 to 12.")
    data = _as_dataset(result)
    limits.check_sizes(max(data.values(), key=lambda own: own.size).sizes, bytes_each=64)
    data = as_shown(data.compute())
    bounds = _bounds(data)
    names = [str(name) for name in data.data_vars if not any(name in ends for ends in bounds.values())]
    rows = data[next(iter(bounds), names[0])]
    index = pd.MultiIndex.from_product([data[dim].values for dim in rows.dims] or [[0]], names=rows.dims or None)
    columns = {}
    for name in (name for name in names if name == rows.name or data[name].notnull().any()):
        spare = [dim for dim in data[name].dims if dim not in rows.dims]
        if spare not in ([], ["climate"], ["future"]) or "grid_mapping_name" in data[name].attrs:
            continue
        texts = _texts(data, name, bounds.get(name), int(digits))
        labels = data[spare[0]].values if spare else ()
        parts = {f"{name} ({label})": texts.isel({spare[0]: at}) for at, label in enumerate(labels)} or {name: texts}
        columns |= {title: part.variable.set_dims(rows.sizes).values.ravel() for title, part in parts.items()}
    if isinstance(result, pd.DataFrame):
        return pd.DataFrame(columns, result.index)
    return pd.DataFrame(columns, index if index.nlevels > 1 else index.get_level_values(0))
