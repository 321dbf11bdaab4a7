"""What the default choice of pairs loses against all pairs, on records simulated from known parameters."""

from dataclasses import replace

import numpy as np

from benchmarks.unit import report
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import make_simulator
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
    data = PairData(np.clip(scores, 1e-6, 1 - 1e-6), {"x": covariate[None]}, designs[0], np.arange(YEARS))
    fits = [fit_dependence(replace(data, pairs=pairs), truth.family, start=truth) for pairs in designs]
    if not all(fit.converged for fit in fits):
        raise RuntimeError(f"A fit to record {seed} did not converge.")
    return [quantities(fit.parameters) - quantities(truth) for fit in fits]


def run(unit):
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
    run(1.0)
