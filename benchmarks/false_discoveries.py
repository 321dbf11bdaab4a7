"""How often a map of change calls significant what has not changed, and how much of a true change it finds.

The records are the heat and the rain of `pooled_coverage`, on strongly dependent cells, with no trend of their own.
In the second case the eastern half warms by 3 °C, or gets wetter by half, over the 50 years.
"""

import sys
import warnings

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.pooled_coverage import EAST, PERIOD, scores, truth
from benchmarks.unit import report
from xmaxid.margins.gev import Gev
from xmaxid.model.model import Model
from xmaxid.products.changes import DEFAULT_RATE, P_VALUE, significant, with_p_values
from xmaxid.scene.scene import Where

RECORDS, YEARS = 60, 50
ENDS = {"year": [1950, 1949 + YEARS]}


def record(quantity, changed, seed):
    values = Gev(*truth(quantity, 0)).quantile(scores(YEARS, seed))
    time = np.linspace(0, 1, YEARS)[:, None, None] * changed
    values = values + 3 * time if quantity == "heat" else values * 1.5**time
    coords = {"year": 1950 + np.arange(YEARS), "lat": np.linspace(40, 48, len(EAST)), "lon": 10 * EAST[0]}
    return xr.DataArray(values, coords, attrs={"units": "degC" if quantity == "heat" else "mm"})


def marked(fit, answer):
    return significant(with_p_values(Model.read(fit), answer, Where(None, ENDS))[P_VALUE].values, DEFAULT_RATE)


def of_levels(quantity, margins, changed, seed):
    """The share of the significant cells that have not changed, and that of the changed cells which are significant."""
    fit = record(quantity, changed, seed).maxid.fit_margins(margins=margins, trend="year")
    found = marked(fit, fit.maxid.return_level(PERIOD, **ENDS))
    return (found & ~changed).sum() / max(found.sum(), 1), (found & changed).sum() / max(changed.sum(), 1)


def of_ranges(seed):
    fit = record("heat", 0, seed)[:, ::3, ::3].maxid.fit(model="extremal-t", log_range="year", margins="local")
    return marked(fit, fit.maxid.dependence_range(**ENDS)).any()


def say(name, shares):
    report(f"{name} (standard error {100 * np.std(shares) / np.sqrt(len(shares)):.1f})", 100 * np.mean(shares), "%")


def run(unit=None, records=RECORDS):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    for margins in ("auto", "local"):
        for quantity in ("heat", "rain"):
            name = f"{margins} margins, {quantity}"
            say(
                f"{name}: maps with a mark",
                [of_levels(quantity, margins, EAST > 1, seed)[0] for seed in range(records)],
            )
            false, found = np.transpose([of_levels(quantity, margins, EAST > 0.5, seed) for seed in range(records)])
            say("  half changed: false share of the marks", false)
            say("  half changed: share of it found", found)
    say("range: maps with a mark", [of_ranges(seed) for seed in range(records)])


if __name__ == "__main__":
    run(records=int(sys.argv[1]) if sys.argv[1:] else RECORDS)
