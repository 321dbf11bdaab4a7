"""Every check of a fit, in one Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.assessment.day_checks import day_checks
from xmaxid.assessment.dependence_checks import pair_checks, set_checks, site_checks
from xmaxid.assessment.margin_checks import margin_checks
from xmaxid.labelled.layout import Frame
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.scene.arguments import TASK_BYTES, check_count, probabilities
from xmaxid.scene.places import coords_on

_OWN_DIMS = ("rank", "pooled_rank", "bin", "set", "set_size")


def diagnose(model: Model, q: Any, sets: int, progress: bool | None) -> xr.Dataset:
    data = model.dataset.rename({dim: f"data_{dim}" for dim in _OWN_DIMS if dim in model.dataset.dims})
    rows, columns = (
        {f"data_{dim}" if dim in _OWN_DIMS else dim: size for dim, size in sizes.items()}
        for sizes in (model.frame.rows, model.frame.columns)
    )
    variables = margin_checks(model, Frame(rows, columns))
    coords = coords_on(data, {dim for variable in variables.values() for dim in variable.dims})
    if days := DayModel.of(model):
        variables |= day_checks(days)
    elif model.has_dependence:
        asked = probabilities(np.atleast_1d(q))
        limits.check_sizes({"q": asked.size, "pair": len(model.pairs.first)}, bytes_each=64)
        coords["q"] = asked["q"].variable
        variables |= pair_checks(model, asked.values)
        by_site = site_checks(model, asked.values, Frame(rows, columns))
        variables |= {f"model_{name}" if name in data.coords else name: own for name, own in by_site.items()}
        if check_count(sets, "sets", least=0, bytes_each=20 * TASK_BYTES):
            variables |= set_checks(model, asked.values, sets, progress)
    return model.finish(variables, coords, "checks of the fit")
