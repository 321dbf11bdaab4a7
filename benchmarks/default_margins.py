"""The speed of the default margins and of a bare fit, with all their choices, on two cores."""

import warnings

import xarray as xr

import xmaxid
from benchmarks.unit import SHARED, baseline, best_time, report


def run(unit):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    stations = xr.load_dataarray(SHARED / "data" / "ecad_txx_44.nc").sel(year=slice(1918, 2018))
    grid = xr.load_dataset(SHARED / "data" / "grids" / "NRCAN_SECan_1981-2010.nc").max_n_day_precipitation_amount_n_5
    report("default margins, 44 stations", best_time(stations.maxid.fit_margins) / unit, "B", at_most=3)
    report("default margins, NRCAN", best_time(grid.maxid.fit_margins, repeats=2) / unit, "B", at_most=40)
    report("bare fit, 44 stations", best_time(stations.maxid.fit) / unit, "B", at_most=15)
    report("bare fit, NRCAN", best_time(grid.maxid.fit, repeats=1) / unit, "B", at_most=100)


if __name__ == "__main__":
    run(baseline())
