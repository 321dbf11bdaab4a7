"""The error of the nearest-neighbour approximation, on grids 2,400 km across.

Single cells and pairs are compared with the model's own probabilities. Regional events are compared with exact
simulation of 60 scattered cells. Each error comes with its Monte Carlo standard error.
`python -m benchmarks.simulation_accuracy rare` measures only the return periods of rare events.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.special import expit

from benchmarks.unit import report
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.sets import estimate, union
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.dependence.summaries import pair_coefficient
from xmaxid.geometry.sites import Sites

MODEL_1 = Parameters("extremal-t", (6.951,), alpha=4.9907, beta=0.0, nu=0.0)
MODEL_6 = Parameters("maxid", (2.12 + np.log(1000), -0.31, 0.23), alpha=5.5, beta=2.4, nu=3.2)
KM_A_DEGREE = 111.2
LEVEL = 0.9
WIDTH = 2400
EXACT_DRAWS = 50_000
CASES = {  # The model, cells on a side, neighbours, and fields.
    "Model 6": (MODEL_6, 24, 30, 10_000),
    "Model 6, 10 neighbours": (MODEL_6, 24, 10, 10_000),
    "Model 1": (MODEL_1, 24, 30, 10_000),
    "Model 6, smoothness 1.9": (replace(MODEL_6, smoothness=1.9), 24, 30, 10_000),
    "Brown-Resnick": (Parameters("brown-resnick", (4.9611,), smoothness=0.6841), 24, 30, 10_000),
    "Gaussian": (Parameters("gaussian", (6.1367,)), 100, 30, 10_000),
    "Model 6, 10,000 cells": (MODEL_6, 100, 30, 2000),
}


def ranges_of(parameters, altitude, t=1.0):
    """At altitudes in km, and the time t = (year - 1917) / 102."""
    intercept, by_altitude, by_time = (*parameters.log_range, 0, 0)[:3]
    return np.exp(intercept + by_altitude * altitude + by_time * t)


def grid(side, spacing):
    """A square of cells `spacing` km apart around 10°E 50°N, and altitudes of rolling hills up to 1 km."""
    east, north = np.meshgrid(*[(np.arange(side) - (side - 1) / 2) * spacing] * 2)
    lat = 50 + north.ravel() / KM_A_DEGREE
    lon = 10 + east.ravel() / (KM_A_DEGREE * np.cos(np.radians(lat)))
    return Sites(lon, lat, True), (np.sin(east / 200) * np.cos(north / 300)).ravel() ** 2


def mean_and_error(values):
    return values.mean(), values.std() / np.sqrt(len(values))


def pair_error(parameters, sites, ranges, below, side, lag):
    """The error of θ, averaged over the cells that are `lag` columns apart."""
    first = np.flatnonzero(np.arange(side * side) % side < side - lag)
    second = first + lag
    distance = parameters.distance(*sites.separation(first, second))
    wanted = np.mean(LEVEL ** pair_coefficient(parameters, LEVEL, distance, ranges[first], ranges[second]))
    # The cells' own shares are known to be LEVEL, and are judged apart. Taking them out removes most of the noise.
    differ, error = mean_and_error((below[:, first] != below[:, second]).mean(axis=1))
    both = LEVEL - differ / 2
    return np.log(both / wanted) / np.log(LEVEL), -error / 2 / both / np.log(LEVEL)


def event_error(statistic, approximate, exact):
    """The relative error of the chance of the event that exact simulation passes one time in ten."""
    share, error = mean_and_error(statistic(approximate, axis=1) > np.quantile(statistic(exact, axis=1), LEVEL))
    return share / (1 - LEVEL) - 1, np.hypot(error, np.sqrt(LEVEL * (1 - LEVEL) / len(exact))) / (1 - LEVEL)


def measure(name, parameters, side, neighbours, count):
    sites, altitude = grid(side, WIDTH / side)
    ranges, simulator = ranges_of(parameters, altitude), make_simulator(parameters, sites, neighbours=neighbours)
    some = np.random.default_rng(0).choice(len(sites), 60, replace=False)
    parts = (simulator.draw(ranges, 1, start, start + 500) for start in range(0, count, 500))
    below, scores = map(np.concatenate, zip(*((part <= LEVEL, part[:, some]) for part in parts), strict=True))
    exact = make_simulator(parameters, sites.take(some)).draw(ranges[some], 2, 0, EXACT_DRAWS)

    def show(what, error, noise, unit="", scale=1):
        report(f"{name}: {what} (± {scale * noise:.2g})", scale * error, unit)

    show("chance at one cell", *mean_and_error((LEVEL - below.mean(axis=1)) / (1 - LEVEL)), "%", 100)
    for lag in (1, side // 4, side // 2):
        show(f"θ at {lag * WIDTH // side} km", *pair_error(parameters, sites, ranges, below, side, lag))
    for statistic in (np.max, np.mean):
        show(f"chance of the {statistic.__name__}", *event_error(statistic, scores, exact), "%", 100)


PERIODS = np.array([10, 100, 1000])
MANY_NEIGHBOURS = 120
RARE_CASES = {  # The model, cells on a side, km between them, and fields.
    "Model 6": (MODEL_6, 20, 120, 8000),
    "Model 1": (MODEL_1, 20, 120, 8000),
    "A range of 12 km": (Parameters("maxid", (2.5,), alpha=2.0, beta=0.5, nu=1.0), 20, 10, 4000),
    "Model 6, 2,500 cells": (MODEL_6, 50, 48, 3000),
}


def weighted_statistics(simulator, ranges, count):
    """The mean of Gumbel values, the value that a third of the cells pass, and the weight of each field.

    The first site's rate, -log(score), is spread evenly in its cube root or in its log, so most fields are extreme.
    """
    rates = np.geomspace(1e-8, 15, 10_000)
    share = (np.cbrt(rates / 15) + np.clip(np.log(rates / 1e-5) / np.log(1e5), 0, 1)) / 2
    edges = np.interp(np.linspace(share[0], 1, count + 1), share, rates)
    given, statistics = np.exp(-np.sqrt(edges[1:] * edges[:-1])), []
    for start in range(0, count, 1000):
        gumbel = -np.log(-np.log(simulator.draw(ranges, 1, start, start + 1000, given[start : start + 1000])))
        statistics.append([gumbel.mean(axis=1), np.quantile(gumbel, 2 / 3, axis=1)])
    return np.hstack(statistics), -np.diff(np.exp(-edges))


def rare_events(name, parameters, side, spacing, count):
    """Over all cells, against four times the neighbours. With the same random numbers, most of the noise cancels.

    The site whose score is given is the one with which any simulation starts, so the approximation is the usual one.
    """
    sites, altitude = grid(side, spacing)
    ranges, first = ranges_of(parameters, altitude), int(make_simulator(parameters, sites).order[0])
    (found, weights), (wanted, _) = (
        weighted_statistics(make_simulator(parameters, sites, neighbours=neighbours, first=first), ranges, count)
        for neighbours in (None, MANY_NEIGHBOURS)
    )
    for statistic, own, reference in zip(("mean", "extent"), found, wanted, strict=True):
        order = np.argsort(-reference)
        levels = np.interp(1 / PERIODS, np.cumsum(weights[order]), reference[order])
        # A threshold that is blurred by a small part of the step between periods lets every near miss count.
        width = (levels[-1] - levels[0]) / 30
        usual, better = (weights * expit((values - levels[:, None]) / width) for values in (own, reference))
        ratios = better.sum(axis=1) / usual.sum(axis=1)
        errors = np.linalg.norm(better - ratios[:, None] * usual, axis=1) / usual.sum(axis=1)
        for period, ratio, error in zip(PERIODS, ratios, errors, strict=True):
            report(f"{name}: {period}-year {statistic} (± {100 * error:.1f})", 100 * (ratio - 1), "%")
    rare_maxima(name, parameters, side, spacing, 10_000)


def rare_maxima(name, parameters, side, spacing, count):
    """Of 60 scattered cells, against exact simulation. The rate of such an event is one cell's times their θ."""
    sites, altitude = grid(side, spacing)
    ranges, some = ranges_of(parameters, altitude), np.random.default_rng(0).choice(len(sites), 60, replace=False)
    approximate, exact = make_simulator(parameters, sites), make_simulator(parameters, sites.take(some))
    for period in PERIODS:
        q = 1 - 1 / period / estimate(exact, ranges[some], 1 - 0.1 / period, 2000, 0)[0]
        truth, noise = estimate(exact, ranges[some], q, 2 * count, 2)
        theta, more = union(approximate, ranges, q, count, 1, np.argsort(approximate.order)[some])
        error = np.hypot(noise, more) / truth
        report(f"{name}: {period}-year maximum (± {100 * error:.1f})", 100 * (truth / theta - 1), "%")


def rare():
    for name, case in RARE_CASES.items():
        rare_events(name, *case)
    rare_maxima("Model 6, 10,000 cells", MODEL_6, 100, 24, 5000)


def run(unit: float):
    rare()
    for name, case in CASES.items():
        measure(name, *case)


if __name__ == "__main__":
    rare() if sys.argv[1:] == ["rare"] else run(1.0)
