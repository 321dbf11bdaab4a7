"""A model from known parameters."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import as_floats
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.parameter_checks import check_parameters
from xmaxid.errors import InputError
from xmaxid.fitting.altitude import with_altitude
from xmaxid.fitting.data import base_settings
from xmaxid.fitting.dependence_variables import parameter_variables
from xmaxid.fitting.status import status_variables
from xmaxid.formula import parse
from xmaxid.labelled import cf
from xmaxid.labelled.coordinates import locate
from xmaxid.labelled.layout import arrange, position_dims, required_position
from xmaxid.labelled.tail import Tail
from xmaxid.margins.ranks import UniformMargins
from xmaxid.model.format import check_names, seal
from xmaxid.model.model import Model
from xmaxid.model.settings import Dependence
from xmaxid.signatures import checks_arguments


@checks_arguments
def make_model(
    sites: xr.DataArray | xr.Dataset,
    *,
    model: str = "maxid",
    log_range: Mapping[str, float] | float,
    member_dim: str | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """A model with known dependence parameters and uniform margins.

    Parameters
    ----------
    sites : DataArray or Dataset
        Supplies the coordinates, with or without time. A Dataset's variables can be covariates too. A DataArray of
        scores in (0, 1) becomes the model's data, for `log_likelihood`.
    model : str
        The family, as in `fit_dependence`.
    log_range : dict or float
        The "intercept" (log km, or log of the planar unit) and a coefficient for each term, per unit of its covariate.
    member_dim : str, optional
        A dimension of independent records of one climate.
    **parameters
        `alpha`, `beta`, `nu`, `smoothness`, `nugget`, `anisotropy_ratio`, `anisotropy_angle`, as the family needs.

    Returns
    -------
    Dataset
        A model, which simulates and answers questions about dependence.
    """
    coefficients = dict(log_range) if isinstance(log_range, Mapping) else {"intercept": log_range}
    if "intercept" not in coefficients:
        raise InputError("log_range needs an 'intercept': the log of the range in km where every covariate is zero.")
    if not all(
        isinstance(value, Real | np.ndarray | xr.DataArray) and np.size(value) == 1 for value in coefficients.values()
    ):
        raise InputError("log_range takes a number for each term, such as {'intercept': 6, 'alt': -0.0002}.")
    terms = [term for term in coefficients if term != "intercept"]
    formula = parse(" + ".join(terms) or "1")
    if len(formula.terms) != len(terms) or any(term.kind != "linear" for term in formula.terms):
        raise InputError(
            "Each key of log_range must be one covariate, such as 'alt', or one product, such as 'alt:year'."
        )
    known = check_parameters(model, tuple(float(coefficients[term]) for term in ("intercept", *terms)), **parameters)

    data, layout = arrange(_coordinates(sites, formula.names), member_dim, need_time=False)
    required_position(layout.position)
    data = with_altitude(data, layout, formula.names)
    scores = as_floats(data["maxima"].values if layout.time and "maxima" in data else np.nan)
    is_scores = np.any(scores > 0) and not np.any((scores <= 0) | (scores >= 1))
    data = cf.inherited(data if is_scores else data.drop_vars("maxima", errors="ignore"), layout.position)
    if is_scores:
        data["maxima"] = data["uniform"] = data["maxima"].dims, scores, cf.describe("uniform score")
    frame = layout.frame(data)
    everywhere = np.ones((1, frame.shape[1]), bool)
    settings = base_settings(data, layout, everywhere, "uniform", "1", Tail.UPPER, UniformMargins.kind)
    settings = replace(settings, dependence=Dependence(model, formula.text))
    data = data.assign(parameter_variables(known, [term.label for term in formula.terms]))
    data = data.assign(status_variables(np.zeros(frame.shape[1], "int8"), frame, True))
    made = Model(data, settings)
    by_site = made.covariates(name for name in formula.names if name != "year" or layout.time)
    if not FAMILIES[model].range_varies_by_site and any(matrix.shape[1] > 1 for matrix in by_site.values()):
        raise InputError(f"The {model.title()} model cannot have a range that varies by site. Use model='extremal-t'.")
    return seal(data, settings, f"make {model} model from known parameters")


def _coordinates(sites: xr.DataArray | xr.Dataset, names: tuple[str, ...]) -> xr.Dataset:
    if isinstance(sites, xr.DataArray):
        if sites.name in names and sites.name not in sites.coords:
            sites = sites.assign_coords({sites.name: sites.variable})
        check_names([*sites.coords, *sites.dims])
        return sites.to_dataset(name="maxima").drop_attrs(deep=False)
    if not isinstance(sites, xr.Dataset):
        raise InputError("sites must be a DataArray or a Dataset with 'lon' and 'lat', or planar 'x' and 'y'.")
    located = locate(sites)
    if located is not None:  # Keep what lies on the sites or in time; a Dataset may hold much else.
        sites, position = located
        dims = {*position_dims(sites, position), "year", "time"}
        dims |= {str(dim) for name in (*names, "year") if name in sites.variables for dim in sites[name].dims}
        sites = sites.drop_dims([dim for dim in sites.dims if dim not in dims])
    sites = sites.set_coords([name for name in names if name in sites.data_vars])
    check_names(sites.coords)
    return sites.coords.to_dataset()
