"""Figure 2: how well the pairwise likelihood recovers known parameters, in nine scenarios."""

import itertools
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import norm

import xmaxid
from paper.counts import Counts
from paper.folder import Folder

SCENARIOS = list(itertools.product((-0.5, -0.25, 0.0), (0.0, 0.5, 1.0)))
SYMBOLS = {"alpha": "α", "beta": "β", "lambda0": "λ₀", "lambda1": "λ₁", "nu": "ν"}
YEARS = 50
CUTOFF = 0.375
SHOWN = (-2.0, 4.0)


def make_sites() -> xr.Dataset:
    """A jittered 7 x 7 grid inside the unit square, with a "mountain range" down its middle."""
    axis = np.arange(1, 8) / 8
    x, y = np.reshape(np.meshgrid(axis, axis), (2, -1)) + np.random.default_rng(0).uniform(-0.025, 0.025, (2, 49))
    return xr.Dataset(coords={"x": ("site", x), "y": ("site", y), "ridge": ("site", 2 * norm.pdf(x, 0.5, 0.25) - 1)})


def true_values(lambda1: float, beta: float) -> dict[str, float]:
    return {"alpha": 1.0, "beta": beta, "lambda0": -0.5, "lambda1": lambda1, "nu": 0.25}


def experiment(scenario: int, index: int) -> dict[str, Any]:
    """Simulate one data set and fit it from the default start, which knows nothing of the truth."""
    true = true_values(*SCENARIOS[scenario])
    log_range = {"intercept": true["lambda0"], "ridge": true["lambda1"]}
    model = xmaxid.make_model(make_sites(), log_range=log_range, alpha=true["alpha"], beta=true["beta"], nu=true["nu"])
    scores = model.maxid.simulate(YEARS, seed=index * len(SCENARIOS) + scenario, uniform=True).rename(sample="year")
    with warnings.catch_warnings(action="ignore", category=xmaxid.FitWarning):  # The table counts these doubts.
        fit = scores.maxid.fit(margins="uniform", model="maxid", log_range="ridge", cutoff=CUTOFF, progress=False)
    lambda0, lambda1 = fit["log_range"].values.tolist()
    return {
        **{name: fit[name].item() for name in ("alpha", "beta", "nu")},
        "lambda0": lambda0,
        "lambda1": lambda1,
        "converged": bool(fit["converged"]),
        "at_bound": bool((fit.maxid.summary()["status"] == "at_bound").any()),
    }


def quartiles(fits: pd.DataFrame, true: dict[str, float]) -> pd.DataFrame:
    """Of all the fits, converged or not."""
    table = fits[list(true)].quantile([0.25, 0.5, 0.75]).T
    table = table.set_axis(["lower_quartile", "median", "upper_quartile"], axis=1).assign(truth=true)
    return table.assign(holds_truth=table["truth"].between(table["lower_quartile"], table["upper_quartile"]))


def draw(fits: dict[tuple[float, float], pd.DataFrame]) -> Figure:
    figure = Figure((10, 9), layout="constrained")
    panels = figure.subplots(3, 3, sharex=True, sharey=True).flat
    for ax, ((lambda1, beta), own) in zip(panels, fits.items(), strict=True):
        values, positions = own[list(SYMBOLS)], range(len(SYMBOLS))
        ax.boxplot(values, positions=positions, medianprops={"color": "black"}, flierprops={"markersize": 3})
        ax.plot(positions, list(true_values(lambda1, beta).values()), "o", color="red", zorder=3)
        hidden = int(((values < SHOWN[0]) | (values > SHOWN[1])).to_numpy().sum())
        ax.set(title=f"λ₁ = {lambda1:g}, β = {beta:g}" + f" ({hidden} off the scale)" * (hidden > 0), ylim=SHOWN)
        ax.set_xticks(positions, list(SYMBOLS.values()))
    figure.suptitle(f"Estimates from {len(own)} data sets a scenario; the truth in red")
    return figure


def run(out: Folder, counts: Counts) -> None:
    fits = {
        (lambda1, beta): out.rows(f"simulation_{scenario}", counts.experiments, partial(experiment, scenario))
        for scenario, (lambda1, beta) in enumerate(SCENARIOS)
    }
    keys = ["true_lambda1", "true_beta"]
    every = pd.concat(fits, names=[*keys, "experiment"])
    table = pd.concat({key: quartiles(own, true_values(*key)) for key, own in fits.items()}, names=[*keys, "parameter"])
    out.table("simulation_fits", every, show=False)
    out.table("simulation_quartiles", table)
    out.figure("figure02_simulation", draw(fits))
    print(f"{every['converged'].sum()} of {len(every)} fits converged; {every['at_bound'].sum()} ended on a bound.")
    for lambda1, beta, name in table.index[~table["holds_truth"]]:
        print(f"With lambda1 = {lambda1:g} and beta = {beta:g}, the true {name} is outside the quartiles.")
