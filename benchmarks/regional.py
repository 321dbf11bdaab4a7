"""A regional question's cost, the error of each shortcut against the long way, and the steadiness of its bounds."""

import runpy
import sys
import time
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.grids import NRCAN, RAIN
from benchmarks.unit import SHARED, baseline, report
from xmaxid.dependence.simulation.simulator import make_simulator
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.products.events.cases import make_cases
from xmaxid.products.events.draws import Draws, Source, draws_of, picking_shares
from xmaxid.products.events.few_sites import thinned
from xmaxid.products.events.setup import Statistic, event_scene
from xmaxid.products.forecast import Forecast
from xmaxid.scene.scene import Where

PERIODS = (10, 100, 1000)


def source_of(fit, statistic, neighbours=None, **climate):
    model = Model.read(fit)
    scene = event_scene(model, Where.of(None, climate), model.names)
    region = make_cases(Forecast.of(model, predictive=False), [scene], xr.DataArray(0.0), Statistic(statistic)).region
    region = region.under(model.margins)
    simulator = make_simulator(model.parameters, region.sites, neighbours=neighbours)
    return Source(region, simulator, 1, picking_shares(region))


def compare(job, short, long, paired=False):
    """The error of the shortcut's return period, at the long way's levels."""
    for period in PERIODS:
        reached = [(0, draws.reached(0, 0, long.level(0, 0, 1 / period))) for draws in (short, long)]
        chances = [draws.chance(*own) for draws, own in zip((short, long), reached, strict=True)]
        parts = [draws.errors(*own) / p for draws, own, p in zip((short, long), reached, chances, strict=True)]
        error = np.linalg.norm(parts[0] - parts[1] if paired else np.concatenate(parts))
        report(f"{job}, {period} years (± {100 * error:.1f})", 100 * (chances[1] / chances[0] - 1), "%")


def grid(unit, groups=2400):
    rain = xr.load_dataset(NRCAN)[RAIN]
    fit, start = rain.maxid.fit(), time.process_time()
    event = rain.isel(time=int(rain.mean(set(rain.dims) - {"time"}).argmax("time")))
    found = fit.maxid.event_return_period(event, statistic="mean", year=2000, seed=1)
    seconds = time.process_time() - start
    print(found[["return_period", "lower", "upper", "monte_carlo_error"]].to_pandas(), found.sampling, found.draws)
    report("Return period of NRCAN's area mean, with bounds: processor time", seconds / unit, "B", at_most=150)

    # The same fields, measured at all sites and at their stand-ins.
    source = source_of(fit, "mean", year=2000)
    few = thinned(source.region, source.simulator.parameters)
    short, long = zip(*map_tasks(_both_ways, source.blocks((0, groups)), source, few), strict=True)
    compare(f"{len(few.sites)} stand-ins", Draws.joined(short), Draws.joined(long), paired=True)


def _both_ways(block, source, few):
    fields, kept = source.fields(block), np.searchsorted(source.region.chosen, few.chosen)
    short = replace(fields, gumbel=[fields.gumbel[0][:, kept]]).measured(few)
    return short, fields.measured(source.region)


def sampling(unit=None, groups=20_000, plain=400_000):
    """Tilted fields with 30 neighbours, against plain and exact ones, on 64 cells."""
    cells = xr.Dataset(coords={"y": 200.0 * np.arange(8), "x": 200.0 * np.arange(8)})
    fit = xmaxid.make_model(cells, model="simple-maxid", log_range=np.log(700), alpha=2.5, beta=1.5)
    short = draws_of((0, groups), source_of(fit, "mean", neighbours=30))
    long = draws_of((0, plain), replace(source_of(fit, "mean"), shares=None, seed=2))
    compare("importance sampling with 30 neighbours", short, long)


def _bounds(fit, statistic, years, seed, event=None):
    """Of the 100-year level in the last year, of the period of an `event`, and of the ratio since the first year."""
    asked, first, last = {"statistic": statistic, "seed": seed}, {"year": years[0]}, {"year": years[-1]}
    of_level, of_period = (
        {name: 10, "reference": first} if statistic == "extent" else {} for name in ("extent_period", "period")
    )
    level = fit.regional_level(100, **last, **asked, **of_level)
    event = level["return_level"].item() if event is None else event
    period = fit.event_return_period(event, **last, **asked, **of_period)
    ratio = fit.attribute(return_period=100, factual=last, counterfactual=first, **asked, **of_period)
    found = (level, ""), (period, ""), (ratio, "probability_ratio_")
    return event, [[result[prefix + end].item() for end in ("lower", "upper")] for result, prefix in found]


@np.errstate(invalid="ignore")
def steady(name, data, statistic, seeds=8):
    """Each bound's standard deviation across seeds: as a share of its mean, or for a level of the interval's width."""
    fit, years = data.maxid.fit().maxid, data["year"].values
    event, first = _bounds(fit, statistic, years, 0)
    bounds = np.array([first, *(_bounds(fit, statistic, years, seed, event)[1] for seed in range(1, seeds))])
    means, deviations = bounds.mean(axis=0), bounds.std(axis=0, ddof=1)
    shares = deviations / np.vstack([np.full(2, np.ptp(means[0])), means[1:]])
    for answer, own_means, own_shares in zip(("level", "period", "ratio"), means, shares, strict=True):
        for end, mean, share in zip(("lower", "upper"), own_means, own_shares, strict=True):
            report(f"{name}, {statistic}: {end} bound of the {answer} ({mean:.4g})", 100 * share, "%", at_most=10)


def steadiness(unit=None):
    """On a network and a small grid."""
    data_sets = runpy.run_path(str(SHARED / "design" / "holdout.py"))["data_sets"]()
    for name, statistic in product(("us", "iberia"), ("mean", "max", "min", "extent")):
        steady(name, data_sets[name], statistic)


PARTS = {"grid": grid, "sampling": sampling, "steadiness": steadiness}


def run(unit, parts=PARTS):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for part in parts:
        PARTS[part](unit)


if __name__ == "__main__":
    run(baseline(), sys.argv[1:] or PARTS)
