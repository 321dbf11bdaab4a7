"""The variables that hold the splines of a model's log range. They share a prefix that the data do not use."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmaxid.dependence.estimation.fit import DependenceFit
from xmaxid.dependence.range_model import SplineRange
from xmaxid.model.settings import Settings


def spline_variables(
    data: xr.Dataset, range_model: SplineRange, fit: DependenceFit
) -> tuple[dict[str, xr.Variable], dict[str, object]]:
    """The variables, and the settings that find and read them."""
    prefix, (settings, numbers) = "range_spline_", range_model.state()
    while any(str(name).startswith(prefix) for name in (*data.variables, *data.dims)):
        prefix = f"fitted_{prefix}"
    arrays = {
        "coefficient": (["column"], fit.parameters.log_range[-len(fit.penalty) :], "coefficient of each column"),
        "penalty": (["column"], fit.penalty, "penalty of each column, for one pair-year"),
        "edf": (["column"], fit.freedom, "effective degrees of freedom of each column"),
        "basis": (["number"], numbers, "knots and transforms"),
        "covariance": (["row", "row_other"], fit.covariance, "covariance of the other parameters, then of the columns"),
    }
    variables = {
        prefix + name: xr.Variable(
            [prefix + dim for dim in dims], np.array(values), {"long_name": f"splines of the log range: {long_name}"}
        )
        for name, (dims, values, long_name) in arrays.items()
    }
    return variables, {"prefix": prefix, "design": settings["design"]}


def is_of_splines(name: Hashable, settings: Settings) -> bool:
    return settings.range_splines is not None and str(name).startswith(settings.range_splines["prefix"])
