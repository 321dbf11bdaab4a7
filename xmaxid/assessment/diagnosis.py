"""Every check of a fit, in one Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from xmaxid.assessment.dependence_checks import pair_checks, set_checks
from xmaxid.assessment.margin_checks import margin_checks
from xmaxid.model.model import Model
from xmaxid.scene.arguments import check_count, levels
from xmaxid.scene.places import coords_on


def diagnose(model: Model, q: Any, sets: int, progress: bool | None) -> xr.Dataset:
    variables = margin_checks(model)
    coords = coords_on(model.dataset, {dim for variable in variables.values() for dim in variable.dims})
    if model.has_dependence:
        asked = levels(np.atleast_1d(q))
        coords["q"] = asked["q"].variable
        variables |= pair_checks(model, asked.values)
        if check_count(sets, "sets", least=0):
            variables |= set_checks(model, asked.values, sets, progress)
    return model.finish(variables, coords, "checks of the fit")
