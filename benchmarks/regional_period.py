"""How biased the return period of a true 50-year regional event is, and how often its default bounds cover it.

The truth is a Gaussian copula of range 200 on 10 x 10 cells 50 apart, with one GEV of shape 0.05, seen for 30 years.
"""

import warnings

import numpy as np
import xarray as xr
from scipy.stats import genextreme

import xmaxid
from benchmarks.unit import report

RECORDS, PERIOD = 40, 50


def run(unit=None, kinds=("auto", "local")):
    cells = xr.Dataset(coords={"y": 50.0 * np.arange(10), "x": 50.0 * np.arange(10)})
    scores = xmaxid.make_model(cells, model="gaussian", log_range=np.log(200)).maxid.simulate(100_000, seed=0)
    fields = scores.copy(data=genextreme.ppf(scores, -0.05, 30, 2)).drop_attrs(deep=False).rename(sample="year")
    levels = {name: float(getattr(fields, name)(["x", "y"]).quantile(1 - 1 / PERIOD)) for name in ("mean", "max")}
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for margins in kinds:
        found = {name: [] for name in levels}
        for seed in range(RECORDS):
            record = fields[30 * seed : 30 * (seed + 1)]
            model = record.maxid.fit(model="gaussian", margins=margins, trend=None)
            for name, level in levels.items():
                answer = model.maxid.event_return_period(
                    xr.full_like(record[0], level), statistic=name, n=4000, seed=1, predictive=False
                )
                found[name].append([float(answer[key]) for key in ("return_period", "lower", "upper")])
        for name, rows in found.items():
            estimate, lower, upper = np.transpose(rows)
            report(f"{margins} margins, regional {name}: median estimate", np.median(estimate), "years")
            report("  covered", 100 * np.mean((lower <= PERIOD) & (upper >= PERIOD)), "%")


if __name__ == "__main__":
    run()
