"""How often the default bounds of `attribute` and `regional_level` cover the truth, and how they move with the seed.

The truth has a GEV whose location rises by 2 for each degree of warming. The series has 70 years. The network has
nine stations 100 apart, seen for 50 years, with a Gaussian copula of range 300. The event is the true 20-year level.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy.stats import genextreme

import xmaxid
from benchmarks import pooled_coverage
from benchmarks.unit import SHARED, report

CLIMATES = {"factual": {"gmst": 1.0}, "counterfactual": {"gmst": 0.0}}
PERIOD, SLOPE, SCALE, SHAPE = 20, 2.0, 2.0, -0.1


def warming(count):
    return xr.DataArray(1.1 * np.linspace(0, 1, count) ** 2, {"year": 2021 - count + np.arange(count)})


def covers(result, truths):
    return {name: float(((result[f"{name}_lower"] <= truth) & (result[f"{name}_upper"] >= truth)).mean())
            for name, truth in truths.items()}  # fmt: skip


def publish(job, rows):
    for name in rows[0]:
        shares = 100 * np.array([row[name] for row in rows])
        error = shares.std(ddof=1) / np.sqrt(len(rows))
        report(f"{job}, {name}: covered in {len(rows)} records (± {error:.1f})", shares.mean(), "%", at_least=90)


def site_truth(shape):
    event = genextreme.isf(1 / PERIOD, -shape, 30 + SLOPE, SCALE)
    return event, {"probability_ratio": 1 / PERIOD / genextreme.sf(event, -shape, 30, SCALE), "intensity_change": SLOPE}


def series(records=1000):
    """Local margins fit each series alone, so the records are fitted in one call."""
    gmst = warming(70)
    for shape in (-0.2, 0.1):
        values = genextreme.rvs(-shape, 30, SCALE, (70, records), random_state=1)
        data = xr.DataArray(values, {"year": gmst["year"], "series": np.arange(records)}) + SLOPE * gmst
        model = data.maxid.fit(covariates={"gmst": gmst}, trend="gmst", margins="local", log_scale="1").maxid
        event, truths = site_truth(shape)
        for way, asked in (("value", {"event": event}), ("period", {"return_period": PERIOD})):
            found = model.attribute(statistic="site", **asked, **CLIMATES)
            publish(
                f"series, shape {shape}, by {way}", [covers(found.isel(series=at), truths) for at in range(records)]
            )


def network_fields(count):
    """Fields of the climate without warming."""
    x, y = (100.0 * axis.ravel() for axis in np.mgrid[:3, :3])
    sites = xr.Dataset(coords={"station": np.arange(9), "x": ("station", x), "y": ("station", y)})
    scores = xmaxid.make_model(sites, model="gaussian", log_range=np.log(300)).maxid.simulate(count, seed=0)
    return scores.copy(data=genextreme.ppf(scores, -SHAPE, 30, SCALE)).drop_attrs(deep=False).rename(sample="year")


def warmed_records(fields, gmst, count):
    for start in range(0, count * len(gmst), len(gmst)):
        yield fields[start : start + len(gmst)].assign_coords(year=gmst["year"]) + SLOPE * gmst


def sites(records=200):
    """Each record gives the share of its nine sites that are covered. Their bounds need no dependence."""
    gmst, (event, truths), rows = warming(50), site_truth(SHAPE), []
    for record in warmed_records(network_fields(records * len(gmst)), gmst, records):
        model = record.maxid.fit_margins(covariates={"gmst": gmst}, trend="gmst").maxid
        rows.append(covers(model.attribute(event, statistic="site", **CLIMATES), truths))
    publish("site", rows)


def cells(records=40, years=30):
    """As `sites`, on the grids of `pooled_coverage`, whose trend, scale and shape vary by place."""
    climates = {"factual": {"year": 1949 + years}, "counterfactual": {"year": 1950}}
    for quantity in ("heat", "rain"):
        location, scale, shape = pooled_coverage.truth(quantity, [0, 1])
        laws = [genextreme(-shape, location[at], np.broadcast_to(scale, location.shape)[at]) for at in (0, 1)]
        event, rows = laws[1].isf(1 / PERIOD), []
        with np.errstate(divide="ignore"):
            ratio = 1 / PERIOD / laws[0].sf(event)
        truths = {"probability_ratio": ratio, "intensity_change": event - laws[0].isf(1 / PERIOD)}
        for seed in range(records):
            record = pooled_coverage.record(quantity, years, seed)
            asked = record.isel(year=0, drop=True).copy(data=event)
            rows.append(covers(record.maxid.fit_margins().maxid.attribute(asked, statistic="site", **climates), truths))
        publish(f"cell, {quantity}", rows)


def network(records=40):
    fields, gmst, rows = network_fields(400_000), warming(50), []
    means = fields.mean("station").values
    level = np.quantile(means, 1 - 1 / PERIOD) + SLOPE
    truths = {"probability_ratio": 1 / PERIOD / np.mean(means >= level), "intensity_change": SLOPE}
    for seed, record in enumerate(warmed_records(fields, gmst, records)):
        model = record.maxid.fit(covariates={"gmst": gmst}, trend="gmst", model="gaussian").maxid
        options = {"statistic": "mean", "n": 4000, "seed": seed}
        found = model.regional_level(PERIOD, gmst=1.0, **options).rename(lower="level_lower", upper="level_upper")
        regional = covers(model.attribute(level, **options, **CLIMATES), truths)
        rows.append(regional | covers(found, {"level": level}))
    publish("region", rows)


def seeds(count=5):
    """The spread of the bounds for the mean of 2019 at the paper's stations."""
    txx = xr.load_dataarray(SHARED / "data" / "ecad_txx_44.nc")
    model = txx.maxid.fit(years=(None, 2018), model="extremal-t").maxid
    options = {"statistic": "mean", "factual": {"year": 2019}, "counterfactual": {"year": 1950}}
    found = xr.concat([model.attribute(txx.sel(year=2019), seed=seed, **options) for seed in range(count)], "seed")
    width = (found["intensity_change_upper"] - found["intensity_change_lower"]).mean()
    for name in (
        f"{quantity}_{side}" for quantity in ("probability_ratio", "intensity_change") for side in ("lower", "upper")
    ):
        size = width if name.startswith("intensity") else found[name].mean()
        report(
            f"{name} = {found[name].mean():.3g}: spread over seeds",
            float(100 * found[name].std(ddof=1) / size),
            "%",
            at_most=10,
        )


PARTS = {"series": series, "sites": sites, "cells": cells, "network": network, "seeds": seeds}


def run(unit=None, parts=PARTS):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for part in parts:
        PARTS[part]()


if __name__ == "__main__":
    run(parts=sys.argv[1:] or PARTS)
