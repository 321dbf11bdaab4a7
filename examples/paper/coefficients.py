"""Figures 7 to 9: empirical against fitted extremal coefficients of 2 to 20 stations, for the stationary models."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import xmaxid
from paper import application
from paper.counts import Counts
from paper.folder import Folder

LEVELS = [0.25, 0.5, 0.75, 0.95]
SIZES = range(2, 21)
COLOURS = {"model1": "black", "model3": "red", "model5": "green"}
DRAWS = 2000


def random_sets(stations: list[int], size: int, count: int) -> list[tuple[int, ...]]:
    """Distinct sets, or all that there are. A larger `count` extends the list of a smaller one."""
    rng = np.random.default_rng(size)
    found: dict[tuple[int, ...], None] = {}
    while len(found) < min(count, math.comb(len(stations), size)):
        found[tuple(sorted(rng.choice(stations, size, replace=False).tolist()))] = None
    return list(found)


def of_set(models: dict[str, xr.Dataset], sets: list[tuple[int, ...]], index: int) -> dict[str, Any]:
    sites = list(sets[index])
    with warnings.catch_warnings(action="ignore", category=xmaxid.FitWarning):  # No year in common gives NaN.
        found = {"empirical": models["model5"].maxid.empirical_extremal_coefficient(LEVELS, sites=sites)}
    for name, model in models.items():
        found[name] = model.maxid.extremal_coefficient(LEVELS, sites=sites, n=DRAWS, seed=index)
    return {"q": LEVELS} | {name: theta.values.tolist() for name, theta in found.items()}


def of_pairs(models: dict[str, xr.Dataset]) -> pd.DataFrame:
    empirical = models["model5"].maxid.empirical_extremal_coefficient(LEVELS)
    distance = empirical["distance"].reset_coords(drop=True)
    fitted = {name: model.maxid.extremal_coefficient(LEVELS, distance=distance) for name, model in models.items()}
    table = xr.Dataset({"empirical": empirical, **fitted}).to_dataframe(["pair", "q"]).reset_index()
    return table[["q", "distance", "empirical", *models]]


def collect(out: Folder, counts: Counts) -> pd.DataFrame:
    """A row for each set and level. Sets of four or more are of the 22 stations that have at most one gap."""
    models = {application.key(number, ""): application.model(out, number) for number in (1, 3, 5)}
    gaps = application.margins(out)["maxima"].isnull().sum("year").to_series()
    tables = {2: of_pairs(models)}
    for size in SIZES[1:]:
        stations, count = (gaps.index, counts.triplets) if size == 3 else (gaps.index[gaps <= 1], counts.sets)
        sets = random_sets(stations.tolist(), size, count)
        rows = out.rows(f"sets_of_{size}", len(sets), partial(of_set, models, sets))
        tables[size] = rows.explode(list(rows)).astype(float)
    table = pd.concat(tables, names=["size", "set"]).droplevel("set").reset_index()
    return table[np.isfinite(table["empirical"])]


def draw_differences(differences: pd.DataFrame) -> Figure:
    figure = Figure((13, 3.6), layout="constrained")
    panels = figure.subplots(1, len(LEVELS), sharey=True)
    for ax, q in zip(panels, LEVELS, strict=True):
        for name, colour in COLOURS.items():
            ax.plot(differences.loc[q, name], ".-", color=colour, label=f"Model {name[-1]}")
        ax.set(title=f"q = {q}", xlabel="Number of stations", xticks=[2, 5, 10, 15, 20])
    panels[0].set(ylabel="Mean |empirical θ − fitted θ|", ylim=(0, None))
    panels[0].legend()
    return figure


def draw_pairs(pairs: pd.DataFrame) -> Figure:
    figure = Figure((12, 3.8), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for ax, q in zip(panels, LEVELS[:3], strict=True):
        own = pairs[pairs["q"] == q].sort_values("distance")
        ax.plot(own["distance"], own["empirical"], ".", color="black", markersize=3, label="Empirical")
        ax.plot(own["distance"], own["model5"], color="blue", linewidth=2, label="Model 5")
        ax.set(title=f"q = {q}", xlabel="Distance (km)")
    panels[0].set_ylabel("θ₂")
    panels[0].legend()
    return figure


def draw_scatter(table: pd.DataFrame) -> Figure:
    figure = Figure((10, 9.5), layout="constrained")
    for panels, size in zip(figure.subplots(3, 3, sharex="row", sharey="row"), (2, 5, 10), strict=True):
        for ax, q in zip(panels, LEVELS[:3], strict=True):
            own = table[(table["size"] == size) & (table["q"] == q)]
            ax.plot(own["model5"], own["empirical"], ".", color="black", markersize=3)
            ax.axline((size**0.6, size**0.6), slope=1, color="red", linewidth=1)
            ax.set_title(f"{size} stations, q = {q} ({len(own)} sets)")
    figure.supxlabel("θ of Model 5")
    figure.supylabel("Empirical θ")
    return figure


def run(out: Folder, counts: Counts) -> None:
    table = collect(out, counts)
    groups = table[list(COLOURS)].sub(table["empirical"], axis=0).abs().groupby([table["q"], table["size"]])
    differences = groups.mean().assign(sets=groups.size())
    out.table("coefficients", table.set_index(["q", "size"]), show=False)
    out.table("coefficient_differences", differences, show=False)
    out.figure("figure07_coefficient_differences", draw_differences(differences))
    out.figure("figure08_pair_coefficients", draw_pairs(table[table["size"] == 2]))
    out.figure("figure09_coefficient_scatter", draw_scatter(table))
