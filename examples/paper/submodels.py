"""Table 1: the eight special cases of the model. The paper lists them; here each is also fitted."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from paper import application
from paper.counts import Counts
from paper.folder import Folder


def fit(out: Folder, number: int, altitude: str, anisotropic: bool) -> xr.Dataset:
    if not anisotropic:
        return application.model(out, number, altitude)
    compute = partial(application.fit_model, application.margins(out), number, altitude, free=["anisotropy"])
    return out.dataset(f"{application.key(number, altitude)}_anisotropic", compute)


def run(out: Folder, counts: Counts, altitude: str) -> None:
    rows = {}
    for stationary, anisotropic, has_nu in itertools.product((True, False), (False, True), (False, True)):
        model = fit(out, (6 if has_nu else 4) - stationary, altitude, anisotropic)
        rows[stationary, anisotropic, has_nu] = {
            **{name: model[name].item() for name in ("log_likelihood", "clic", "nu", "anisotropy_ratio")},
            "degrees_north_of_east": np.degrees(model["anisotropy_angle"].item()) if anisotropic else np.nan,
            "converged": bool(model["converged"]),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["stationary", "anisotropic", "free_nu"])
    out.table(f"table1_submodels_{altitude}", table)
