"""The time of a footprint on 10,000 places, and how it grows with the gauges."""

import time
import warnings

import numpy as np
import xarray as xr

import xmaxid
from benchmarks.real_days import MEASURE
from benchmarks.unit import baseline, best_time, report


def places_among(daily):
    """A hundred by a hundred, each at the altitude of some gauge."""
    axes = {name: np.linspace(daily[name].min().item(), daily[name].max().item(), 100) for name in ("lat", "lon")}
    heights = np.random.default_rng(0).choice(daily["alt"].values, (100, 100))
    return xr.Dataset({"alt": (tuple(axes), heights, {"units": "m"})}, axes)


def network(gauges, years=12):
    """Summers of rain from smooth random waves, of which about half are dry."""
    rng = np.random.default_rng(1)
    lon, lat, alt = rng.uniform([5, 45, 0], [15, 52, 1500], (gauges, 3)).T
    dates = xr.date_range("2001", f"{2001 + years}", inclusive="left")
    dates = dates[dates.month.isin([6, 7, 8])]
    waves = np.cos(rng.standard_cauchy((300, 2)) @ [0.3 * lon, 0.4 * lat] + rng.uniform(0, 2 * np.pi, (300, 1)))
    rain = 6 * (1 + alt / 2000) * np.maximum(rng.normal(size=(len(dates), 300)) @ waves / np.sqrt(150), 0) ** 1.5
    coords = {"lon": ("station", lon), "lat": ("station", lat), "alt": ("station", alt, {"units": "m"})}
    return xr.DataArray(rain, {"time": dates, **coords}, ("time", "station"), "pr", {"units": "mm"})


def run(unit):
    warnings.simplefilter("ignore", xmaxid.FitWarning)

    def timed(job, call, at_most=None):
        report(job, best_time(call, repeats=1) / unit, "B", at_most=at_most)
        report(f"{job}, in CPU time", best_time(call, repeats=1, clock=time.process_time) / unit, "B")

    trentino, _ = MEASURE["data_sets"]()["trentino"]
    model, at = trentino.maxid.fit().maxid, places_among(trentino)
    flood = trentino.sel(time=slice("1966-11-03", "1966-11-05"))
    timed("A day in Trentino on 10,000 places", lambda: model.footprint(flood.isel(time=1), at=at), at_most=20)
    timed("Three days there", lambda: model.footprint(flood, at=at))
    timed("100 versions of them", lambda: model.simulate(100, given=flood, at=at, seed=1))
    for gauges in (1000, 4000):
        daily = network(gauges)
        model, at = daily.maxid.fit(months="JJA", trend=None, screen=False).maxid, places_among(daily)
        day = daily[np.abs((daily == 0).mean("station") - 0.5).argmin("time")]
        timed(f"A day at {gauges:,} gauges, half dry, on 10,000 places", lambda: model.footprint(day, at=at))  # noqa: B023


if __name__ == "__main__":
    run(baseline())
