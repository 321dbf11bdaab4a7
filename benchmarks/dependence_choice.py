"""The automatic dependence on real data: its gain on unseen years, and its fit to the empirical θ."""

import runpy
import warnings

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.unit import SHARED, report
from xmaxid.dependence.empirical import pair_coefficients
from xmaxid.geometry.pairs import pairs_from
from xmaxid.model.model import Model
from xmaxid.products.far_dependence import fitted_coefficients

LEAST_GAINS = {"australia": 2.4, "nrcan": 11, "us": 8.5, "iberia": 13, "ipsl": 10}
MOST_PAIRS, BINS, RECORDS = 100_000, 10, 8
MOST_MISFIT = 0.04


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


def misfits_by_chance(fit):
    """The same measure if the model is right: for fits to the ranks of records that it drew, with the same gaps."""
    scores = fit["uniform"].compute()
    drawn = fit.maxid.simulate(RECORDS, seed=1, year=scores["year"].values, uniform=True).transpose(..., *scores.dims)
    records = (scores.copy(data=one).where(scores.notnull()).drop_attrs(deep=False) for one in drawn.values)
    return [misfit(record.maxid.fit(margins="empirical")) for record in records]


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    holdout = runpy.run_path(str(SHARED / "design" / "holdout.py"))
    data_sets = {"44 stations": xr.load_dataarray(SHARED / "data" / "ecad_txx_44.nc")} | holdout["data_sets"]()
    for name, data in data_sets.items():
        if name in LEAST_GAINS:
            gain = holdout["dependence"](holdout["scores"](data))
            report(f"{name}: gain on unseen years", gain, "%", at_least=LEAST_GAINS[name])
        fit = data.maxid.fit().compute()
        report(f"{name}: RMS error of θ", error := misfit(fit), "", at_most=MOST_MISFIT)
        if error > MOST_MISFIT:
            chance = misfits_by_chance(fit)
            job = f"{name}: if the model were right (n={RECORDS}, {min(chance):.3f} to {max(chance):.3f})"
            report(job, np.mean(chance), "")
        median = float(fit.maxid.dependence_range()["dependence_range"].median())
        report(f"{name}: median range", median, "km", **({"at_least": 150, "at_most": 300} if name == "nrcan" else {}))


if __name__ == "__main__":
    run()
