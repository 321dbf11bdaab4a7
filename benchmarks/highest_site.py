"""How often a new year passes the predictive level of a regional maximum from local margins, over how often it should.

The truth is a Gaussian copula of range 200 on 6 x 6 cells 50 apart, seen for 30 years.
"""

import warnings

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.unit import report
from xmaxid.margins.gev import Gev

RECORDS, YEARS, PERIODS = 24, 30, (50, 500)
TRUTHS = {
    "shape 0.05": Gev(30.0, 2.0, 0.05),
    "shapes from -0.1 to 0.2": Gev(np.linspace(28, 32, 6)[:, None], 2.0, np.linspace(-0.1, 0.2, 6)),
    "shape -0.2": Gev(30.0, 2.0, -0.2),
}


def run(unit=None):
    cells = xr.Dataset(coords={"y": 50.0 * np.arange(6), "x": 50.0 * np.arange(6)})
    scores = xmaxid.make_model(cells, model="gaussian", log_range=np.log(200)).maxid.simulate(200_000, seed=0)
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for name, truth in TRUTHS.items():
        fields = scores.copy(data=truth.quantile(scores.values)).drop_attrs(deep=False).rename(sample="year")
        highest, passed = fields.max(["x", "y"]).values, []
        for record in range(20, 20 + RECORDS):
            model = fields[YEARS * record : YEARS * (record + 1)].maxid.fit(
                model="gaussian", margins="local", trend=None
            )
            levels = model.maxid.regional_level(list(PERIODS), statistic="max", n=5000, seed=1)["return_level"]
            passed.append((highest[:, None] > levels.values).mean(axis=0) * PERIODS)
        for period, own in zip(PERIODS, np.transpose(passed), strict=True):
            report(f"{name}, {period} years (standard error {own.std() / np.sqrt(RECORDS):.2f})", own.mean(), "times")


if __name__ == "__main__":
    run()
