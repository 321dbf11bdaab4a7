"""The speed of simulation: at the 44 stations, for one bootstrap record, and on a grid of 10,000 cells."""

import resource
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from benchmarks.unit import SHARED, baseline, best_time, report
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation import make_simulator
from xmaxid.geometry.sites import Sites

MODEL_1 = Parameters("extremal-t", (6.951,), alpha=4.9907, beta=0.0, nu=0.0)
MODEL_6 = Parameters("maxid", (2.12 + np.log(1000), -0.31, 0.23), alpha=5.5, beta=2.4, nu=3.2)
KM_A_DEGREE = 111.2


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


def at_stations(unit):
    stations = xr.load_dataset(SHARED / "data" / "ecad_uniform_scores.nc")
    sites, altitude = Sites(stations.lon.values, stations.lat.values, True), stations.alt_paper.values / 1000

    def seconds(parameters, t, count):
        ranges = ranges_of(parameters, altitude, t)
        return best_time(lambda: make_simulator(parameters, sites).draw(ranges, 0, 0, count), clock=time.process_time)

    report("100,000 fields of Model 6 at 44 stations", seconds(MODEL_6, 1.0, 100_000) / unit, "B", at_most=45)
    report("100,000 fields of Model 1 at 44 stations", seconds(MODEL_1, 1.0, 100_000) / unit, "B", at_most=8)
    years = np.arange(1, 102)[:, None] / 102
    report("One record of Model 6, 101 years at 44 stations, with set-up", seconds(MODEL_6, years, 101) / unit, "B")


def on_a_grid(unit):
    sites, altitude = grid(100, 25)
    ranges = ranges_of(MODEL_6, altitude)

    def job():
        simulator = make_simulator(MODEL_6, sites)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda start: simulator.draw(ranges, 0, start, start + 5), range(0, 100, 5)))

    seconds = best_time(job, repeats=1)
    report("100 fields of Model 6 on 10,000 cells, 30 neighbours, two cores", seconds / unit, "B", at_most=500)
    report("Peak memory of this process", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "GB", at_most=2)


def run(unit: float):
    at_stations(unit)
    on_a_grid(unit)


if __name__ == "__main__":
    run(baseline())
