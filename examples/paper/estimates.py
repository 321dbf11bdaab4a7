"""Table 2: the estimates of Models 1 to 6, with 95% bootstrap intervals."""

import numpy as np
import pandas as pd
import xarray as xr

from paper import application
from paper.counts import Counts
from paper.folder import Folder

NUMBERS = ["estimate", "lower", "upper"]


def in_paper_units(model: xr.Dataset, altitude: str) -> pd.DataFrame:
    """The paper measures distance in 1000 km and altitude in km; the model, in km and m."""
    summary = model.maxid.summary()[NUMBERS]
    rows = {
        "alpha": ("alpha", 1, 0),
        "beta": ("beta", 1, 0),
        "lambda0": ("log_range[intercept]", 1, -np.log(1000)),
        "lambda1": (f"log_range[{altitude}]", 1000, 0),
        "lambda2": ("log_range[t]", 1, 0),
        "nu": ("nu", 1, 0),
    }
    estimated = set(model["parameter"].values)
    return pd.DataFrame(
        {name: factor * summary.loc[row] + shift for name, (row, factor, shift) in rows.items() if row in estimated}
    ).T


def outcomes(model: xr.Dataset) -> dict[str, int]:
    """How many replicates ended in each way."""
    status = model["bootstrap_status"]
    flags = zip(status.attrs["flag_meanings"].split(), status.attrs["flag_values"], strict=True)
    return {meaning: int((status == value).sum()) for meaning, value in flags}


def run(out: Folder, counts: Counts, altitude: str) -> None:
    models = {number: application.bootstrapped(out, number, altitude, counts.replicates) for number in range(1, 7)}
    table = pd.concat({n: in_paper_units(model, altitude) for n, model in models.items()}, names=["model", "parameter"])
    out.table(f"table2_estimates_{altitude}", table)
    ended = pd.DataFrame.from_dict({n: outcomes(model) for n, model in models.items()}, orient="index")
    out.table(f"replicates_{altitude}", ended.rename_axis("model"))
