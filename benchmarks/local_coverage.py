"""How often the 95% intervals of local margins cover the truth, in records simulated from a known GEV."""

import itertools

import numpy as np
from scipy.stats import genextreme

from benchmarks.unit import report
from xmaxid.margins.local.margins import LocalMargins
from xmaxid.margins.protocol import Request

RECORDS = 10_000
SHAPES = (-0.2, 0.0, 0.2)


def coverage(years, shape, trend, penalty, records=RECORDS):
    """Percentages of intervals that hold the last year's 100-year level, and that level's return period.

    Sites are fitted one by one, so dependence between them changes nothing. A failed fit counts as a miss.
    """
    year = np.arange(2021.0 - years, 2021)[:, None]
    location = 20 + np.linspace(0, 2 if trend else 0, years)[:, None]
    random = np.random.default_rng([years, round(10 + 10 * shape)])
    values = genextreme.rvs(-shape, location, 2, (years, records), random_state=random)
    truth = genextreme.isf(0.01, -shape, location[-1, 0], 2)
    margins = LocalMargins.fit(values, {"year": year}, Request(trend, shape_penalty=penalty), progress=False)
    where = {"year": year[-1]}, np.arange(records)
    _, lower, upper = margins.return_level(100, *where, 0.95)
    _, shortest, longest = margins.return_period(truth, *where, 0.95)
    return 100 * np.mean((lower <= truth) & (truth <= upper)), 100 * np.mean((shortest <= 100) & (longest >= 100))


def run(unit=None):
    for years, trend, penalty, shape in itertools.product((30, 100), (None, "year"), ("auto", None), SHAPES):
        if years == 100 and penalty is None:  # The automatic penalty is already off.
            continue
        case = f"{years} years, trend {trend}, penalty {penalty}, shape {shape:g}"
        for what, percent in zip(("level", "period"), coverage(years, shape, trend, penalty), strict=True):
            target = {"at_most": 98} if percent > 95 else {"at_least": 90}
            report(f"Local {what} covered: {case}", percent, "%", **target)


if __name__ == "__main__":
    run()
