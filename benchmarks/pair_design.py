"""What the default choice of pairs loses: against all pairs in simulations, and by its cap on a real grid.

`python -m benchmarks.pair_design cap` measures the cap alone.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.stats import rankdata

from benchmarks.unit import SHARED, report
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.dependence.summaries import pair_coefficient, unit_range
from xmaxid.dependence.usable_pairs import usable_pairs
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.geometry.sites import Sites
from xmaxid.parallel import map_tasks

YEARS, RECORDS = 30, 40
CASES = {
    14: Parameters("maxid", (0.5, -0.3), alpha=3.0, beta=1.0, nu=1.0),
    24: Parameters("extremal-t", (0.0, -0.3), alpha=4.0, beta=0.0, nu=0.0),
}
"""The truth, by the number of cells along the side of a unit square."""
QUANTITIES = "θ at 1/20 of the side", "θ at 1/2 of the side", "covariate effect"


def quantities(at):
    family, scaled = FAMILIES[at.family], np.array([0.05, 0.5]) / np.exp(at.log_range[0])
    return np.r_[family.extremal_coefficient(family.shape(at), 0.9, 1.0, scaled), at.log_range[1]]


def errors(seed, simulator, covariate, designs):
    """Each design's errors on one record."""
    truth = simulator.parameters
    scores = simulator.draw(np.exp(truth.log_range[0] + truth.log_range[1] * covariate), seed, 0, YEARS)
    data = PairData(np.clip(scores, 1e-6, 1 - 1e-6), {"x": covariate[None]}, designs[0])
    fits = [fit_dependence(replace(data, pairs=pairs), truth.family, start=truth) for pairs in designs]
    if not all(fit.converged for fit in fits):
        raise RuntimeError(f"A fit to record {seed} did not converge.")
    return [quantities(fit.parameters) - quantities(truth) for fit in fits]


def answers(at):
    """The log of the dependence range and of the anisotropy, and θ at three distances in km, all at q = 0.9."""
    scale = np.exp(at.log_range[0])
    theta = pair_coefficient(at, 0.9, np.array([10.0, 50.0, 200.0]), scale, scale)
    return np.r_[np.log(scale * unit_range(at, 0.9, None)[0]), np.log(at.anisotropy_ratio), theta]


def answers_and_errors(fit):
    """The standard errors follow from the fit's covariance, by differences."""
    at, slopes = fit.parameters, []
    for name in fit.names:
        if name.startswith("log_range"):
            moved = replace(at, log_range=(at.log_range[0] + 1e-3,))
        else:
            moved = replace(at, **{name: getattr(at, name) + 1e-3})
        slopes.append((answers(moved) - answers(at)) / 1e-3)
    return answers(at), np.sqrt(np.einsum("pa,pq,qa->a", slopes, fit.covariance, slopes))


def cap():
    """NRCAN's rain as ranks, with smoothness, nugget and anisotropy free: the capped pairs, and ten a site."""
    rain = xr.load_dataset(SHARED / "data" / "grids" / "NRCAN_SECan_1981-2010.nc", decode_timedelta=False)
    rain = rain["max_n_day_precipitation_amount_n_5"].stack(cell=("lat", "lon")).dropna("cell").transpose("time", ...)
    sites, scores = Sites(rain.lon.values, rain.lat.values, True), rankdata(rain, axis=0) / (len(rain) + 1)
    names, start = ("log range", "log anisotropy", "θ at 10 km", "θ at 50 km", "θ at 200 km"), None
    for choice in ("auto", 10):
        data = PairData(scores, {}, usable_pairs(scores, choose_pairs(sites, choice))[0])
        fit = fit_dependence(data, "maxid", free=("smoothness", "nugget", "anisotropy"), start=start)
        start, (values, errors) = fit.parameters, answers_and_errors(fit)
        report(f"NRCAN, pairs={choice!r}", len(data.pairs), "pairs")
        report("  dependence range", np.exp(values[0]), "km")
        for name, value, error in zip(names, values, errors, strict=True):
            report(f"  {name}", value, f"± {error:.4f}")
    million, begun = Sites(*(0.03 * np.indices((1000, 1000)).reshape(2, -1)), True), time.process_time()
    choose_pairs(million)
    report("Choosing the pairs of a million cells", time.process_time() - begun, "s")


def run(unit):
    cap()
    for side, truth in CASES.items():
        sites = Sites(*np.indices((side, side)).reshape(2, -1) / (side - 1), False)
        designs = choose_pairs(sites), choose_pairs(sites, "all")
        shared = make_simulator(truth, sites), np.cos(2 * np.pi * sites.x), designs
        squares = np.square(map_tasks(errors, range(RECORDS), *shared, label="Simulating and fitting"))
        mean = squares.mean(axis=0)
        ratios = np.sqrt(mean[0] / mean[1])
        spreads = ratios / 2 * np.diff(squares / mean, axis=1)[:, 0].std(axis=0) / np.sqrt(RECORDS)
        name = f"{truth.family}, {len(sites)} cells"
        report(f"{name}: share of all pairs in use", 100 * len(designs[0]) / len(designs[1]), "%")
        for quantity, ratio, spread in zip(QUANTITIES, ratios, spreads, strict=True):
            report(f"  error over that of all pairs, {quantity}", ratio, f"± {spread:.2f}")


if __name__ == "__main__":
    cap() if sys.argv[1:] == ["cap"] else run(1.0)
