"""How often `difference` tells one climate from itself, where one side holds means over large cells."""

import warnings

import numpy as np

import xmaxid
from benchmarks.unit import report
from tests.cases import grid

TRIALS, STATIONS, DISTANCES = 100, 60, [340, 600]


def _field(seed):
    return grid(np.arange(12.0), np.arange(9.0), years=60, seed=seed, model="gaussian", log_range=np.log(250))


def _fit(maxima):
    return maxima.maxid.fit(model="gaussian", trend=None)


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    rejected = {"a grid of 108 cells": [], f"{STATIONS} stations": []}
    for seed in range(TRIALS):
        fine, coarse = _field(2 * seed), _fit(_field(2 * seed + 1).coarsen(lon=3, lat=3).mean())
        points = fine.stack(station=["lat", "lon"], create_index=False)
        stations = points.isel(station=np.random.default_rng(seed).permutation(points.sizes["station"])[:STATIONS])
        for own, maxima in zip(rejected.values(), (fine, stations), strict=True):
            own.append(xmaxid.difference(_fit(maxima), coarse, distance=DISTANCES)["p_value"] < 0.05)
    for name, own in rejected.items():
        report(f"Rejected at 5%: {name} against 12 means of nine cells", 100 * np.mean(own), "%", at_most=10)


if __name__ == "__main__":
    run()
