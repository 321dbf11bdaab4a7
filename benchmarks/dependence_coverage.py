"""How often 95% intervals of the dependence cover the truth, when the margins are estimated too.

The truth is the max-id fit of the paper's stations with log_range="alt". Records are drawn from it with the real gaps.
An optional argument names a folder that keeps the fits, so that a stopped run goes on.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import xmaxid
from benchmarks.unit import SHARED, report

REPLICATES = 39
DESIGNS = {  # The stations and years; the records; and how many of those are bootstrapped.
    "44 stations x 101 years": ({"year": slice(1918, 2018)}, 300, 80),
    "22 stations x 40 years": ({"year": slice(1961, 2000), "station": slice(None, None, 2)}, 300, 200),
}
OPTIONS = {"margins": "smooth", "model": "maxid", "log_range": "alt"}
YEAR = 1990


def _answers(fit):
    """Each quantity's estimate and bounds."""
    effect = fit.maxid.summary().loc["log_range[alt]"]
    return {
        "dependence range at 500 m": fit.maxid.dependence_range(alt=500).rename(dependence_range="estimate"),
        "altitude effect": xr.Dataset({name: effect[name] for name in ("estimate", "lower", "upper")}),
        "100-year level": fit.maxid.return_level(100, year=YEAR, predictive=False).rename(return_level="estimate"),
    }


def _fit(path, truth, selection, seed, bootstrapped):
    if not path.exists():
        record = (
            truth.maxid.simulate(seed=seed, predictive=False)
            .squeeze("sample", drop=True)
            .where(truth["maxima"].notnull())
        )
        fit = record.sel(selection).maxid.fit(**OPTIONS)
        xmaxid.save(fit.maxid.bootstrap(REPLICATES, seed=seed) if bootstrapped else fit, path)
    return xr.load_dataset(path)


def _coverage(truth, design, folder):
    (selection, records, bootstrapped), true, rows = DESIGNS[design], _answers(truth), []
    for seed in range(records):
        fit = _fit(Path(folder, f"{design} {seed}.nc"), truth, selection, seed, seed < bootstrapped)
        fits = {"default": fit}
        if seed < bootstrapped:
            fits = {"default": fit.maxid.fit_dependence(**OPTIONS), "bootstrap": fit}
        for method, each in fits.items():
            for name, found in _answers(each).items():
                found, value = xr.align(found.where(found["estimate"].notnull()), true[name]["estimate"])
                covered = ((found["lower"] <= value) & (value <= found["upper"])).where(found["estimate"].notnull())
                rows.append((name, method, float(covered.mean())))
    for (name, method), covered in pd.DataFrame(rows).groupby([0, 1])[2]:
        job = f"{design}: {name}, {method} (n={len(covered)}, ±{100 * covered.sem():.1f})"
        report(job, 100 * covered.mean(), "%", at_least=90)


def run(unit=None, keep=None):
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore", xmaxid.FitWarning)
        txx = xr.load_dataarray(SHARED / "data" / "ecad_txx_44.nc")
        truth = txx.maxid.fit(years=(1918, 2018), **OPTIONS)
        for design in reversed(DESIGNS):
            _coverage(truth, design, keep or folder)


if __name__ == "__main__":
    run(keep=sys.argv[1] if len(sys.argv) > 1 else None)
