"""How often 95% intervals of the dependence cover the truth, when the margins are estimated too.

The truth is the max-id fit of the paper's stations with log_range="alt + year". Records are drawn from it with the real
gaps. With the argument `bootstrap`, the bounds are those of a bootstrap, which takes forty times as long a record.
"""

import sys
import warnings
from typing import NamedTuple

import pandas as pd
import xarray as xr

import xmaxid
from benchmarks.unit import SHARED, report


class Design(NamedTuple):
    selection: dict
    model: str
    records: int


SHORT, LONG = {"year": slice(1961, 2000), "station": slice(None, None, 2)}, {"year": slice(1918, 2018)}
DESIGNS = {
    "22 stations x 40 years, maxid": Design(SHORT, "maxid", 300),
    "22 stations x 40 years, automatic": Design(SHORT, "auto", 300),
    "44 stations x 101 years, automatic": Design(LONG, "auto", 100),
}
OPTIONS = {"margins": "smooth", "log_range": "alt + year"}
REPLICATES, BOOTSTRAPPED = 39, 100
WHERE = {"alt": 500, "year": 1980}


def _answers(fit):
    """Each quantity's estimate and bounds."""
    table = fit.maxid.summary()[["estimate", "lower", "upper"]]
    ranges = fit.maxid.dependence_range(**WHERE)
    theta = fit.maxid.extremal_coefficient(0.99, distance=300, bounds=True, **WHERE)
    return {
        "altitude effect": table.loc["log_range[alt]"].tolist(),
        "trend": table.loc["log_range[year]"].tolist(),
        "dependence range": [float(ranges[name]) for name in ("dependence_range", "lower", "upper")],
        "θ(0.99) at 300 km": [float(theta[name]) for name in ("extremal_coefficient", "lower", "upper")],
    }


def _coverage(truth, name, design, bootstrap):
    true, rows = _answers(truth), []
    for seed in range(BOOTSTRAPPED if bootstrap else design.records):
        record = truth.maxid.simulate(seed=seed, predictive=False).squeeze("sample", drop=True)
        fit = record.where(truth["maxima"].notnull()).sel(design.selection).maxid.fit(model=design.model, **OPTIONS)
        found = _answers(fit.maxid.bootstrap(REPLICATES, seed=seed) if bootstrap else fit)
        rows.append({key: lower <= true[key][0] <= upper for key, (_, lower, upper) in found.items()})
    for key, covered in pd.DataFrame(rows).astype(float).items():
        job = f"{name}: {key} (n={len(covered)}, ±{100 * covered.sem():.1f})"
        report(job, 100 * covered.mean(), "%", at_least=92, at_most=98)


def run(unit=None, bootstrap=False):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    txx = xr.load_dataarray(SHARED / "data" / "ecad_txx_44.nc")
    truth = txx.maxid.fit(years=(1918, 2018), model="maxid", **OPTIONS)
    for name, design in DESIGNS.items():
        _coverage(truth, name, design, bootstrap)


if __name__ == "__main__":
    run(bootstrap=sys.argv[1:] == ["bootstrap"])
