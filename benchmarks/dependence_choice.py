"""The automatic dependence on real data: its gain on unseen years, its fit to the empirical θ, and its speed."""

import runpy
import time
import warnings

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.unit import SHARED, baseline, best_time, report
from xmaxid.dependence.empirical import pair_coefficients
from xmaxid.geometry.pairs import pairs_from
from xmaxid.model.model import Model
from xmaxid.products.far_dependence import fitted_coefficients

LEAST_GAINS = {"australia": 2.4, "nrcan": 11, "us": 8.5, "iberia": 13, "ipsl": 10}
MOST_PAIRS, BINS, REPLICATES = 100_000, 10, 10


def misfit(fit):
    """The RMS of fitted less empirical θ at q = 0.5, over bins of log distance in which the latter is up to 1.9."""
    model = Model.read(fit)
    ends = np.flatnonzero(model.usable)[np.array(np.triu_indices(model.usable.sum(), 1))]
    pairs = pairs_from(model.sites, *np.random.default_rng(0).permutation(ends, axis=1)[:, :MOST_PAIRS], 1.0)
    empirical = pair_coefficients(model.scores, pairs.first, pairs.second, 0.5)[0]
    known = np.isfinite(empirical) & (pairs.distance > 0)
    pairs, empirical = pairs.take(known), empirical[known]
    gap, distance = fitted_coefficients(model, pairs, np.array([0.5]))[0] - empirical, np.log(pairs.distance)
    bins = np.digitize(distance, np.linspace(distance.min(), distance.max(), BINS + 1)[1:-1])
    kept = [gap[bins == one].mean() for one in np.unique(bins) if empirical[bins == one].mean() <= 1.9]
    return np.sqrt(np.mean(np.square(kept)))


def run(unit):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    holdout = runpy.run_path(str(SHARED / "design" / "holdout.py"))
    data_sets = holdout["data_sets"]() | {"44 stations": xr.load_dataarray(SHARED / "data" / "ecad_txx_44.nc")}
    for name, data in data_sets.items():
        if name in LEAST_GAINS:
            gain = holdout["dependence"](holdout["scores"](data))
            report(f"{name}: gain on unseen years", gain, "%", at_least=LEAST_GAINS[name])
        margins = data.maxid.fit_margins()
        fit = margins.maxid.fit_dependence()
        report(f"{name}: RMS error of θ", misfit(fit), "", at_most=0.04)
        report(f"{name}: median range", float(fit.maxid.dependence_range()["dependence_range"].median()), "km")
        if name in ("nrcan", "44 stations"):
            seconds = best_time(margins.maxid.fit_dependence, 1, time.process_time)
            report(f"{name}: processor time of the automatic dependence", seconds / unit, "B")
        if name == "nrcan":
            seconds = best_time(lambda fit=fit: fit.maxid.bootstrap(REPLICATES, seed=1), 1, time.process_time)
            report(f"{name}: processor time of a replicate, with margins", seconds / REPLICATES / unit, "B")


if __name__ == "__main__":
    run(baseline())
